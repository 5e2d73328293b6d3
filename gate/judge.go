package gate

import (
	"github.com/toolgate/toolgate/internal/kleene"
)

// judge applies the matching rules with the lowest priority number, to a zero Outcome.
func (c *call) judge(out *Outcome) {
	var uncertain []uncertainRule
	candidates := c.policy.rulesFor(c.action.ToolName())
	for r := candidates.next(); r != nil; r = candidates.next() {
		if out.Rules != nil && r.Priority != out.Rules[0].Priority {
			break
		}
		truth, unknowns := r.Match.test(c)
		switch truth {
		case kleene.True:
			out.addRuling(r, r.judge(c))
		case kleene.Unknown:
			uncertain = append(uncertain, uncertainRule{r, unknowns})
		}
	}
	defaulted := out.Rules == nil
	if defaulted {
		out.Verdict = c.policy.doc.DefaultVerdict
		out.Findings = []Finding{{Check: CheckDefault, Step: c.step, Reason: c.policy.defaultReason}}
	}
	if uncertain != nil {
		c.judgeUncertain(uncertain, out)
	}
	if defaulted && out.Verdict != Allow {
		c.explainDefault(&out.Findings[0])
	}
	out.markDecisive()
}

// A ruleQueue holds the rules that may match one tool, as two lists in policy order.
type ruleQueue struct {
	named   []*rule
	general []*rule
}

func (p *Policy) rulesFor(tool string) ruleQueue {
	return ruleQueue{named: p.byTool[tool], general: p.anyTool}
}

// next takes the earliest rule off the queue, or returns nil if none is left.
func (q *ruleQueue) next() *rule {
	if len(q.named) > 0 && (len(q.general) == 0 || q.named[0].order < q.general[0].order) {
		first := q.named[0]
		q.named = q.named[1:]
		return first
	}
	if len(q.general) == 0 {
		return nil
	}
	first := q.general[0]
	q.general = q.general[1:]
	return first
}

// An uncertainRule is a rule whose match is unknown.
type uncertainRule struct {
	rule     *rule
	unknowns []Finding // what could not be told
}

// judgeUncertain lets rules that may match tighten the verdict of those that do,
// and never loosen it. Their limits and other needs apply either way.
func (c *call) judgeUncertain(rules []uncertainRule, out *Outcome) {
	certainVerdict := out.Verdict
	certainRules := out.Rules
	for _, candidate := range rules {
		r := candidate.rule
		result := r.judge(c)
		tightens := result.verdict.Stricter(certainVerdict)
		if tightens {
			for _, unknown := range candidate.unknowns {
				result.add(Allow, unknown)
			}
		} else {
			result.findings = nil
			result.sandbox = nil
		}
		out.addRuling(r, result)
		matched := &out.Rules[len(out.Rules)-1]
		matched.Uncertain = true
		matched.silent = !tightens

		outranks := certainRules == nil || r.Priority < certainRules[0].Priority
		if outranks && out.Verdict == certainVerdict && certainVerdict.Stricter(result.verdict) {
			out.explainUnsettled(candidate.unknowns)
		}
	}
}

// explainUnsettled tells the caller of an earlier tool whose success would have
// earned a milder verdict. It adds no reason, since the rule did not decide.
func (o *Outcome) explainUnsettled(unknowns []Finding) {
	first := &o.Findings[0]
	for _, unknown := range unknowns {
		if unknown.Reason == ReasonHistoryUnsettled && first.Detail == "" {
			first.Detail = unknown.Detail
		}
	}
}

// addRuling adds one rule's ruling. Only the most restrictive rulings give reasons.
func (o *Outcome) addRuling(r *rule, result ruling) {
	switch {
	case o.Verdict == "" || result.verdict.Stricter(o.Verdict):
		o.Verdict = result.verdict
		o.Findings = result.findings
		o.FreezeWindow = result.freeze
		o.Sandbox = result.sandbox
	case result.verdict == o.Verdict:
		o.Findings = append(o.Findings, result.findings...)
		o.FreezeWindow = o.FreezeWindow.worse(result.freeze)
		o.Sandbox = o.Sandbox.worse(result.sandbox)
	}
	o.Rules = append(o.Rules, MatchedRule{Name: r.Name, Priority: r.Priority, Effect: r.Effect, Verdict: result.verdict, Step: result.step, rule: r})
	if result.dryRun {
		o.Needs.DryRun = true
	}
	if result.freeze != nil && result.freeze.Status != FreezeInactive {
		o.Frozen = true
	}
}

// markDecisive marks the rules that decided, and counts the approvals that they want.
func (o *Outcome) markDecisive() {
	approvals := 1
	for i := range o.Rules {
		matched := &o.Rules[i]
		if matched.Verdict != o.Verdict {
			continue
		}
		matched.decisive = true
		approvals = max(approvals, matched.rule.MinApprovals)
		if matched.rule.RequireDistinctApprovers {
			o.Needs.DistinctApprovers = true
		}
	}
	if o.Verdict == RequireApproval {
		o.Needs.Approvals = approvals
	}
}
