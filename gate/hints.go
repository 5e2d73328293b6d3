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
	if h := c.facts.Hints; h != nil {
		is := func(want *bool, got bool) bool { return want == nil || *want == got }
		return is(a.ReadOnlyHint, h.ReadOnly) && is(a.DestructiveHint, h.Destructive) && is(a.IdempotentHint, h.Idempotent) && is(a.OpenWorldHint, h.OpenWorld)
	}
	type target = intent.Target
	return (a.ReadOnlyHint == nil || c.some(func(t target) bool { return t.ReadOnlyHint == *a.ReadOnlyHint })) &&
		(a.DestructiveHint == nil || c.some(func(t target) bool { return t.DestructiveHint == *a.DestructiveHint })) &&
		(a.IdempotentHint == nil || c.some(func(t target) bool { return t.IdempotentHint == *a.IdempotentHint })) &&
		(a.OpenWorldHint == nil || c.some(func(t target) bool { return t.OpenWorldHint == *a.OpenWorldHint }))
}
