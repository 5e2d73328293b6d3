package toolgate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
)

// DecideRecorded judges a call again that was recorded under Options.RawCapture,
// as at its own time and with what its host vouched for, tokens aside. To try a
// policy on past calls, use [Replay].
func (g *Guard) DecideRecorded(ctx context.Context, c *session.Call, opts ...CallOption) (*Decision, error) {
	a, err := recordedArrival(c, opts)
	if err != nil {
		return nil, err
	}
	return g.decide(ctx, a, recordedEnding(c))
}

func recordedArrival(c *session.Call, opts []CallOption) (*arrival, error) {
	if c != nil && c.Unjudged != nil {
		return nil, errors.New("toolgate: the call could not be judged, so its arguments were not kept")
	}
	if c == nil || c.Raw == nil {
		return nil, errors.New("toolgate: the call was recorded without raw capture, so its arguments are not known")
	}
	raw := c.Raw
	req := raw.Intent
	req.Args = json.RawMessage(raw.Args)
	o := &callOptions{Options: judge.Options{
		At:             raw.At,
		Home:           raw.Home,
		Folders:        raw.Folders,
		WorkingDir:     raw.WorkingDir,
		OtherDirs:      raw.OtherDirs,
		Resource:       raw.Resource,
		Server:         raw.Server,
		ServerAdvisory: raw.ServerAdvisory,
		Capabilities:   slices.Clip(raw.Capabilities),
		Envelope:       raw.Envelope,
		Hints:          raw.Hints,
	}}
	o.Facts = judge.NoFacts
	if raw.Facts != "" {
		o.Facts = json.RawMessage(raw.Facts)
	}
	// An older record does not say ResultUnseen of a call that was only decided.
	onlyDecided := c.LeftToHost && c.Trace != nil && c.Trace.Verdict == gate.Allow
	if !raw.ResultUnseen && !onlyDecided {
		o.Output = judge.OutputChecked
	}
	a := &arrival{Arrival: judge.Arrival{Request: req, Bare: raw.Bare, Options: &o.Options}, opts: o}
	for _, reason := range raw.Refusals {
		o.apply(always(Refusal{Reason: reason}))
	}
	for _, reason := range raw.ApprovableRefusals {
		o.apply(always(Refusal{Reason: reason, Approvable: true}))
	}
	if !raw.Bare {
		o.apply(opts...)
		return a, nil
	}

	// The targets and the risk class that the policy gives are this policy's.
	o.apply(WithIntent(func(built *intent.Request) {
		targets := built.Targets
		risk := built.Context.RiskClass
		*built = req
		built.Targets = slices.Concat(targets, req.Targets)
		if req.Context.RiskClass == "" {
			built.Context.RiskClass = risk
		}
	}))
	o.apply(opts...)
	return a, nil
}

// recordedEnding returns how a call ended. One that never ran is taken to succeed
// if another policy lets it.
func recordedEnding(c *session.Call) ending {
	switch {
	case c.Result != nil:
		return ending{status: c.Result.Status, source: recorded, withheld: c.Result.Withheld && !c.Result.Shadow}
	case c.Runs:
		return ending{status: unfinished}
	case c.LeftToHost:
		return assumedSuccess
	}
	return ending{status: session.Succeeded, source: recorded}
}

// Replay judges recorded calls by another policy, each as at its own time, and
// returns those whose verdict would change. The calls come from package evidence,
// and must have been recorded under Options.RawCapture. Nothing runs and nothing
// is written.
//
// Limits, budgets, labels and history are worked out afresh, with each call's recorded
// ending and facts. No result is recorded, and Lacking says where one was needed.
// Approvals are left aside on both sides, so a call that was approved counts as
// require_approval. A call that could not be judged, or was refused for a token,
// a broker, a store or a stop, says nothing about its policy and is left out.
func Replay(ctx context.Context, candidate *gate.Policy, calls iter.Seq2[*session.Call, error]) (*gate.Comparison, error) {
	var now time.Time
	scenarios := &judge.RecordedScenarios{Policy: candidate}
	g, err := New(candidate, Options{Scenarios: scenarios, Now: func() time.Time { return now }})
	if err != nil {
		return nil, err
	}
	defer g.Close()
	comparison := new(gate.Comparison)
	for call, err := range calls {
		if err != nil {
			return nil, err
		}
		if !tellsOfPolicy(call) {
			continue
		}
		now = call.Trace.ObservedAt
		scenarios.Call = call
		before := recordedResult(call)
		j, err := g.replay(ctx, call, before.Verdict)
		if err != nil {
			return nil, fmt.Errorf("call %d: %w", call.Number, err)
		}
		out := j.Outcome
		after := before
		after.PolicyDigest = candidate.Digest()
		if out.Verdict != before.Verdict {
			after.Verdict = out.Verdict
			after.ReasonCodes = out.Reasons()
			after.Violations = out.Violations()
			after.MatchedRule = out.MatchedRule()
		}
		name := fmt.Sprintf("call %d (%q at %s)", call.Number, call.Trace.ToolName, now.Format(time.RFC3339))
		comparison.Add(name, before, after)
		for _, lack := range j.LacksInReplay(call) {
			comparison.Lacking = append(comparison.Lacking, name+": "+lack)
		}
	}
	return comparison, nil
}

