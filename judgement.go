package toolgate

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
)

// A judgement is what is known of a call after some stage of the pipeline. Each
// stage takes one and returns the next.
type judgement struct {
	policy *gate.Policy
	now    time.Time
	shadow bool

	// claimed is the intent before anything was bound to it, and bound the one that is signed.
	claimed, bound *intent.Normalized
	relationship   *relationship.Envelope // the intent's own
	raw            *session.Raw           // set under raw capture
	facts          gate.Facts
	history        *ledger.History // set if a rule asked for it
	counters       []ledger.Counter

	outcome gate.Outcome
	// The outcome as it stood after the rules, before any approval, and before the mode.
	byPolicy, unapproved, enforced stage
	ifEnforced                     *gate.Result // set in shadow mode and in a simulation

	// unreadable is why the call could not be judged. The intents then stand in
	// for it, and argsDigest is that of its argument bytes.
	unreadable error
	argsDigest canon.Digest

	stopped    bool // by the kill switch or an emergency stop
	counted    bool // the counters say how much is used
	storeDown  bool
	fault      error
	script     scriptApproval
	delegation delegation
	approval   approval
	credential *credential
}

// A stage is a verdict with its findings, at some point of the pipeline.
type stage struct {
	verdict  gate.Verdict
	findings []gate.Finding
}

func (j *judgement) stage() stage {
	return stage{verdict: j.outcome.Verdict, findings: slices.Clip(j.outcome.Findings)}
}

// refuse blocks the call for a reason that is also its violation.
func (j *judgement) refuse(check gate.Check, reason gate.Reason, detail string) {
	j.outcome.Add(gate.Block, gate.Finding{Check: check, Reason: reason, Violation: gate.Violation(reason), Detail: detail})
}

// refuseForStore blocks a call that needed the store and could not have it.
func (j *judgement) refuseForStore(ctx context.Context, check gate.Check, err error) {
	j.storeDown = true
	j.fault = cmp.Or(j.fault, ctx.Err(), err)
	j.refuse(check, gate.ReasonStoreUnavailable, "the store that keeps shared state did not answer; try again later")
}

// admits reports whether the call may go on to run: it is allowed, it is left to
// the host's user, or shadow mode lets it through.
func (j *judgement) admits(a *arrival) bool {
	if a.opts.simulate {
		return false
	}
	return j.outcome.Verdict == gate.Allow || j.leftToUser(a) || j.shadow && !j.stopped
}

func (j *judgement) leftToUser(a *arrival) bool {
	if j.outcome.Verdict != gate.RequireApproval || !a.opts.leaveApproval {
		return false
	}
	return !a.opts.oneConsent || oneConsentIsEnough(&j.outcome.Needs)
}

func oneConsentIsEnough(needs *gate.Needs) bool {
	return !needs.DryRun && needs.Approvals <= 1 && !needs.Broker
}

// withMode lifts a refusal in shadow mode or in a simulation.
func (j judgement) withMode(a *arrival) judgement {
	j.enforced = j.stage()
	verdict := j.outcome.Verdict
	switch {
	case j.shadow:
		if verdict != gate.Allow && !j.stopped {
			j.note(gate.CheckMode, "shadow_"+gate.Reason(verdict))
			j.outcome.Verdict = gate.Allow
		}
	case a.opts.simulate && j.unreadable == nil:
		j.note(gate.CheckMode, gate.ReasonSimulateModeNonEnforcing)
		if verdict.Stricter(gate.DryRun) {
			j.note(gate.CheckMode, "simulated_"+gate.Reason(verdict))
			j.outcome.Verdict = gate.Allow
			j.outcome.Findings = withoutViolations(j.outcome.Findings)
		}
	default:
		return j
	}
	enforced := gate.Outcome{Verdict: j.enforced.verdict, Findings: j.enforced.findings}
	j.ifEnforced = new(enforced.Result(j.bound.CreatedAt()))
	return j
}

// note adds a reason that leaves the verdict as it is.
func (j *judgement) note(check gate.Check, reason gate.Reason) {
	j.outcome.Add(gate.Allow, gate.Finding{Check: check, Reason: reason})
}

func withoutViolations(findings []gate.Finding) []gate.Finding {
	findings = slices.Clone(findings)
	for i := range findings {
		findings[i].Violation = ""
	}
	return findings
}

// decision returns the judgement as the host sees it, not yet signed.
func (j *judgement) decision(heard answers) *Decision {
	d := &Decision{
		Verdict:      j.outcome.Verdict,
		Result:       j.outcome.Result(j.bound.CreatedAt()),
		Outcome:      j.outcome,
		Intent:       j.bound,
		PolicyDigest: j.policy.Digest(),
		Enforced:     j.ifEnforced,
		Approval:     heard.last,
		Fault:        j.fault,
		explained:    j.byPolicy,
	}
	if j.enforced.verdict.Stricter(j.byPolicy.verdict) {
		d.explained = j.enforced
	}
	if j.counted {
		d.RateLimit = usageOf(j.counters, false)
		d.Budget = usageOf(j.counters, true)
	}
	return d
}
