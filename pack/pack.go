// Package pack builds and verifies PackSpec archives: the one signed file that
// carries a run or a job, and any further evidence, to an auditor.
//
// [BuildRun] and [BuildJob] give a [Draft] to save; the same input gives the same
// bytes. [Open] returns a [Pack] only when the whole archive verifies, a run
// pack's runpack included, and [Verify] gives the full report on one that does
// not. Both also take a plain runpack and Gait's older guard packs. Entries are
// streamed in and out, so memory does not grow with their size.
package pack

import (
	"errors"
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// The schema_id of each document.
const (
	ManifestSchemaID   = "gait.pack.manifest"
	RunPayloadSchemaID = "gait.pack.run"
	JobPayloadSchemaID = "gait.pack.job"
	DiffSchemaID       = "gait.pack.diff"
	JobStateSchemaID   = "gait.job.runtime"
	JobEventSchemaID   = "gait.job.event"

	guardSchemaID = "gait.guard.pack_manifest"
)

// The entries that the format names.
const (
	ManifestPath   = "pack_manifest.json"
	RunPayloadPath = "run_payload.json"
	RunpackPath    = "source/runpack.zip"
	EnvelopePath   = "context_envelope.json"
	JobPayloadPath = "job_payload.json"
	JobStatePath   = "job_state.json"
	JobEventsPath  = "job_events.jsonl"
)

// A Type is what a pack carries.
type Type string

// The types of pack.
const (
	TypeRun Type = "run"
	TypeJob Type = "job"
)

// A ContentType is the format of an entry, by its extension.
type ContentType string

// The formats.
const (
	ContentJSON  ContentType = "json"
	ContentJSONL ContentType = "jsonl"
	ContentZip   ContentType = "zip"
	ContentBlob  ContentType = "blob"
)

func contentType(name string) ContentType {
	switch t := ContentType(strings.TrimPrefix(strings.ToLower(path.Ext(name)), ".")); t {
	case ContentJSON, ContentJSONL, ContentZip:
		return t
	default:
		return ContentBlob
	}
}

// A Manifest lists the other entries of a pack with their hashes.
type Manifest struct {
	// SchemaID is "gait.pack.manifest".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is always 1980-01-01, so that equal input gives equal bytes.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that built the pack.
	ProducerVersion string `json:"producer_version"`
	// PackID is the digest of the manifest with this field empty and no signatures.
	PackID canon.Digest `json:"pack_id"`
	// PackType is what the pack carries.
	PackType Type `json:"pack_type"`
	// SourceRef is the id of the run or the job.
	SourceRef string `json:"source_ref"`
	// Contents are the other entries, sorted by path.
	Contents []Content `json:"contents"`
	// Signatures cover the manifest without this field.
	Signatures []sign.Signature `json:"signatures,omitempty"`
}

// A Content is one declared entry.
type Content struct {
	// Path is its name in the archive.
	Path string `json:"path"`
	// SHA256 is the digest of its content.
	SHA256 canon.Digest `json:"sha256"`
	// Type is its format.
	Type ContentType `json:"type"`
}

// check holds a manifest to the format, and to the id that its text gives.
func (m *Manifest) check(actualID canon.Digest) error {
	if err := wire.CheckSchema(m.SchemaID, m.SchemaVersion, ManifestSchemaID); err != nil {
		return err
	}
	if err := wire.OneOf(m.PackType, TypeRun, TypeJob); err != nil {
		return fmt.Errorf("pack_type: %w", err)
	}
	if blank(m.SourceRef) || blank(m.ProducerVersion) || m.CreatedAt.IsZero() || m.Contents == nil {
		return errors.New("source_ref, producer_version, created_at and contents are required")
	}
	for i, c := range m.Contents {
		if blank(c.Path) || blank(c.Type) || !isDigest(c.SHA256) {
			return fmt.Errorf("contents[%d] needs a path, a type and a sha256 of 64 hex digits", i)
		}
	}
	for i, s := range m.Signatures {
		if blank(s.Alg) || blank(s.KeyID) || blank(s.Sig) || s.SignedDigest != "" && !isDigest(s.SignedDigest) {
			return fmt.Errorf("signatures[%d] needs an alg, a key_id, a sig and a signed_digest of 64 hex digits", i)
		}
	}
	if tidy.Lower(m.PackID) != actualID {
		return fmt.Errorf("pack_id mismatch: the manifest's content gives %s", actualID)
	}
	return nil
}

func blank[S ~string](s S) bool { return tidy.Trim(s) == "" }

func isDigest(d canon.Digest) bool { return tidy.Lower(d).Valid() }

// payloadTime is a payload's created_at, which must be set.
func payloadTime(t time.Time) time.Time {
	if t.IsZero() {
		return wire.Epoch()
	}
	return t
}
