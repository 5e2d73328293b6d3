package regress

import (
	"errors"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
)

type traceRecord struct {
	SchemaID        string       `json:"schema_id"`
	SchemaVersion   string       `json:"schema_version"`
	CreatedAt       time.Time    `json:"created_at"`
	ProducerVersion string       `json:"producer_version"`
	TraceID         string       `json:"trace_id"`
	CorrelationID   string       `json:"correlation_id"`
	ToolName        string       `json:"tool_name"`
	ArgsDigest      canon.Digest `json:"args_digest"`
	IntentDigest    canon.Digest `json:"intent_digest"`
	PolicyDigest    canon.Digest `json:"policy_digest"`
	Verdict         Verdict      `json:"verdict"`
	Violations      []string     `json:"violations"`
}

// loadTrace reads a trace that has every required field.
func loadTrace(path string) (*traceRecord, error) {
	return load(path, func(t *traceRecord) error {
		if err := wire.CheckSchema(t.SchemaID, t.SchemaVersion, "gait.gate.trace"); err != nil {
			return err
		}
		if t.CreatedAt.IsZero() || t.ProducerVersion == "" || t.TraceID == "" || t.ToolName == "" {
			return errors.New("a trace needs created_at, producer_version, trace_id and tool_name")
		}
		if !t.ArgsDigest.Valid() || !t.IntentDigest.Valid() || !t.PolicyDigest.Valid() {
			return errors.New("a trace needs args_digest, intent_digest and policy_digest, each of 64 lower-case hex digits")
		}
		return wire.OneOf(t.Verdict, Allow, Block, RequireApproval, DryRun)
	})
}
