package gate

import "slices"

// SkipsPrompt reports whether an agent may run the call without asking its user:
// the verdict is allow, a rule matched, and every rule that matched, or may have,
// allows it and has skip_prompt.
func (o Outcome) SkipsPrompt() bool { return o.Verdict == Allow && o.skipsPrompt }

func (o *Outcome) allRulesSkipPrompt() bool {
	prompts := func(m MatchedRule) bool { return !m.rule.SkipPrompt || m.Verdict != Allow }
	if len(o.Rules) == 0 || slices.ContainsFunc(o.Rules, prompts) {
		return false
	}
	// The default decides where no rule is certain to match, in any step of a script.
	return !slices.ContainsFunc(o.Findings, func(f Finding) bool { return f.Check == CheckDefault })
}
