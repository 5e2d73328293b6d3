package judge

import (
	"maps"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/session"
)

// LacksInReplay says what the judgement of a recorded call needed that the evidence does not keep.
func (j *Judgement) LacksInReplay(call *session.Call) []string {
	var lacks []string
	samePolicy := call.Trace.PolicyDigest == j.Policy.Digest()
	if j.metUnknown() {
		if j.lacksFacts && !samePolicy {
			lacks = append(lacks, "the policy reads facts, and none were recorded")
		}
		for _, tool := range slices.Sorted(maps.Keys(j.facts.Calls)) {
			if slices.ContainsFunc(j.facts.Calls[tool], condition.HasUnknown) {
				lacks = append(lacks, "the policy reads the result of an earlier "+tool+", which was not recorded")
			}
		}
	}
	rules := results.Of(&j.Outcome.Needs)
	if rules != nil && rules.Require != nil && j.Outcome.Verdict != gate.Block && !samePolicy {
		lacks = append(lacks, "the policy may withhold this call's result, which was not recorded")
	}
	return lacks
}

// metUnknown reports whether a requirement or a match was neither true nor false.
func (j *Judgement) metUnknown() bool {
	uncertain := func(r gate.MatchedRule) bool { return r.Uncertain }
	return j.Outcome.Has(gate.ReasonConditionNotEvaluable) || slices.ContainsFunc(j.Outcome.Rules, uncertain)
}
