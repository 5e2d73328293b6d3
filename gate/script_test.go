package gate_test

import (
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func TestScriptLimits(t *testing.T) {
	write := "b," + target("path", "/a", "write")
	for _, c := range []struct{ limits, script, want string }{
		{"max_steps: 2", script("a", "a"), "allow"},
		{"max_steps: 2", script("a", "a", "a"), "block script_max_steps_exceeded"},
		{"require_approval_above: 2", script("a", "a"), "allow"},
		{"require_approval_above: 2", script("a", "a", "a"), "require_approval script_step_threshold_approval"},
		{"block_mixed_risk: true", script(write, write), "allow"},
		{"block_mixed_risk: true", script("a", write), "block script_mixed_risk_blocked"},
	} {
		p := parse(t, "scripts: {"+c.limits+"}\nrules: [{name: r, effect: allow}]")
		out := p.Evaluate(call(t, "", c.script), gate.Facts{})
		wantSummary(t, c.limits+" on "+c.script, out, c.want)
		wantEqual(t, c.limits+": it needs an approval", out.Needs.Approvals == 1, out.Verdict == gate.RequireApproval)
	}
}

func TestAScriptIsAsStrictAsItsStrictestStep(t *testing.T) {
	p := parse(t, `
rules:
- {name: try, effect: dry_run, match: {tool_names: [a]}}
- {name: ask, effect: require_approval, min_approvals: 2, violations: [risky], match: {tool_names: [b]}}
- {name: pass, effect: allow, match: {tool_names: [c]}}`)
	out := p.Evaluate(call(t, "", script("a", "b", "c")), gate.Facts{})
	wantSummary(t, "the script", out, "require_approval")
	wantEqual(t, "the rules", out.MatchedRule(), "ask,pass,try")
	wantEqual(t, "the needs", out.Needs, gate.Needs{Approvals: 2, DistinctApprovers: true, DryRun: true})
	wantEqual(t, "the second step", out.Script.Steps[1], gate.StepVerdict{
		Index: 1, ToolName: "b", Verdict: gate.RequireApproval,
		ReasonCodes: []gate.Reason{"matched_rule_ask"}, Violations: []gate.Violation{"risky"}, MatchedRule: "ask",
	})
}

func TestAScriptsRiskIsThatOfItsRiskiestStep(t *testing.T) {
	p := parse(t, "default_verdict: block")
	for targets, want := range map[string]intent.RiskClass{
		target("path", "/a", "read"):           intent.RiskLow,
		target("path", "/a", "write"):          intent.RiskMedium,
		target("url", "https://a.test", "get"): intent.RiskMedium,
		target("host", "a.test", "lookup"):     intent.RiskMedium,
		target("path", "/a", "delete"):         intent.RiskHigh,
	} {
		in := call(t, "", script("a", "b,"+targets, "c"))
		wantEqual(t, targets, p.Evaluate(in, gate.Facts{}).Script.Risk, want)
		wantEqual(t, targets+" approved in advance", gate.PreApproved(in).Script.Risk, want)
	}
}

func TestPreApprovedAllowsEveryStep(t *testing.T) {
	out := gate.PreApproved(call(t, "", script("a", "b")))
	wantSummary(t, "the script", out, "allow approved_script_match")
	reasons := []gate.Reason{gate.ReasonApprovedScriptMatch}
	wantEqual(t, "the steps", out.Script.Steps, []gate.StepVerdict{
		{Index: 0, ToolName: "a", Verdict: gate.Allow, ReasonCodes: reasons},
		{Index: 1, ToolName: "b", Verdict: gate.Allow, ReasonCodes: reasons},
	})
}
