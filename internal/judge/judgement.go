package judge

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
)

// A Judgement is what is known of a call after some stage of the pipeline.
type Judgement struct {
	// Policy is the one that judges, and Shadow says that it is not enforced.
	Policy *gate.Policy
	Shadow bool
	// Claimed is the intent before anything was bound to it, and Bound the one that is signed.
	Claimed, Bound *intent.Normalized

	// Outcome is the verdict so far. ByPolicy is how it stood after the rules, and
	// Enforced before the mode.
	Outcome            gate.Outcome
	ByPolicy, Enforced Stage
	// IfEnforced is set in shadow mode and in a simulation.
	IfEnforced *gate.Result
	// Counters are the call's limits, and Counted says that they tell how much is used.
	Counters []ledger.Counter
	Counted  bool

	// Unreadable is why the call could not be judged. The intents then stand in for it.
	Unreadable error
	// Fault is the failure that the call was refused for.
	Fault error

	now          time.Time
	relationship *relationship.Envelope // the intent's own
	raw          *session.Raw           // set under raw capture
	charges      []ledger.Charge
	facts        gate.Facts
	history      *ledger.History      // set if a rule asked for it
	memory       *ledger.Memory       // set if the policy uses labels or remember
	additions    *condition.Additions // what the call adds to that
	lacksFacts   bool                 // an expression named facts, and the host had none
	cause        string               // Unreadable, as the evidence gives it
	argsDigest   canon.Digest         // of an unreadable call's bytes
	unapproved   Stage                // the outcome before any approval

	stopped    bool // by the kill switch or an emergency stop
	storeDown  bool
	script     scriptApproval
	delegation delegation
	approval   approval
	credential *credential
}

// A Stage is a verdict with its findings, at some point of the pipeline.
type Stage struct {
	Verdict  gate.Verdict
	Findings []gate.Finding
}

func (j *Judgement) stage() Stage {
	return Stage{Verdict: j.Outcome.Verdict, Findings: slices.Clip(j.Outcome.Findings)}
}

// Refuse blocks the call for a reason that is also its violation.
func (j *Judgement) Refuse(check gate.Check, reason gate.Reason, detail string) {
	j.Outcome.Add(gate.Block, gate.Finding{Check: check, Reason: reason, Violation: gate.Violation(reason), Detail: detail})
}

// RefuseForStore blocks a call that needed the store and could not have it.
func (j *Judgement) RefuseForStore(ctx context.Context, check gate.Check, err error) {
	j.storeDown = true
	j.Fault = cmp.Or(j.Fault, ctx.Err(), err)
	j.Refuse(check, gate.ReasonStoreUnavailable, "the store that keeps shared state did not answer; try again later")
}

// Admits reports whether the call may go on to run: it is allowed, it is left to
// the host's user, or shadow mode lets it through.
func (j *Judgement) Admits(a *Arrival) bool {
	if a.Options.Simulate {
		return false
	}
	return j.Outcome.Verdict == gate.Allow || j.leftToUser(a) || j.Shadow && !j.stopped
}

// Permits reports whether the call gets a permit, once the mode has been applied.
func (j *Judgement) Permits(a *Arrival) bool {
	return j.Outcome.Verdict == gate.Allow || a.Options.AgentRuns && j.leftToUser(a)
}

func (j *Judgement) leftToUser(a *Arrival) bool {
	if j.Outcome.Verdict != gate.RequireApproval || !a.Options.LeaveApproval {
		return false
	}
	return !a.Options.OneConsent || OneConsentIsEnough(&j.Outcome.Needs)
}

// OneConsentIsEnough reports whether one person's yes would earn an allow.
func OneConsentIsEnough(needs *gate.Needs) bool {
	return !needs.DryRun && needs.Approvals <= 1 && !needs.Broker
}

// WithMode lifts a refusal in shadow mode or in a simulation.
func (j Judgement) WithMode(a *Arrival) Judgement {
	j.Enforced = j.stage()
	verdict := j.Outcome.Verdict
	switch {
	case j.Shadow:
		if verdict != gate.Allow && !j.stopped {
			j.note(gate.CheckMode, "shadow_"+gate.Reason(verdict))
			j.Outcome.Verdict = gate.Allow
		}
	case a.Options.Simulate && j.Unreadable == nil:
		j.note(gate.CheckMode, gate.ReasonSimulateModeNonEnforcing)
		if verdict.Stricter(gate.DryRun) {
			j.note(gate.CheckMode, "simulated_"+gate.Reason(verdict))
			j.Outcome.Verdict = gate.Allow
			j.Outcome.Findings = withoutViolations(j.Outcome.Findings)
		}
	default:
		return j
	}
	enforced := gate.Outcome{Verdict: j.Enforced.Verdict, Findings: j.Enforced.Findings}
	j.IfEnforced = new(enforced.Result(j.Bound.CreatedAt()))
	return j
}

// note adds a reason that leaves the verdict as it is.
func (j *Judgement) note(check gate.Check, reason gate.Reason) {
	j.Outcome.Add(gate.Allow, gate.Finding{Check: check, Reason: reason})
}

func withoutViolations(findings []gate.Finding) []gate.Finding {
	findings = slices.Clone(findings)
	for i := range findings {
		findings[i].Violation = ""
	}
	return findings
}

// CallDigest binds an answer to the policy and to the exact call. The intent is
// the unbound one, since an envelope's age changes while a person thinks.
func (j *Judgement) CallDigest(a *Arrival) canon.Digest {
	text := fmt.Appendf(nil, "%s:%s", j.Policy.Digest(), j.askedDigest(a))
	if e := j.facts.Envelope; e != nil {
		text = fmt.Appendf(text, ":%s:%s", e.ContextSetDigest, e.EvidenceMode)
	}
	if a.Options.Server != nil {
		text = fmt.Appendf(text, ":%q", *a.Options.Server)
	}
	text = j.appendExcesses(text)
	if a.Bare {
		return canon.Sum(text)
	}
	// The digest of an intent that is handed in trims text and rounds numbers.
	for _, action := range append(j.Claimed.Steps(), j.Claimed.Call()) {
		text = fmt.Appendf(text, ":%s", canon.Sum(action.ExactArgs()))
	}
	if carrier := j.Claimed.Carrier(); carrier != nil {
		text = fmt.Appendf(text, ":%s", carrier.ToolName())
	}
	return canon.Sum(text)
}

// askedDigest is the intent's digest, but for a remote call it leaves out the
// replica's workspace. A path that starts there still counts, as a person is shown it.
func (j *Judgement) askedDigest(a *Arrival) canon.Digest {
	if !a.Options.Remote || a.Options.Workspace != "" {
		return j.Claimed.Digest()
	}
	req := j.Claimed.Request()
	req.Context.Workspace = "/"
	limits := canon.Limits{MaxBytes: max(int64(len(req.Args)), canon.DefaultMaxBytes)}
	anywhere, err := intent.Options{Limits: limits, AllowCredentials: true, ExactArgs: true}.Normalize(req)
	if err != nil {
		return j.Claimed.Digest() // which binds more, and never less
	}
	return anywhere.Digest()
}
