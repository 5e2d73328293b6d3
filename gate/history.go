package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

func anyNameFits(patterns []string, name string) bool { return anyFits(patterns, name, nameFits) }

// after reports whether a listed tool has run: earlier in the session, or in an
// earlier step of this script.
func (c *call) after(patterns []string) bool {
	if slices.ContainsFunc(c.facts.History, func(name string) bool { return anyNameFits(patterns, tidy.Lower(name)) }) {
		return true
	}
	return c.step > 1 && slices.ContainsFunc(c.in.Steps()[:c.step-1], func(a *intent.Action) bool { return anyNameFits(patterns, a.ToolName()) })
}

// toolsOf returns the names of all the tools that an intent calls.
func toolsOf(in *intent.Normalized) []string {
	if in.ScriptHash() == "" {
		return []string{in.ToolName()}
	}
	var names []string
	for _, a := range append(in.Steps(), in.Carrier()) {
		if a != nil {
			names = append(names, a.ToolName())
		}
	}
	return names
}

// NeedsHistory reports whether Facts.History could change the verdict on an intent.
func (p *Policy) NeedsHistory(in *intent.Normalized) bool {
	if p.afterTools == nil {
		return false
	}
	return slices.ContainsFunc(toolsOf(in), func(name string) bool {
		asks := func(r *rule) bool { return r.Match.AfterTools != nil && r.Match.holdsName(name) }
		return slices.ContainsFunc(p.byTool[name], asks) || slices.ContainsFunc(p.anyTool, asks)
	})
}

// Remember returns a session's history once an intent has run, and whether the
// intent is one that any after_tools lists. A name is kept only if it is the
// first to fit some entry, so a history stays no longer than the policy.
func (p *Policy) Remember(history []string, in *intent.Normalized) (updated []string, listed bool) {
	if p.afterTools == nil {
		return history, false
	}
	for _, name := range toolsOf(in) {
		for _, pattern := range p.afterTools {
			if !nameFits(pattern, name) {
				continue
			}
			if listed = true; !slices.ContainsFunc(history, func(old string) bool { return nameFits(pattern, old) }) {
				history = append(slices.Clip(history), name)
			}
		}
	}
	return history, listed
}