// replay returns what the rules and the limits say of a recorded call, and leaves
// the state as the call would have.
func (g *Guard) replay(ctx context.Context, call *session.Call, before gate.Verdict) (judge.Judgement, error) {
	if err := ctx.Err(); err != nil {
		return judge.Judgement{}, err
	}
	a, err := recordedArrival(call, nil)
	if err != nil {
		return judge.Judgement{}, err
	}
	// No broker is asked here. The evaluation only has to know whether there was one.
	g.judge.Broker = nil
	if hadBroker(call, g.Policy()) {
		g.judge.Broker = broker.Stub{}
	}
	// Tokens are not kept, so the call is taken to have had those that it needs.
	j := g.judge.Evaluate(ctx, g.Policy(), &a.Arrival)
	if j.Unreadable != nil {
		return judge.Judgement{}, j.Unreadable
	}
	stayedWaiting := before == gate.RequireApproval && call.Status() == session.StatusRefused
	a.opts.LeaveApproval = !stayedWaiting
	j = g.judge.WithLimitsPreviewed(ctx, &a.Arrival, j)
	j, receipt, _ := g.judge.Commit(ctx, &a.Arrival, j, judge.People{})

	wasApproved := slices.Contains(call.ReasonCodes, gate.ReasonApprovalGranted)
	if j.Outcome.Verdict == gate.Allow || j.Outcome.Verdict == gate.RequireApproval && wasApproved {
		ended := recordedEnding(call)
		err = g.ledger.End(ctx, ended.receipt(&ledger.OpenCall{Receipt: receipt}), ended.inSession())
	}
	return j, err
}

// tellsOfPolicy reports whether a call's verdict came from its policy.
func tellsOfPolicy(call *session.Call) bool {
	if call.Unjudged != nil || call.Trace.PreApproved {
		return false
	}
	// The broker is asked only once the policy allows, so this block is about its receipt.
	if call.Trace.BrokerCredentialRef != "" && call.Trace.Verdict == gate.Block {
		return false
	}
	outside := []string{"delegation_not_granted", "broker_", "store_unavailable", "state_contended", "kill_switch_", "emergency_stop_"}
	for _, violation := range call.Trace.Violations {
		for _, start := range outside {
			if strings.HasPrefix(string(violation), start) {
				return false
			}
		}
	}
	return true
}

// recordedResult returns what the policy of the time said of a call.
func recordedResult(call *session.Call) gate.TestResult {
	t := call.Trace
	result := gate.TestResult{
		PolicyDigest: t.PolicyDigest,
		IntentDigest: t.IntentDigest,
		Verdict:      t.Verdict,
		ReasonCodes:  call.ReasonCodes,
		Violations:   t.Violations,
		MatchedRule:  strings.Join(call.MatchedRules, ","),
	}
	if t.ShadowMode {
		result.Verdict = t.ShadowVerdict
	}
	for _, reason := range call.ReasonCodes {
		if reason == gate.ReasonApprovalGranted || reason == gate.ReasonApprovalDenied || reason == gate.ReasonApprovalModified {
			result.Verdict = gate.RequireApproval
		}
	}
	return result
}

// hadBroker reports whether a broker served the call, or would have: without one,
// this policy's rules on credentials would have missed their evidence.
func hadBroker(call *session.Call, p *gate.Policy) bool {
	if call.Trace.BrokerCredentialRef != "" {
		return true
	}
	return call.Trace.PolicyDigest == p.Digest() && !slices.Contains(call.ReasonCodes, gate.ReasonCredentialEvidenceMissing)
}
