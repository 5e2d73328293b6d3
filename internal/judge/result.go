package judge

import (
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/results"
)

// An Output says whether the Guard stands between a tool's result and the model.
type Output int

const (
	// OutputAsReported means that it does if a permit tells how the call ended.
	OutputAsReported Output = iota
	// OutputFixed means that it does not, even then: a coding agent's hook may be
	// told of a result, and be unable to replace it.
	OutputFixed
	// OutputChecked means that it did when a call that is replayed was made.
	OutputChecked
)

func (a *Arrival) isCheckable() bool {
	return a.Options.Output == OutputChecked || a.Options.Output == OutputAsReported && a.Reported
}

// withResultCheckable blocks a call whose own rules on the result could never be applied.
func (j Judgement) withResultCheckable(a *Arrival) Judgement {
	verdict := j.Outcome.Verdict
	mayRun := verdict == gate.Allow || verdict == gate.RequireApproval
	if mayRun && results.Of(&j.Outcome.Needs).Specific && !a.isCheckable() {
		j.Refuse(gate.CheckResult, gate.ReasonResultNotCheckable, "the policy has rules on this call's result, which cannot be applied where the call is made")
	}
	return j
}

// ResultRules returns the rules that the call's ending must apply, or nil.
func (j *Judgement) ResultRules(a *Arrival) *results.Rules {
	if !a.isCheckable() {
		return nil
	}
	return results.Of(&j.Outcome.Needs)
}
