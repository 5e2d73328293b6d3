package gate_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func TestComparison(t *testing.T) {
	baseline := parse(t, `
rules:
- {name: r, effect: allow, match: {tool_names: [same, renamed, tightened]}}`)
	candidate := parse(t, `
rules:
- {name: r, effect: allow, match: {tool_names: [same, loosened]}}
- {name: s, effect: allow, match: {tool_names: [renamed]}}
- {name: b, effect: block, violations: [no], match: {tool_names: [tightened]}}`)
	compare := func(tools string) (c gate.Comparison) {
		for _, tool := range strings.Fields(tools) {
			in := call(t, tool, "")
			c.Add(tool, baseline.Test(in, gate.Facts{}), candidate.Test(in, gate.Facts{}))
		}
		return c
	}
	for tools, want := range map[string]gate.Recommendation{
		"same renamed":        gate.RecommendEnforce,
		"same tightened same": gate.RecommendApproval,
		"loosened tightened":  gate.RecommendObserve,
		"tightened loosened":  gate.RecommendObserve,
	} {
		wantEqual(t, tools, compare(tools).Recommendation, want)
	}

	c := compare("tightened same renamed")
	wantEqual(t, "the calls and the changes", []int{c.Total, c.ChangedCount}, []int{3, 2})
	wantEqual(t, "the candidate's verdicts", c.Candidate, gate.VerdictCounts{{Verdict: gate.Allow, Count: 2}, {Verdict: gate.Block, Count: 1}})
	wantEqual(t, "the first change", c.Changes[0], gate.Change{
		Name: "tightened", IntentDigest: call(t, "tightened", "").Digest(), Changed: true,
		BaselineVerdict: gate.Allow, CandidateVerdict: gate.Block,
		BaselineReasons: []gate.Reason{"matched_rule_r"}, CandidateReasons: []gate.Reason{"matched_rule_b"},
		BaselineViolations: []gate.Violation{}, CandidateViolations: []gate.Violation{"no"},
		BaselineMatchedRule: "r", CandidateMatchedRule: "b",
	})
	wantEqual(t, "a result in words", candidate.Test(call(t, "same", ""), gate.Facts{}).String(),
		"policy test verdict=allow reasons=matched_rule_r violations=none")
}

func TestCheckProduction(t *testing.T) {
	const risky = "rules: [{name: r, match: {risk_classes: [critical]}, "
	for _, c := range []struct {
		policy    string
		hasBroker bool
		want      string
	}{
		{"default_verdict: allow", true, "forbids default_verdict: allow"},
		{risky + "effect: allow}]", true, "needs require_broker_credential"},
		{risky + "effect: allow, require_broker_credential: true}]", false, "needs a credential broker"},
		{risky + "effect: allow, require_broker_credential: true}]", true, ""},
		{risky + "effect: block}]", false, ""},
		{"rules: [{name: r, effect: allow, match: {risk_classes: [low]}}]", false, ""},
	} {
		err := parse(t, c.policy).CheckProduction(c.hasBroker)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.policy, err, c.want)
		}
	}
}
