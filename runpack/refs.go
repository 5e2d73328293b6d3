package runpack

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// ErrContextMissing means that a run requires context evidence and has none.
var ErrContextMissing = errors.New("context_evidence_mode is required, but there is no context_set_digest")

// Refs is the context that a run was working from.
type Refs struct {
	Header
	// ContextSetDigest is the digest of the envelope that the receipts came from.
	ContextSetDigest canon.Digest `json:"context_set_digest,omitempty"`
	// ContextEvidenceMode says whether the run needed context evidence.
	ContextEvidenceMode contextspec.EvidenceMode `json:"context_evidence_mode,omitempty"`
	// ContextRefCount counts the context records.
	ContextRefCount int `json:"context_ref_count,omitzero"`
	// Receipts are the records, sorted by ref_id.
	Receipts []contextspec.Record `json:"receipts"`
}

// normalize is looser than an envelope's, as the format demands. It leaves the
// caller's receipts alone.
func (r *Refs) normalize() error {
	r.Receipts = slices.Clone(r.Receipts)
	for i := range r.Receipts {
		if err := normalizeReceipt(&r.Receipts[i]); err != nil {
			return fmt.Errorf("receipts[%d]: %w", i, err)
		}
	}
	sortReceipts(r.Receipts)
	return r.normalizeSummary(len(r.Receipts))
}

func sortReceipts(receipts []contextspec.Record) {
	slices.SortStableFunc(receipts, func(a, b contextspec.Record) int { return strings.Compare(a.RefID, b.RefID) })
}

func (r *Refs) normalizeSummary(receipts int) (err error) {
	if r.ContextEvidenceMode, err = contextspec.ParseEvidenceMode(string(r.ContextEvidenceMode)); err != nil {
		return fmt.Errorf("context_evidence_mode: %w", err)
	}
	if r.ContextSetDigest = tidy.Lower(r.ContextSetDigest); r.ContextSetDigest != "" && !r.ContextSetDigest.Valid() {
		return errors.New("context_set_digest must be 64 hex digits")
	}
	if r.ContextRefCount = cmp.Or(r.ContextRefCount, receipts); r.ContextRefCount < 0 {
		return errors.New("context_ref_count must not be negative")
	}
	return nil
}

func normalizeReceipt(r *contextspec.Record) (err error) {
	r.QueryDigest, r.ContentDigest = tidy.Lower(r.QueryDigest), tidy.Lower(r.ContentDigest)
	r.Immutability = cmp.Or(tidy.Lower(r.Immutability), contextspec.Unknown)
	r.RetrievedAt = orTime(r.RetrievedAt, wire.Epoch()).UTC()
	if r.RetrievalParams, err = freeform.Stored(r.RetrievalParams); err != nil {
		return fmt.Errorf("retrieval_params: %w", err)
	}
	return nil
}

func (r *Refs) checkEvidence() error {
	if r.ContextEvidenceMode == contextspec.Required && r.ContextSetDigest == "" {
		return ErrContextMissing
	}
	return nil
}

// Envelope returns the receipts as a verified envelope named after the run.
func (r *Refs) Envelope() (*contextspec.Envelope, error) {
	return contextspec.Normalize(contextspec.Envelope{
		CreatedAt: r.CreatedAt, ProducerVersion: r.ProducerVersion, ContextSetID: r.RunID,
		ContextSetDigest: r.ContextSetDigest, EvidenceMode: r.ContextEvidenceMode, Records: r.Receipts,
	})
}

// Drift classifies how other differs from r. As in Gait the headers count, so
// the refs of two runs with different ids always differ semantically.
func (r *Refs) Drift(other *Refs) contextspec.Drift {
	if !r.equal(other.Header) || r.ContextEvidenceMode != other.ContextEvidenceMode || r.ContextRefCount != other.ContextRefCount {
		return contextspec.DriftSemantic
	}
	drift := contextspec.Classify(r.Receipts, other.Receipts)
	if drift == contextspec.DriftNone && r.ContextSetDigest != other.ContextSetDigest {
		return contextspec.DriftRuntimeOnly
	}
	return drift
}

func (h Header) equal(other Header) bool {
	sameTime := h.CreatedAt.Format(time.RFC3339Nano) == other.CreatedAt.Format(time.RFC3339Nano)
	h.CreatedAt = other.CreatedAt
	return sameTime && h == other
}

// schemaOnly drops what differs between any two runs.
func (h Header) schemaOnly() Header {
	return Header{SchemaID: h.SchemaID, SchemaVersion: h.SchemaVersion}
}

func orTime(t, fallback time.Time) time.Time {
	if t.IsZero() {
		return fallback
	}
	return t
}
