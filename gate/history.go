package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
)

// after says whether a listed tool has run: earlier in the session, or in an
// earlier step of this script. If only an unsettled tool is listed the answer is
// unknown, and comes with the entry that lists it.
func (c *call) after(patterns []string) (truth kleene.Truth, unsettled string) {
	for _, pattern := range patterns {
		if hasTool(c.facts.History, pattern) || c.followsStep(pattern) {
			return kleene.True, ""
		}
	}
	for _, pattern := range patterns {
		if hasTool(c.facts.Unsettled, pattern) {
			return kleene.Unknown, pattern
		}
	}
	return kleene.False, ""
}

// hasTool reports whether any of the names fits a pattern.
func hasTool(names []string, pattern string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return nameFits(pattern, tidy.Lower(name)) })
}

// followsStep reports whether an earlier step of the call's script fits a pattern.
func (c *call) followsStep(pattern string) bool {
	if c.step <= 1 {
		return false
	}
	earlier := c.in.Steps()[:c.step-1]
	return slices.ContainsFunc(earlier, func(step *intent.Action) bool { return nameFits(pattern, step.ToolName()) })
}

func unsettledTool(pattern string) Finding {
	return Finding{
		Check:  CheckRule,
		Reason: ReasonHistoryUnsettled,
		Detail: "the earlier tool " + pattern + " is not known to have succeeded: it failed, is still running, or was left to a user",
	}
}

// toolsOf returns the names of all the tools that an intent calls.
func toolsOf(in *intent.Normalized) []string {
	if in.ScriptHash() == "" {
		return []string{in.ToolName()}
	}
	var names []string
	for _, step := range in.Steps() {
		names = append(names, step.ToolName())
	}
	if carrier := in.Carrier(); carrier != nil {
		names = append(names, carrier.ToolName())
	}
	return names
}

// NeedsHistory reports whether Facts.History or Facts.Unsettled could change the
// verdict on an intent.
func (p *Policy) NeedsHistory(in *intent.Normalized) bool {
	if p.afterTools == nil {
		return false
	}
	for _, tool := range toolsOf(in) {
		candidates := p.rulesFor(tool)
		for r := candidates.next(); r != nil; r = candidates.next() {
			if r.Match.AfterTools != nil && r.Match.holdsName(tool) {
				return true
			}
		}
	}
	return false
}

// Remember returns a session's history once an intent has run, and whether the
// intent is one that any after_tools lists. A name is kept only if it is the
// first to fit some entry, so a history stays no longer than the policy.
func (p *Policy) Remember(history []string, in *intent.Normalized) (updated []string, listed bool) {
	if p.afterTools == nil {
		return history, false
	}
	for _, tool := range toolsOf(in) {
		for _, pattern := range p.afterTools {
			if !nameFits(pattern, tool) {
				continue
			}
			listed = true
			if !hasTool(history, pattern) {
				history = append(slices.Clip(history), tool)
			}
		}
	}
	return history, listed
}
