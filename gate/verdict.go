package gate

import (
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Verdict is the answer to a call. Only Allow lets it run; the zero value does not.
type Verdict string

// The verdicts, from the least restrictive to the most.
const (
	Allow           Verdict = "allow"
	DryRun          Verdict = "dry_run"
	RequireApproval Verdict = "require_approval"
	Block           Verdict = "block"
)

// Values lists every verdict, from the least restrictive to the most.
func (Verdict) Values() []Verdict { return []Verdict{Allow, DryRun, RequireApproval, Block} }

// Stricter reports whether v is more restrictive than other. An unknown verdict
// counts as Block.
func (v Verdict) Stricter(other Verdict) bool { return v.rank() > other.rank() }

func (v Verdict) rank() int {
	switch v {
	case Allow:
		return 0
	case DryRun:
		return 1
	case RequireApproval:
		return 2
	}
	return 3
}

// A Violation is a stable code for a constraint that a call broke.
type Violation string

// ResultSchemaID is the schema_id of a [Result].
const ResultSchemaID = "gait.gate.result"

// A Result is the decision on one intent: the GateResult of the Gait v1 contracts.
type Result struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the intent's time, so that one input always gives one result.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that decided.
	ProducerVersion string `json:"producer_version"`
	// Verdict is the answer. Only allow lets the call run.
	Verdict Verdict `json:"verdict"`
	// ReasonCodes explain the verdict, in sorted order.
	ReasonCodes []Reason `json:"reason_codes"`
	// Violations are the constraints that the call broke, in sorted order.
	Violations []Violation `json:"violations"`
}

// ParseResult reads a result. It refuses a foreign schema_id, an unknown major
// version and an unknown verdict, and ignores members that it does not know.
func ParseResult(data []byte) (Result, error) {
	var r Result
	if err := canon.Unmarshal(data, &r); err != nil {
		return Result{}, err
	}
	if err := wire.CheckSchema(r.SchemaID, r.SchemaVersion, ResultSchemaID); err != nil {
		return Result{}, &canon.Error{Err: err}
	}
	if err := wire.OneOf(r.Verdict, r.Verdict.Values()...); err != nil {
		return Result{}, &canon.Error{Pointer: "/verdict", Err: err}
	}
	return r, nil
}
