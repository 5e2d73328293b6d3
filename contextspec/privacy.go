package contextspec

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A PrivacyMode says how much of each record leaves the host.
type PrivacyMode string

// The privacy modes.
const (
	// PrivacyMetadata keeps ids, types and times only.
	PrivacyMetadata PrivacyMode = "metadata"
	// PrivacyHashes keeps the two digests as well.
	PrivacyHashes PrivacyMode = "hashes"
	// PrivacyRaw keeps everything.
	PrivacyRaw PrivacyMode = "raw"
)

// Redact verifies e and returns a copy with only what the mode keeps, under a
// digest of its own. The zero mode is [PrivacyMetadata], so locators and
// parameters get out only when [PrivacyRaw] is asked for.
func (e *Envelope) Redact(mode PrivacyMode) (*Envelope, error) {
	mode = cmp.Or(tidy.Lower(mode), PrivacyMetadata)
	if err := wire.OneOf(mode, PrivacyMetadata, PrivacyHashes, PrivacyRaw); err != nil {
		return nil, fmt.Errorf("privacy mode: %w", err)
	}
	out, err := Normalize(*e)
	if err != nil || mode == PrivacyRaw {
		return out, err
	}
	zeros := canon.Digest(strings.Repeat("0", len(out.ContextSetDigest)))
	for i := range out.Records {
		r := &out.Records[i]
		r.SourceLocator, r.RetrievalParams, r.SensitivityLabel = "redacted:"+string(mode), nil, ""
		if mode == PrivacyMetadata {
			r.QueryDigest, r.ContentDigest = zeros, zeros
		}
	}
	out.ContextSetDigest = ""
	return Normalize(*out)
}
