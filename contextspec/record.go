package contextspec

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// Immutability says whether a source can change under its locator.
type Immutability string

// The kinds of immutability.
const (
	Unknown   Immutability = "unknown"
	Mutable   Immutability = "mutable"
	Immutable Immutability = "immutable"
)

// A Record is one retrieval of one source. It holds digests, never the content.
type Record struct {
	// RefID names the record.
	RefID string `json:"ref_id"`
	// SourceType is the kind of source, such as "web" or "db".
	SourceType string `json:"source_type"`
	// SourceLocator says where the source is.
	SourceLocator string `json:"source_locator"`
	// QueryDigest is the digest of what was asked.
	QueryDigest canon.Digest `json:"query_digest"`
	// ContentDigest is the digest of what came back.
	ContentDigest canon.Digest `json:"content_digest"`
	// RetrievedAt is when the source was read.
	RetrievedAt time.Time `json:"retrieved_at"`
	// RedactionMode is free text for how much was kept, usually "metadata",
	// "hashes", "reference" or "raw".
	RedactionMode string `json:"redaction_mode"`
	// Immutability says whether the source can change.
	Immutability Immutability `json:"immutability"`
	// FreshnessSLASeconds is how long the content may be relied on.
	FreshnessSLASeconds int64 `json:"freshness_sla_seconds,omitzero"`
	// SensitivityLabel is the producer's classification of the content.
	SensitivityLabel string `json:"sensitivity_label,omitempty"`
	// RetrievalParams is any JSON object that describes the retrieval.
	RetrievalParams json.RawMessage `json:"retrieval_params,omitempty"`
}

// IsRaw reports whether the record says that nothing was redacted.
func (r Record) IsRaw() bool { return PrivacyMode(tidy.Lower(r.RedactionMode)) == PrivacyRaw }

func (r *Record) normalize() (err error) {
	for _, field := range []struct {
		name  string
		value *string
	}{{"ref_id", &r.RefID}, {"source_type", &r.SourceType}, {"source_locator", &r.SourceLocator}, {"redaction_mode", &r.RedactionMode}} {
		if *field.value = tidy.Trim(*field.value); *field.value == "" {
			return fmt.Errorf("%s is required", field.name)
		}
	}
	if r.QueryDigest, err = canon.ParseDigest(string(r.QueryDigest)); err != nil {
		return fmt.Errorf("query_digest: %w", err)
	}
	if r.ContentDigest, err = canon.ParseDigest(string(r.ContentDigest)); err != nil {
		return fmt.Errorf("content_digest: %w", err)
	}
	r.RetrievedAt = utc(r.RetrievedAt)
	r.Immutability = cmp.Or(tidy.Lower(r.Immutability), Unknown)
	if err := wire.OneOf(r.Immutability, Unknown, Mutable, Immutable); err != nil {
		return fmt.Errorf("immutability: %w", err)
	}
	if r.FreshnessSLASeconds < 0 {
		return errors.New("freshness_sla_seconds must not be negative")
	}
	if r.RetrievalParams, err = freeform.Stored(r.RetrievalParams); err != nil {
		return fmt.Errorf("retrieval_params: %w", err)
	}
	return nil
}
