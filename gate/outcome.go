package gate

import (
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// An Outcome is a verdict with its grounds. It shares no memory with the policy.
type Outcome struct {
	// Verdict is the most restrictive result of the rules that matched.
	Verdict Verdict
	// Rules are the rules that matched at the winning priority.
	Rules []MatchedRule
	// Findings say which check gave which reason.
	Findings []Finding
	// Needs is what must still be met before an allow is final.
	Needs Needs

	// Script is set when a script's steps were judged.
	Script *ScriptOutcome
	// FreezeWindow is set when a deciding rule has a freeze window.
	FreezeWindow *FreezeDecision
	// Sandbox is set when a deciding rule has sandbox constraints.
	Sandbox *SandboxDecision
	// KillSwitch is set when Facts has one.
	KillSwitch *KillSwitchDecision
	// Trust is set when the policy has mcp_trust and Facts names a server.
	Trust *TrustDecision
	// ContextSource names the envelope and the inventory that were used, joined by commas.
	ContextSource string
	// Frozen is set when any matched rule's freeze window is active or invalid.
	Frozen bool

	skipsPrompt bool
}

// A MatchedRule is a rule that took part in a verdict.
type MatchedRule struct {
	// Name, Priority and Effect are as the policy declares them.
	Name     string
	Priority int
	Effect   Verdict
	// Verdict is the rule's result once its constraints were applied.
	Verdict Verdict
	// Step is the script step that it matched, from 1, or 0 for the top level.
	Step int
	// Uncertain says that the rule may or may not match, since an argument could
	// not be compared or an earlier tool is unsettled. It then counts only where
	// it makes things stricter.
	Uncertain bool

	rule     *rule
	decisive bool // its result was the verdict of its step
	silent   bool // it is uncertain, and left the verdict as it was
}

// A Check is a stage of a decision.
type Check string

// The checks. Those from CheckLimit on need state, and are made by the Guard.
const (
	CheckTools       Check = "tools"
	CheckFailClosed  Check = "fail_closed"
	CheckDefault     Check = "default_verdict"
	CheckRule        Check = "rule"
	CheckDataflow    Check = "dataflow"
	CheckEndpoint    Check = "endpoint"
	CheckContext     Check = "context_evidence"
	CheckAgent       Check = "agent_identity"
	CheckCredential  Check = "credential"
	CheckFreeze      Check = "freeze_window"
	CheckSandbox     Check = "sandbox"
	CheckScenario    Check = "require_scenario"
	CheckDestructive Check = "destructive"
	CheckScript      Check = "scripts"
	CheckKillSwitch  Check = "kill_switch"
	CheckTrust       Check = "mcp_trust"
	CheckLimit       Check = "limit"
	CheckDelegation  Check = "delegation"
	CheckApproval    Check = "approval"
	CheckBroker      Check = "broker"
	CheckHost        Check = "host"
	CheckMode        Check = "mode"
)

// A Finding is one thing that a check found. It has a reason, a violation or both.
type Finding struct {
	Check Check
	// Rule names the rule that the check belongs to, if any.
	Rule string
	// Step is the script step that was checked, from 1, or 0 for the top level.
	Step      int
	Reason    Reason
	Violation Violation
	// Detail, if set, tells a person or a model what would pass. It may quote the
	// policy, but never the arguments.
	Detail string
}

// breach is a finding whose code is both the reason and the violation.
func breach(check Check, code Reason, detail string) Finding {
	return Finding{Check: check, Reason: code, Violation: Violation(code), Detail: detail}
}

// Add records a finding, and makes the verdict at least as restrictive as floor.
func (o *Outcome) Add(floor Verdict, f Finding) {
	o.raise(floor)
	o.Findings = append(o.Findings, f)
}

func (o *Outcome) raise(floor Verdict) {
	if floor.Stricter(o.Verdict) {
		o.Verdict = floor
	}
}

// Has reports whether a reason is among the findings.
func (o Outcome) Has(reason Reason) bool {
	return slices.ContainsFunc(o.Findings, func(f Finding) bool { return f.Reason == reason })
}

// Reasons returns the findings' reasons, sorted and without repeats.
func (o Outcome) Reasons() []Reason {
	return codes(o.Findings, func(f *Finding) Reason { return f.Reason })
}

// Violations returns the findings' violations, sorted and without repeats.
func (o Outcome) Violations() []Violation {
	return codes(o.Findings, func(f *Finding) Violation { return f.Violation })
}

func codes[S ~string](findings []Finding, code func(*Finding) S) []S {
	out := []S{}
	for i := range findings {
		c := code(&findings[i])
		if c != "" {
			out = append(out, c)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

// MatchedRule returns the names of the rules as the format reports them: sorted
// and joined by commas, step by step for a script.
func (o Outcome) MatchedRule() string {
	var steps, names []string
	for i, r := range o.Rules {
		if !r.silent {
			names = append(names, r.Name)
		}
		lastOfStep := i+1 == len(o.Rules) || o.Rules[i+1].Step != r.Step
		if lastOfStep {
			steps = append(steps, strings.Join(tidy.Set(names), ","))
			names = names[:0]
		}
	}
	return strings.Join(tidy.Set(steps), ",")
}

// Result returns the outcome as the contract's document, dated as the intent is.
func (o Outcome) Result(createdAt time.Time) Result {
	return Result{
		SchemaID:        ResultSchemaID,
		SchemaVersion:   wire.SchemaVersion,
		CreatedAt:       createdAt,
		ProducerVersion: wire.Producer,
		Verdict:         o.Verdict,
		ReasonCodes:     o.Reasons(),
		Violations:      o.Violations(),
	}
}
