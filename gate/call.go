package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/kleene"
)

// A call is one action of an intent, in one reading.
type call struct {
	*reading
	action *intent.Action
	step   int
	listed *intent.Wrkr // the inventory's entry for the tool

	args      []byte
	arguments map[string]*argument // by pointer
}

func (r *reading) call(action *intent.Action, step int) call {
	listed := r.facts.Inventory.find(action.ToolName())
	r.inventory = r.inventory || listed != nil
	return call{reading: r, action: action, step: step, listed: listed}
}

func (c *call) target(i int) intent.Target {
	if c.resolved {
		return c.action.Resolved(i)
	}
	return c.action.Target(i)
}

// some reports whether any target fits.
func (c *call) some(fits func(intent.Target) bool) bool {
	for i := range c.action.NumTargets() {
		if fits(c.target(i)) {
			return true
		}
	}
	return false
}

func (c *call) comesFrom(sources []intent.Source) bool {
	return slices.ContainsFunc(c.action.Sources(), func(s intent.Source) bool { return slices.Contains(sources, s) })
}

// judge applies the matching rules with the lowest priority number, to a zero Outcome.
func (c *call) judge(out *Outcome) {
	named, general := c.policy.byTool[c.action.ToolName()], c.policy.anyTool
	var doubts []doubt
	for len(named)+len(general) > 0 {
		var r *rule
		if len(general) == 0 || len(named) > 0 && named[0].order < general[0].order {
			r, named = named[0], named[1:]
		} else {
			r, general = general[0], general[1:]
		}
		if out.Rules != nil && r.Priority != out.Rules[0].Priority {
			break
		}
		if !r.Match.holds(c) {
			continue
		}
		switch truth, unknown := r.Match.argsHold(c); truth {
		case kleene.True:
			out.take(r, r.judge(c))
		case kleene.Unknown:
			doubts = append(doubts, doubt{r, unknown})
		}
	}
	if out.Rules == nil {
		out.Verdict = c.policy.doc.DefaultVerdict
		out.Findings = []Finding{{Check: CheckDefault, Step: c.step, Reason: c.policy.defaultReason}}
	}
	certain := out.Verdict
	for _, d := range doubts {
		out.takeDoubt(d, d.rule.judge(c), certain)
	}
	out.settle()
}

// A doubt is a rule that would match, but for an argument that cannot be compared.
type doubt struct {
	rule     *rule
	argument string
}

// takeDoubt lets such a rule tighten the certain verdict, and never loosen it.
// Its obligations apply either way.
func (o *Outcome) takeDoubt(d doubt, u ruling, certain Verdict) {
	stands := u.verdict.Stricter(certain)
	if stands {
		u.add(Allow, Finding{
			Check: CheckRule, Reason: ReasonArgumentNotComparable,
			Detail: "the argument " + d.argument + " has an unexpected type, a twin in another letter case, or a meaning that its text does not fix",
		})
	} else {
		u.findings, u.sandbox = nil, nil
	}
	o.take(d.rule, u)
	last := &o.Rules[len(o.Rules)-1]
	last.Uncertain, last.silent = true, !stands
}

// take adds one rule's ruling. Only the most restrictive rulings give reasons.
func (o *Outcome) take(r *rule, u ruling) {
	switch {
	case o.Verdict == "" || u.verdict.Stricter(o.Verdict):
		o.Verdict, o.Findings, o.FreezeWindow, o.Sandbox = u.verdict, u.findings, u.freeze, u.sandbox
	case u.verdict == o.Verdict:
		o.Findings = append(o.Findings, u.findings...)
		o.FreezeWindow, o.Sandbox = o.FreezeWindow.worse(u.freeze), o.Sandbox.worse(u.sandbox)
	}
	o.Rules = append(o.Rules, MatchedRule{Name: r.Name, Priority: r.Priority, Effect: r.Effect, Verdict: u.verdict, Step: u.step, rule: r})
	o.Needs.DryRun = o.Needs.DryRun || u.dryRun
	o.Frozen = o.Frozen || u.freeze != nil && u.freeze.Status != FreezeInactive
}

// settle marks the rules that decided, and counts the approvals that they want.
func (o *Outcome) settle() {
	for i := range o.Rules {
		m := &o.Rules[i]
		if m.decisive = m.Verdict == o.Verdict; m.decisive {
			o.Needs.Approvals = max(o.Needs.Approvals, m.rule.MinApprovals)
			o.Needs.DistinctApprovers = o.Needs.DistinctApprovers || m.rule.RequireDistinctApprovers
		}
	}
	if o.Needs.Approvals = max(o.Needs.Approvals, 1); o.Verdict != RequireApproval {
		o.Needs.Approvals = 0
	}
}
