// Package contextspec describes the material that a model was working from:
// which sources, fetched when, with which content.
//
// An [Envelope] lists [Record]s under one digest that does not depend on their
// order or spelling. Build one with [Normalize]; read one with [Parse] or [Load].
// All three refuse a stated digest that is not the records'. An envelope is not
// signed: it gains its authority from the host that hands it to the gate, and
// from the signed trace or runpack that carries its digest.
package contextspec

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// The schema_id of each document.
const (
	EnvelopeSchemaID     = "gait.context.envelope"
	BudgetReportSchemaID = "gait.context.budget_report"
)

// MaxBytes is the size of the largest document that this package parses.
const MaxBytes = 1 << 20

// unknownProducer is what the format puts in place of an absent producer_version.
const unknownProducer = "0.0.0-dev"

// ErrDigestMismatch means that the records are not those that were digested. It
// wraps [sign.ErrVerification].
var ErrDigestMismatch = fmt.Errorf("%w: context_set_digest mismatch", sign.ErrVerification)

// An EvidenceMode says whether a run may go on without context evidence.
type EvidenceMode string

// The evidence modes.
const (
	BestEffort EvidenceMode = "best_effort"
	Required   EvidenceMode = "required"
)

// ParseEvidenceMode reads a mode in any letter case. Blank text gives "".
func ParseEvidenceMode(s string) (EvidenceMode, error) {
	mode := EvidenceMode(tidy.Lower(s))
	if mode == "" {
		return "", nil
	}
	if err := wire.OneOf(mode, BestEffort, Required); err != nil {
		return "", err
	}
	return mode, nil
}

// An Envelope is a set of context records under one digest.
type Envelope struct {
	// SchemaID is "gait.context.envelope".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the envelope was made.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that made it.
	ProducerVersion string `json:"producer_version"`
	// ContextSetID names the set.
	ContextSetID string `json:"context_set_id"`
	// ContextSetDigest covers the records, and no other field.
	ContextSetDigest canon.Digest `json:"context_set_digest"`
	// EvidenceMode says whether a run may go on without this evidence.
	EvidenceMode EvidenceMode `json:"evidence_mode"`
	// Records are the sources, sorted by ref_id.
	Records []Record `json:"records"`
}

// Parse reads an envelope from strict JSON and returns it normalised and
// verified. Unknown members are ignored, and are not digested.
func Parse(data []byte) (*Envelope, error) {
	var e Envelope
	if err := (canon.Limits{MaxBytes: MaxBytes}).Unmarshal(data, &e); err != nil {
		return nil, fmt.Errorf("context envelope: %w", err)
	}
	return Normalize(e)
}

// Load reads a file with [Parse].
func Load(path string) (*Envelope, error) { return textfile.Load(path, MaxBytes, Parse) }

// Normalize builds an envelope, or verifies one again. It fills the defaults,
// tidies and sorts the records, and computes their digest, which a stated one
// must equal. Only ContextSetID is needed. The result shares no memory with e.
func Normalize(e Envelope) (*Envelope, error) {
	if err := e.normalize(); err != nil {
		return nil, fmt.Errorf("context envelope: %w", err)
	}
	return &e, nil
}

func (e *Envelope) normalize() (err error) {
	e.SchemaID = cmp.Or(tidy.Trim(e.SchemaID), EnvelopeSchemaID)
	e.SchemaVersion = cmp.Or(tidy.Trim(e.SchemaVersion), wire.SchemaVersion)
	if err := wire.CheckSchema(e.SchemaID, e.SchemaVersion, EnvelopeSchemaID); err != nil {
		return err
	}
	e.CreatedAt = utc(e.CreatedAt)
	if tidy.Trim(e.ProducerVersion) == "" {
		e.ProducerVersion = unknownProducer
	}
	if e.ContextSetID = tidy.Trim(e.ContextSetID); e.ContextSetID == "" {
		return errors.New("context_set_id is required")
	}
	if e.EvidenceMode, err = ParseEvidenceMode(string(e.EvidenceMode)); err != nil {
		return fmt.Errorf("evidence_mode: %w", err)
	}
	e.EvidenceMode = cmp.Or(e.EvidenceMode, BestEffort)
	if e.Records, err = normalizeRecords(e.Records); err != nil {
		return err
	}
	return e.seal()
}

// seal computes the digest and holds a stated one to it.
func (e *Envelope) seal() error {
	records, err := orderTies(e.Records)
	if err != nil {
		return fmt.Errorf("records: %w", err)
	}
	actual, err := canon.DigestOf(records)
	if err != nil {
		return fmt.Errorf("records: %w", err)
	}
	if tidy.Trim(e.ContextSetDigest) != "" {
		stated, err := canon.ParseDigest(string(e.ContextSetDigest))
		if err != nil {
			return fmt.Errorf("context_set_digest: %w", err)
		}
		if stated != actual {
			// Gait leaves ties in the order in which it got them.
			if asGiven, _ := canon.DigestOf(e.Records); asGiven != stated {
				return fmt.Errorf("%w: it is %s, but the records give %s", ErrDigestMismatch, stated, actual)
			}
			records, actual = e.Records, stated
		}
	}
	e.Records, e.ContextSetDigest = records, actual
	return nil
}

func normalizeRecords(records []Record) ([]Record, error) {
	out := make([]Record, len(records))
	for i, r := range records {
		if err := r.normalize(); err != nil {
			return nil, fmt.Errorf("records[%d]: %w", i, err)
		}
		out[i] = r
	}
	slices.SortStableFunc(out, compareRecords)
	return out, nil
}

func compareRecords(a, b Record) int {
	return cmp.Or(strings.Compare(a.RefID, b.RefID), strings.Compare(a.SourceType, b.SourceType),
		strings.Compare(a.SourceLocator, b.SourceLocator), cmp.Compare(a.ContentDigest, b.ContentDigest))
}

// orderTies returns sorted records with those that compare equal in the order of
// their canonical bytes, so that the order of the input cannot reach the digest.
func orderTies(records []Record) ([]Record, error) {
	type encoded struct {
		record Record
		text   []byte
	}
	out := make([]Record, 0, len(records))
	for len(records) > 0 {
		n := 1
		for n < len(records) && compareRecords(records[0], records[n]) == 0 {
			n++
		}
		if n == 1 {
			out, records = append(out, records[0]), records[1:]
			continue
		}
		tie := make([]encoded, n)
		for i, r := range records[:n] {
			text, err := canon.Marshal(r)
			if err != nil {
				return nil, err
			}
			tie[i] = encoded{r, text}
		}
		slices.SortFunc(tie, func(a, b encoded) int { return bytes.Compare(a.text, b.text) })
		for _, e := range tie {
			out = append(out, e.record)
		}
		records = records[n:]
	}
	return out, nil
}

// RefIDs returns the set of the records' ids.
func (e *Envelope) RefIDs() []string {
	ids := make([]string, len(e.Records))
	for i, r := range e.Records {
		ids[i] = r.RefID
	}
	return tidy.Set(ids)
}

func utc(t time.Time) time.Time {
	if t.IsZero() {
		return wire.Epoch()
	}
	return t.UTC()
}
