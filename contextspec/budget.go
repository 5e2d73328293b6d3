package contextspec

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
)

// A BudgetReport says how much of the available context reached the model.
type BudgetReport struct {
	// SchemaID is "gait.context.budget_report".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the report was made.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that made it.
	ProducerVersion string `json:"producer_version"`
	// ContextSetDigest is the digest of the envelope that it describes.
	ContextSetDigest canon.Digest `json:"context_set_digest"`
	// ItemsConsidered counts the candidates.
	ItemsConsidered int `json:"items_considered"`
	// ItemsIncluded counts those that reached the model.
	ItemsIncluded int `json:"items_included"`
	// ItemsDropped counts those that did not.
	ItemsDropped int `json:"items_dropped"`
	// DropReasons counts the dropped items by reason.
	DropReasons map[string]int `json:"drop_reasons,omitempty"`
}

// NewBudgetReport describes an envelope whose records were included, beside
// others that were dropped, counted by reason.
func NewBudgetReport(included *Envelope, dropped map[string]int) (*BudgetReport, error) {
	e, err := Normalize(*included)
	if err != nil {
		return nil, err
	}
	b := &BudgetReport{
		SchemaID: BudgetReportSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: e.CreatedAt, ProducerVersion: wire.Producer,
		ContextSetDigest: e.ContextSetDigest, ItemsIncluded: len(e.Records), DropReasons: maps.Clone(dropped),
	}
	for _, n := range dropped {
		b.ItemsDropped += n
	}
	b.ItemsConsidered = b.ItemsIncluded + b.ItemsDropped
	return b.checked()
}

// ParseBudgetReport reads and checks a report. The format sets no relation
// between the counts, so none is enforced.
func ParseBudgetReport(data []byte) (*BudgetReport, error) {
	var b BudgetReport
	if err := (canon.Limits{MaxBytes: MaxBytes}).Unmarshal(data, &b); err != nil {
		return nil, fmt.Errorf("budget report: %w", err)
	}
	return b.checked()
}

// Verify checks that the report is valid and describes this envelope.
func (b *BudgetReport) Verify(e *Envelope) error {
	report, err := b.checked()
	if err == nil {
		e, err = Normalize(*e)
	}
	if err == nil && report.ContextSetDigest != e.ContextSetDigest {
		err = fmt.Errorf("budget report: %w: it describes %s, not %s", ErrDigestMismatch, report.ContextSetDigest, e.ContextSetDigest)
	}
	return err
}

func (b *BudgetReport) checked() (*BudgetReport, error) {
	out := *b
	if err := out.normalize(); err != nil {
		return nil, fmt.Errorf("budget report: %w", err)
	}
	return &out, nil
}

func (b *BudgetReport) normalize() (err error) {
	if err := wire.CheckSchema(b.SchemaID, b.SchemaVersion, BudgetReportSchemaID); err != nil {
		return err
	}
	if b.ContextSetDigest, err = canon.ParseDigest(string(b.ContextSetDigest)); err != nil {
		return fmt.Errorf("context_set_digest: %w", err)
	}
	for _, reason := range slices.Sorted(maps.Keys(b.DropReasons)) {
		if b.DropReasons[reason] < 0 {
			return fmt.Errorf("drop_reasons: the count of \"%s\" is negative", rfc8785.Shorten(reason))
		}
	}
	if min(b.ItemsConsidered, b.ItemsIncluded, b.ItemsDropped) < 0 {
		return errors.New("items_considered, items_included and items_dropped must not be negative")
	}
	return nil
}
