package evidence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/pack"
)

// policyFolder holds DIGEST.yaml for each policy, in the first pack with a call that it judged.
const policyFolder = sealFolder + "policies/"

func policyEntry(digest canon.Digest) string { return policyFolder + string(digest) + ".yaml" }

// A SealedPolicy is a policy that some of a seal's calls were judged by.
type SealedPolicy struct {
	// Digest is the one that their traces give.
	Digest canon.Digest `json:"digest"`
	// Text means what the digest says. Its comments and spelling are those of the first
	// file that was recorded with that meaning, and no trace vouches for them.
	Text string `json:"-"`
}

// A policySet holds the policies that a seal's traces name, with the texts that are known.
type policySet struct {
	named map[canon.Digest]bool
	texts map[canon.Digest]string
}

func newPolicySet() policySet {
	return policySet{named: map[canon.Digest]bool{}, texts: map[canon.Digest]string{}}
}

// split returns the policies with a text, and the others.
func (s policySet) split() (known []SealedPolicy, unknown []canon.Digest) {
	for _, digest := range slices.Sorted(maps.Keys(s.named)) {
		if text, ok := s.texts[digest]; ok {
			known = append(known, SealedPolicy{Digest: digest, Text: text})
		} else {
			unknown = append(unknown, digest)
		}
	}
	return known, unknown
}

// attach returns the entries for the policies that no earlier pack has, as many as
// fit room. A text that is missing or wrong is left out, and keeps no call from being sealed.
func (s policySet) attach(ctx context.Context, log Log, room archive.Limits) ([]pack.Attachment, error) {
	var entries []pack.Attachment
	_, wanted := s.split()
	for _, digest := range wanted {
		if !digest.Valid() || len(entries) >= room.MaxEntries {
			continue
		}
		text, err := log.Policy(ctx, digest)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, err
		}
		size := int64(len(text))
		if size > min(room.MaxEntryBytes, room.MaxTotalBytes) || checkPolicy(digest, text) != nil {
			continue
		}
		room.MaxTotalBytes -= size
		s.texts[digest] = string(text)
		entries = append(entries, attachBytes(policyEntry(digest), text))
	}
	return entries, nil
}

// verify checks a pack's entry against the traces that have been read, and keeps its text.
func (s policySet) verify(p *pack.Pack, entry string) error {
	digest := canon.Digest(strings.TrimSuffix(strings.TrimPrefix(entry, policyFolder), ".yaml"))
	if !s.named[digest] || entry != policyEntry(digest) {
		return errors.New("no call was judged by this policy")
	}
	content, err := p.Entry(entry)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(content, canon.DefaultMaxBytes+1))
	if err != nil {
		return err
	}
	if err := checkPolicy(digest, text); err != nil {
		return err
	}
	s.texts[digest] = string(text)
	return nil
}

// checkPolicy refuses a text that does not mean what a trace's digest says.
func checkPolicy(digest canon.Digest, text []byte) error {
	policy, err := gate.ParseOptions{Engine: condition.Unevaluated()}.Parse(text)
	if err != nil {
		return fmt.Errorf("the policy does not load: %w", err)
	}
	if policy.Digest() != digest {
		return fmt.Errorf("it is not the policy that the calls were judged by: its digest is %s", policy.Digest())
	}
	return nil
}
