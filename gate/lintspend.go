package gate

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// unusedBudgets warns of each budget that no rule spends on.
func (l *linter) unusedBudgets() {
	unused := maps.Clone(l.policy.doc.Budgets)
	for _, r := range l.policy.doc.Rules {
		for _, s := range r.Spend {
			delete(unused, s.Budget)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(unused)) {
		l.warn("budget_unused", "", fmt.Sprintf("no rule spends on the budget %q, so it bounds nothing", name), "Add it to a rule's spend, or delete it.")
		l.found[len(l.found)-1].Line = l.source.Locate(&yamldoc.Error{Path: []string{"budgets", unused[name].spelling}}).Line
	}
}

// outranked warns of a spend or a result that another rule can admit a call without.
func (l *linter) outranked() {
	r := l.rule
	if r.Result != nil {
		rival := l.policy.outranker(r, func(rival *rule) bool { return rival.Result.equal(r.Result) })
		if rival != nil {
			l.warn("result_outranked", "result", fmt.Sprintf("has a result section, which does not apply to the calls that %q admits first", rival.Name),
				"Move the section under tools, or give both rules one priority.")
		}
	}
	for _, s := range r.Spend {
		rival := l.policy.outranker(r, func(rival *rule) bool {
			return slices.ContainsFunc(rival.Spend, func(other spending) bool { return other.Budget == s.Budget })
		})
		if rival != nil {
			l.warn("spend_outranked", "spend", fmt.Sprintf("spends on %q, which is not charged for the calls that %q admits first", s.Budget, rival.Name),
				"Give the other rule the same spend, or give both rules one priority.")
		}
	}
}

// outranker returns a rule of a lower priority number that may admit one of r's
// calls, and does not do the same as r.
func (p *Policy) outranker(r *rule, doesTheSame func(*rule) bool) *rule {
	lists := [][]*rule{p.doc.Rules}
	if r.Match.ToolNames != nil && r.Match.ToolPatterns == nil {
		lists = [][]*rule{p.anyTool}
		for _, name := range r.Match.ToolNames {
			lists = append(lists, p.byTool[name])
		}
	}
	for _, rivals := range lists {
		for _, rival := range rivals[:min(len(rivals), maxRivals)] {
			admits := rival.Effect == Allow || rival.Effect == RequireApproval
			if rival.Priority < r.Priority && admits && shareATool(&rival.Match, &r.Match) && !doesTheSame(rival) {
				return rival
			}
		}
	}
	return nil
}

func shareATool(a, b *match) bool {
	if a.ToolNames == nil && a.ToolPatterns == nil || b.ToolNames == nil && b.ToolPatterns == nil {
		return true
	}
	if slices.ContainsFunc(a.ToolNames, b.holdsName) || slices.ContainsFunc(b.ToolNames, a.holdsName) {
		return true
	}
	for _, pattern := range a.ToolPatterns {
		if slices.ContainsFunc(b.ToolPatterns, func(other string) bool { return patternsMeet(pattern, other) }) {
			return true
		}
	}
	return false
}

// patternsMeet reports whether some name fits both. If each has a *, only their ends can differ.
func patternsMeet(a, b string) bool {
	if !strings.Contains(a, "*") || !strings.Contains(b, "*") {
		return nameFits(a, b) || nameFits(b, a)
	}
	startA, _, _ := strings.Cut(a, "*")
	startB, _, _ := strings.Cut(b, "*")
	endA, endB := a[strings.LastIndex(a, "*")+1:], b[strings.LastIndex(b, "*")+1:]
	startsAgree := strings.HasPrefix(startA, startB) || strings.HasPrefix(startB, startA)
	endsAgree := strings.HasSuffix(endA, endB) || strings.HasSuffix(endB, endA)
	return startsAgree && endsAgree
}

// equal compares two sections in their hashed form.
func (s *resultSection) equal(other *resultSection) bool {
	own, ownErr := canon.DigestOf(s)
	others, othersErr := canon.DigestOf(other)
	return ownErr == nil && othersErr == nil && own == others
}
