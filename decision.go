package toolgate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/trace"
)

// A Decision is the Guard's final answer to one call.
type Decision struct {
	// Verdict is the answer. Only gate.Allow lets the call run.
	Verdict gate.Verdict
	// Result is the answer as the contract's GateResult, with its reason codes.
	Result gate.Result
	// Outcome says why: the rules that matched, and which check gave which reason.
	Outcome gate.Outcome
	// Intent is what was judged.
	Intent *intent.Normalized
	// PolicyDigest is the digest of the policy that judged it.
	PolicyDigest canon.Digest
	// TraceID and EventID are those of [Decision.Trace].
	TraceID, EventID string

	// Enforced is set in shadow mode and in a simulation, to the result that
	// enforcing the policy would have given.
	Enforced *gate.Result
	// Approval is how asking the Approver ended; it is zero if nobody was asked.
	Approval Answer
	// RateLimit and Budget are set when the call falls under one.
	RateLimit, Budget *Usage
	// Fault is the failure, of a store, a broker or an approver, that the call was
	// refused for. Trying again later may succeed.
	Fault error

	// ApprovalAudit is set when the call needed approval.
	ApprovalAudit *grant.ApprovalAudit
	// DelegationAudit is set when the call needed delegation tokens.
	DelegationAudit *grant.DelegationAudit
	// Credential is set when a broker issued one.
	Credential *broker.Record

	explained stage  // what Explain shows
	signed    []byte // the trace
}

// Trace returns the record that was signed, whatever has been done to d since. It
// is nil for a Decision that no Guard made.
func (d *Decision) Trace() *trace.Record {
	t := new(trace.Record)
	if jsonv2.Unmarshal(d.signed, t) != nil {
		return nil
	}
	return t
}

// TraceJSON returns [Decision.Trace] as a document, for [trace.Verify].
func (d *Decision) TraceJSON() json.RawMessage { return bytes.Clone(d.signed) }

// String gives the tool, the verdict and its reasons, in words that a person or
// a model can act on. It never gives the arguments.
func (d *Decision) String() string {
	tool := rfc8785.Shorten(d.Intent.ToolName())
	text := fmt.Sprintf("toolgate: %s: %s (%s)", tool, d.Verdict, tidy.Join(d.Result.ReasonCodes, ", "))
	words := details(d.Outcome.Findings)
	if words == nil {
		return text
	}
	return text + ": " + strings.Join(words, "; ")
}

// details returns what the findings say in words, each once.
func details(findings []gate.Finding) []string {
	var words []string
	for _, f := range findings {
		if f.Detail != "" && !slices.Contains(words, f.Detail) {
			words = append(words, f.Detail)
		}
	}
	return words
}
