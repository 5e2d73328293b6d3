package toolgate

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/rfc8785"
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
	// CallID is what the call goes by in the log. If it comes again, give this to [WithCallID].
	CallID string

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

	explained judge.Stage // what Explain shows
	signed    judge.SignedTrace
}

// newDecision returns a judgement as the host sees it.
func newDecision(j *judge.Judgement, answer Answer, audits judge.Audits) *Decision {
	d := &Decision{
		Verdict:         j.Outcome.Verdict,
		Result:          j.Outcome.Result(j.Bound.CreatedAt()),
		Outcome:         j.Outcome,
		Intent:          j.Bound,
		PolicyDigest:    j.Policy.Digest(),
		Enforced:        j.IfEnforced,
		Approval:        answer,
		Fault:           j.Fault,
		ApprovalAudit:   audits.Approval,
		DelegationAudit: audits.Delegation,
		Credential:      audits.Credential,
		explained:       j.ByPolicy,
	}
	if j.Enforced.Verdict.Stricter(j.ByPolicy.Verdict) {
		d.explained = j.Enforced
	}
	if j.Counted {
		d.RateLimit = usageOf(j.Counters, false)
		d.Budget = usageOf(j.Counters, true)
	}
	return d
}

// Trace returns the record that was signed, whatever has been done to d since. It
// is nil for a Decision that no Guard made.
func (d *Decision) Trace() *trace.Record {
	t := new(trace.Record)
	if jsonv2.Unmarshal(d.TraceJSON(), t) != nil {
		return nil
	}
	return t
}

// TraceJSON returns [Decision.Trace] as a document, for [trace.Verify].
func (d *Decision) TraceJSON() json.RawMessage { return d.signed.Document() }

// String gives the tool, the verdict and its reasons, in words that a person or
// a model can act on. It never gives the arguments.
func (d *Decision) String() string {
	tool := rfc8785.Shorten(d.Intent.ToolName())
	text := fmt.Sprintf("toolgate: %s: %s (%s)", tool, d.Verdict, judge.ReasonsInWords(&d.Outcome, d.Result.ReasonCodes, ", "))
	words := judge.Details(d.Outcome.Findings)
	if words == nil {
		return text
	}
	return text + ": " + strings.Join(words, "; ")
}

// A Usage is the state of one limit's counter after a call. Of several limits
// it is one that was exceeded, or else the tightest.
type Usage struct {
	gate.Limit
	// Key is whose calls are counted: the tool, the identity, or "tool|identity".
	Key string
	// Used is the count in this window, and Remaining what is left of it.
	Used, Remaining int
	// Exceeded says that the call found nothing left.
	Exceeded bool
	// Resets is when the window ends.
	Resets time.Time
}

// usageOf picks a rate limit, or a destructive budget, to show. The tightest comes first.
func usageOf(counters []ledger.Counter, destructive bool) *Usage {
	var shown *Usage
	for _, c := range counters {
		if c.Destructive != destructive {
			continue
		}
		if shown == nil || c.Exceeded && !shown.Exceeded {
			shown = &Usage{Limit: c.Limit, Key: c.Owner, Used: c.Used, Remaining: max(c.Requests-c.Used, 0), Exceeded: c.Exceeded, Resets: c.Resets}
		}
	}
	return shown
}
