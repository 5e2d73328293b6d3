package toolgate

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

// Replay judges recorded calls by another policy, each as at its own time, and
// returns those whose verdict would change. The calls come from [RecordedCalls],
// and must have been recorded under Options.RawCapture. Nothing runs and nothing
// is written.
//
// Limits and after_tools are worked out afresh. Approvals are left aside on both
// sides, so a call that was approved counts as require_approval. A call that was
// refused for a token, a broker, a store or a stop says nothing about its policy,
// and is left out.
func Replay(ctx context.Context, candidate *gate.Policy, calls iter.Seq2[*session.Call, error]) (*gate.Comparison, error) {
	var now time.Time
	g, err := New(candidate, Options{Now: func() time.Time { return now }})
	if err != nil {
		return nil, err
	}
	defer g.Close()
	comparison := new(gate.Comparison)
	for call, err := range calls {
		if err != nil {
			return nil, err
		}
		now = call.Trace.ObservedAt
		before, telling := recordedResult(call)
		if !telling {
			continue
		}
		d, err := g.DecideRecorded(ctx, call, WithoutApproval())
		if err != nil {
			return nil, fmt.Errorf("call %d: %w", call.Number, err)
		}
		out := gate.Outcome{Verdict: d.byPolicy.verdict, Findings: slices.Clone(d.byPolicy.findings), Rules: d.Outcome.Rules}
		for _, f := range d.Outcome.Findings {
			if f.Check == gate.CheckLimit {
				out.Add(gate.Block, f)
			}
		}
		after := before
		if after.PolicyDigest = candidate.Digest(); out.Verdict != before.Verdict {
			after.Verdict, after.ReasonCodes, after.Violations, after.MatchedRule = out.Verdict, out.Reasons(), out.Violations(), out.MatchedRule()
		}
		comparison.Add(fmt.Sprintf("call %d (%q at %s)", call.Number, call.Trace.ToolName, now.Format(time.RFC3339)), before, after)
	}
	return comparison, nil
}

// recordedResult returns what the policy of the time said of a call, if the record tells.
func recordedResult(call *session.Call) (result gate.TestResult, telling bool) {
	t := call.Trace
	result = gate.TestResult{
		PolicyDigest: t.PolicyDigest, IntentDigest: t.IntentDigest, Verdict: t.Verdict,
		ReasonCodes: call.ReasonCodes, Violations: t.Violations, MatchedRule: strings.Join(call.MatchedRules, ","),
	}
	if t.ShadowMode {
		result.Verdict = t.ShadowVerdict
	}
	for _, reason := range call.ReasonCodes {
		if reason == reasonGranted || reason == "approval_denied" || reason == "approval_modified" {
			result.Verdict = gate.RequireApproval
		}
	}
	outside := func(v gate.Violation) bool {
		return slices.ContainsFunc([]string{"delegation_not_granted", "broker_", "store_unavailable", "kill_switch_", "emergency_stop_"},
			func(start string) bool { return strings.HasPrefix(string(v), start) })
	}
	return result, !t.PreApproved && !slices.ContainsFunc(t.Violations, outside)
}
