package gate

import (
	"github.com/toolgate/toolgate/intent"
)

// A ruling is one rule's answer to one call, as its constraints build it up.
type ruling struct {
	rule     string
	step     int
	verdict  Verdict
	findings []Finding
	dryRun   bool
	freeze   *FreezeDecision
	sandbox  *SandboxDecision
}

// add records a finding, and makes the verdict at least as restrictive as floor.
func (result *ruling) add(floor Verdict, f Finding) {
	if floor.Stricter(result.verdict) {
		result.verdict = floor
	}
	f.Rule = result.rule
	f.Step = result.step
	result.findings = append(result.findings, f)
}

// blockIf blocks with a code that is both the reason and the violation.
func (result *ruling) blockIf(broken bool, check Check, code Reason) {
	if broken {
		result.add(Block, breach(check, code, ""))
	}
}

// judge applies the rule to a call that it matches. Each constraint does nothing
// if the rule lacks it, and can only make the ruling more restrictive.
func (r *rule) judge(c *call) ruling {
	result := ruling{rule: r.Name, step: c.step, verdict: r.Effect, dryRun: r.Effect == DryRun}
	for _, reason := range r.reasons {
		result.add(Allow, Finding{Check: CheckRule, Reason: reason})
	}
	for _, violation := range r.Violations {
		result.add(Allow, Finding{Check: CheckRule, Violation: violation})
	}
	for i := range r.Require {
		r.Require[i].judge(c, &result)
	}
	r.Dataflow.judge(c, &result)
	r.Endpoint.judge(c, &result)
	r.contextConstraint.judge(c, &result)
	r.Agent.judge(c, &result)
	r.Credential.judge(c, r.RequireBrokerCredential, &result)
	r.FreezeWindow.judge(c, &result)
	r.Sandbox.judge(c, &result)
	r.RequireScenario.judge(c, &result)
	r.judgeDestruction(c, &result)
	if result.verdict != Allow && r.Message != "" {
		result.add(Allow, Finding{Check: CheckRule, Reason: r.reasons[0], Detail: r.Message})
	}
	return result
}

// judgeDestruction keeps any rule from allowing a destructive call outright,
// unless it has allow_destructive, or the call only runs programs, in a sandbox
// that the rule has checked.
func (r *rule) judgeDestruction(c *call, result *ruling) {
	if !c.anyTarget(isDestructive) {
		return
	}
	sandboxed := result.sandbox != nil && result.sandbox.Status == SandboxValid
	if sandboxed && !c.anyTarget(isNoProgram) {
		return
	}
	if c.context.Phase == intent.PhasePlan {
		result.dryRun = true
		result.add(DryRun, Finding{Check: CheckDestructive, Reason: ReasonPlanPhaseNonDestructive})
		return
	}
	if r.AllowDestructive {
		return
	}
	result.add(RequireApproval, Finding{Check: CheckDestructive, Reason: ReasonDestructiveApplyRequiresApproval})
}

func isDestructive(t intent.Target) bool { return t.Destructive }

func isNoProgram(t intent.Target) bool { return t.EndpointClass != intent.ClassProcExec }
