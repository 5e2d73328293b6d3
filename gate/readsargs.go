package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
)

// ReadsArgs reports whether the arguments of a call of this tool, by this caller,
// could change a verdict: a mapping, a rule or a budget reads them, or the session
// remembers them. Such a call cannot be judged while they are unknown.
func (p *Policy) ReadsArgs(in *intent.Normalized) bool {
	tool := in.ToolName()
	entry, _ := p.toolEntry(tool)
	if len(entry.Targets) > 0 || len(entry.fromArgs) > 0 {
		return true
	}
	candidates := p.rulesFor(tool)
	for r := candidates.next(); r != nil; r = candidates.next() {
		mayMatch := r.Match.holdsName(tool) && !lacks(r.Match.Identities, in.Context().Identity)
		if mayMatch && r.readsArgs(p.doc.Budgets) {
			return true
		}
	}
	return false
}

func (r *rule) readsArgs(budgets budgetTable) bool {
	if r.Match.argTests != nil {
		return true
	}
	if r.Match.when != nil && r.Match.when.Reads().Args {
		return true
	}
	if slices.ContainsFunc(r.Require, func(q requirement) bool { return q.program.Reads().Args }) {
		return true
	}
	return slices.ContainsFunc(r.Spend, func(s spending) bool { return s.Amount != "" || len(budgets[s.Budget].pointers) > 0 })
}
