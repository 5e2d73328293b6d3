package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
)

// Hints are the annotations in a tool's definition. They are the claims of the
// tool's own server, so only a rule's match.tool_annotations reads them.
type Hints struct {
	// ReadOnly claims that the tool changes nothing.
	ReadOnly bool `json:"read_only,omitzero"`
	// Destructive warns that it may destroy data.
	Destructive bool `json:"destructive,omitzero"`
	// Idempotent claims that repeating a call changes nothing more.
	Idempotent bool `json:"idempotent,omitzero"`
	// OpenWorld warns that it reaches outside systems.
	OpenWorld bool `json:"open_world,omitzero"`
}

// UsesHints reports whether any rule has match.tool_annotations. If none does, a
// host need not look up a tool's definition.
func (p *Policy) UsesHints() bool { return p.usesHints }

func (d *document) wantsHints() bool {
	return slices.ContainsFunc(d.Rules, func(r *rule) bool { return r.Match.Target != nil && r.Match.Target.ToolAnnotations != annotations{} })
}

// hold tests the definition's hints if the host gave them, and else the targets'.
func (a *annotations) hold(c *call) bool {
	if c.facts.Hints != nil {
		return a.fit(*c.facts.Hints)
	}
	return c.hasHint(a.ReadOnlyHint, func(t intent.Target) bool { return t.ReadOnlyHint }) &&
		c.hasHint(a.DestructiveHint, func(t intent.Target) bool { return t.DestructiveHint }) &&
		c.hasHint(a.IdempotentHint, func(t intent.Target) bool { return t.IdempotentHint }) &&
		c.hasHint(a.OpenWorldHint, func(t intent.Target) bool { return t.OpenWorldHint })
}

func (a *annotations) fit(h Hints) bool {
	return hintFits(a.ReadOnlyHint, h.ReadOnly) &&
		hintFits(a.DestructiveHint, h.Destructive) &&
		hintFits(a.IdempotentHint, h.Idempotent) &&
		hintFits(a.OpenWorldHint, h.OpenWorld)
}

func hintFits(wanted *bool, hint bool) bool { return wanted == nil || *wanted == hint }

// hasHint reports whether some target's hint is as wanted, if anything is wanted.
func (c *call) hasHint(wanted *bool, hintOf func(intent.Target) bool) bool {
	if wanted == nil {
		return true
	}
	return c.anyTarget(func(t intent.Target) bool { return hintOf(t) == *wanted })
}
