package toolgate

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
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
	// RateLimit and Budget are set when the call was counted against one.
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

	byPolicy, enforced stage
	attested           attestation
}

// A stage is a verdict with its findings, at some point of the pipeline.
type stage struct {
	verdict  gate.Verdict
	findings []gate.Finding
}

// Denied is the error of [Guard.Do] for every verdict but allow.
type Denied struct {
	*Decision
}

// Error is the decision's String.
func (e *Denied) Error() string {
	if e.Decision == nil || e.Intent == nil {
		return "toolgate: the call is not allowed"
	}
	return e.String()
}

// String gives the tool, the verdict and its reasons, in words that a person or
// a model can act on. It never gives the arguments.
func (d *Decision) String() string {
	text := fmt.Sprintf("toolgate: %s: %s (%s)", rfc8785.Shorten(d.Intent.ToolName()), d.Verdict, tidy.Join(d.Result.ReasonCodes, ", "))
	var details []string
	for _, f := range d.Outcome.Findings {
		if f.Detail != "" && !slices.Contains(details, f.Detail) {
			details = append(details, f.Detail)
		}
	}
	if details == nil {
		return text
	}
	return text + ": " + strings.Join(details, "; ")
}

// Unwrap returns the decision's Fault.
func (e *Denied) Unwrap() error {
	if e.Decision == nil {
		return nil
	}
	return e.Fault
}

// A PanicError stands for a panic in a tool, or in a hook such as a signer.
type PanicError struct {
	// Value is what was passed to panic. Error leaves it out, since it may hold arguments.
	Value any
	// Stack is where it happened.
	Stack []byte

	where string
}

// Error says what panicked.
func (e *PanicError) Error() string {
	if err, ok := e.Value.(interface{ RuntimeError() }); ok {
		return fmt.Sprintf("toolgate: %s panicked: %v", e.where, err)
	}
	return fmt.Sprintf("toolgate: %s panicked with a %T", e.where, e.Value)
}

// catch turns a panic into an error. It must be deferred directly.
func catch(err *error, where string) {
	if value := recover(); value != nil {
		*err = &PanicError{value, debug.Stack(), where}
	}
}
