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

// judgeScript judges each step as a call of its own, and then the script as a whole.
func (r *reading) judgeScript(steps []*intent.Action) Outcome {
	out := Outcome{Verdict: Allow, Script: new(ScriptOutcome)}
	risks := make([]stepRisk, 0, len(steps))
	for i, action := range steps {
		c := r.call(action, i+1)
		var step Outcome
		c.judge(&step)
		out.addStep(&step)
		out.Script.Steps = append(out.Script.Steps, StepVerdict{
			Index:       i,
			ToolName:    action.ToolName(),
			Verdict:     step.Verdict,
			ReasonCodes: step.Reasons(),
			Violations:  step.Violations(),
			MatchedRule: step.MatchedRule(),
		})
		risks = append(risks, c.risk())
	}

	// The format drops the tool that carries a script, so only the second reading sees it.
	carrier := r.in.Carrier()
	if carrier != nil && r.resolved {
		c := r.call(carrier, 0)
		var step Outcome
		c.judge(&step)
		out.addStep(&step)
	}

	out.Script.Risk = slices.Max(risks).class()
	r.policy.doc.Scripts.judge(risks, &out)
	return out
}

// judge applies the limits to a script whose steps have these risks.
func (s *scriptLimits) judge(risks []stepRisk, out *Outcome) {
	steps := len(risks)
	if s.MaxSteps > 0 && steps > s.MaxSteps {
		out.Add(Block, breach(CheckScript, ReasonScriptMaxStepsExceeded, ""))
	}
	if s.RequireApprovalAbove > 0 && steps > s.RequireApprovalAbove {
		out.Needs.Approvals = max(out.Needs.Approvals, 1)
		out.Add(RequireApproval, Finding{Check: CheckScript, Reason: ReasonScriptStepThresholdApproval})
	}
	if s.BlockMixedRisk && slices.Min(risks) != slices.Max(risks) {
		out.Add(Block, Finding{Check: CheckScript, Reason: ReasonScriptMixedRiskBlocked, Violation: "script_mixed_risk"})
	}
}

// addStep adds one step's outcome. Unlike tied rules, every step gives its reasons.
func (o *Outcome) addStep(step *Outcome) {
	o.raise(step.Verdict)
	o.Rules = append(o.Rules, step.Rules...)
	o.Findings = append(o.Findings, step.Findings...)
	o.FreezeWindow = o.FreezeWindow.worse(step.FreezeWindow)
	o.Sandbox = o.Sandbox.worse(step.Sandbox)
	o.Needs.joinApprovals(&step.Needs)
	if step.Frozen {
		o.Frozen = true
	}
	if step.Verdict == DryRun {
		o.Needs.DryRun = true
	}
}

// A stepRisk is the risk of one step, as a number that can be compared.
type stepRisk int

const (
	lowRisk stepRisk = iota
	mediumRisk
	highRisk
)

func (r stepRisk) class() intent.RiskClass {
	switch r {
	case lowRisk:
		return intent.RiskLow
	case mediumRisk:
		return intent.RiskMedium
	}
	return intent.RiskHigh
}

func (c *call) risk() stepRisk {
	if c.anyTarget(isDestructive) {
		return highRisk
	}
	if c.anyTarget(writesOrUsesNetwork) {
		return mediumRisk
	}
	return lowRisk
}

func writesOrUsesNetwork(t intent.Target) bool {
	return t.EndpointClass == intent.ClassFSWrite || t.EndpointClass == intent.ClassNetHTTP || t.EndpointClass == intent.ClassNetDNS
}

// PreApproved returns the outcome of a script that an approver has signed for
// in advance: an allow for every step, whatever the rules say.
func PreApproved(in *intent.Normalized) Outcome {
	script := new(ScriptOutcome)
	asWritten := new(reading)
	risk := lowRisk
	for i, action := range in.Steps() {
		script.Steps = append(script.Steps, StepVerdict{
			Index:       i,
			ToolName:    action.ToolName(),
			Verdict:     Allow,
			ReasonCodes: []Reason{ReasonApprovedScriptMatch},
		})
		c := asWritten.call(action, i+1)
		risk = max(risk, c.risk())
	}
	script.Risk = risk.class()
	finding := Finding{Check: CheckApproval, Reason: ReasonApprovedScriptMatch}
	return Outcome{Verdict: Allow, Findings: []Finding{finding}, Script: script}
}
