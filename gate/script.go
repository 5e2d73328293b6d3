package gate

import (
	"cmp"
	"slices"

	"github.com/toolgate/toolgate/intent"
)

// A ScriptOutcome is how each step of a script fared.
type ScriptOutcome struct {
	// Steps has one verdict for each step, in order.
	Steps []StepVerdict
	// Risk is the highest risk of any step: high if it is destructive, medium if
	// it writes or uses the network, else low.
	Risk intent.RiskClass
}

// A StepVerdict is the verdict on one step of a script.
type StepVerdict struct {
	// Index counts the steps from 0.
	Index int `json:"index"`
	// ToolName names the step's tool.
	ToolName string `json:"tool_name"`
	// Verdict is the step's own.
	Verdict Verdict `json:"verdict"`
	// ReasonCodes explain it.
	ReasonCodes []Reason `json:"reason_codes,omitempty"`
	// Violations are the constraints that the step broke.
	Violations []Violation `json:"violations,omitempty"`
	// MatchedRule names the rules that matched, joined by commas.
	MatchedRule string `json:"matched_rule,omitempty"`
}

// scriptLimits bounds a script as a whole. Zero is off.
type scriptLimits struct {
	// MaxSteps blocks a script with more steps.
	MaxSteps int `yaml:"max_steps,omitempty"`
	// RequireApprovalAbove asks for approval of a script with more steps.
	RequireApprovalAbove int `yaml:"require_approval_above,omitempty"`
	// BlockMixedRisk blocks a script whose steps differ in risk.
	BlockMixedRisk bool `yaml:"block_mixed_risk,omitempty"`
}

func (s *scriptLimits) compile() error {
	return cmp.Or(notNegative("max_steps", s.MaxSteps), notNegative("require_approval_above", s.RequireApprovalAbove))
}

func (r *reading) judgeScript(steps []*intent.Action) Outcome {
	out := Outcome{Verdict: Allow, Script: new(ScriptOutcome)}
	var risks []int
	for i, action := range steps {
		c := r.call(action, i+1)
		var step Outcome
		c.judge(&step)
		out.join(&step)
		out.Script.Steps = append(out.Script.Steps, StepVerdict{i, action.ToolName(), step.Verdict, step.Reasons(), step.Violations(), step.MatchedRule()})
		risks = append(risks, c.risk())
	}
	if carrier := r.in.Carrier(); carrier != nil && r.resolved {
		c := r.call(carrier, 0)
		var step Outcome
		c.judge(&step)
		out.join(&step)
	}
	out.Script.Risk = riskNames[slices.Max(risks)]

	limits := r.policy.doc.Scripts
	if limits.MaxSteps > 0 && len(steps) > limits.MaxSteps {
		out.Add(Block, Finding{Check: CheckScript, Reason: ReasonScriptMaxStepsExceeded, Violation: "script_max_steps_exceeded"})
	}
	if limits.RequireApprovalAbove > 0 && len(steps) > limits.RequireApprovalAbove {
		out.Needs.Approvals = max(out.Needs.Approvals, 1)
		out.Add(RequireApproval, Finding{Check: CheckScript, Reason: ReasonScriptStepThresholdApproval})
	}
	if limits.BlockMixedRisk && slices.Min(risks) != slices.Max(risks) {
		out.Add(Block, Finding{Check: CheckScript, Reason: ReasonScriptMixedRiskBlocked, Violation: "script_mixed_risk"})
	}
	return out
}

// join adds one step's outcome. Unlike tied rules, every step gives its reasons.
func (o *Outcome) join(step *Outcome) {
	o.raise(step.Verdict)
	o.Rules, o.Findings = append(o.Rules, step.Rules...), append(o.Findings, step.Findings...)
	o.FreezeWindow, o.Sandbox = o.FreezeWindow.worse(step.FreezeWindow), o.Sandbox.worse(step.Sandbox)
	o.Frozen = o.Frozen || step.Frozen
	o.Needs.joinApprovals(&step.Needs)
	o.Needs.DryRun = o.Needs.DryRun || step.Verdict == DryRun
}

var riskNames = [...]intent.RiskClass{intent.RiskLow, intent.RiskMedium, intent.RiskHigh}

// risk is an index into riskNames.
func (c *call) risk() int {
	switch {
	case c.some(func(t intent.Target) bool { return t.Destructive }):
		return 2
	case c.some(func(t intent.Target) bool {
		return t.EndpointClass == intent.ClassFSWrite || t.EndpointClass == intent.ClassNetHTTP || t.EndpointClass == intent.ClassNetDNS
	}):
		return 1
	}
	return 0
}

// PreApproved returns the outcome of a script that an approver has signed for
// in advance: an allow for every step, whatever the rules say.
func PreApproved(in *intent.Normalized) Outcome {
	const reason = ReasonApprovedScriptMatch
	out := Outcome{Verdict: Allow, Findings: []Finding{{Check: CheckApproval, Reason: reason}}, Script: new(ScriptOutcome)}
	risk := 0
	for i, action := range in.Steps() {
		out.Script.Steps = append(out.Script.Steps, StepVerdict{Index: i, ToolName: action.ToolName(), Verdict: Allow, ReasonCodes: []Reason{reason}})
		risk = max(risk, (&call{reading: new(reading), action: action}).risk())
	}
	out.Script.Risk = riskNames[risk]
	return out
}
