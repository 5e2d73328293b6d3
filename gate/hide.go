package gate

import (
	"cmp"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A ListedTool is what is known of all calls of a tool when a server lists it.
type ListedTool struct {
	// Name is the tool's, and Server names the server that has it, if any.
	Name, Server string
	// Identity is who would call it, or "" if that is not known yet.
	Identity string
	// Hints are the annotations of its definition.
	Hints Hints
	// HostAdds says that the host may give a call other hints, targets or a risk class.
	HostAdds bool
}

// HidesBlocked reports whether the policy sets mcp.hide_blocked.
func (p *Policy) HidesBlocked() bool { return p.doc.MCP != nil && p.doc.MCP.HideBlocked }

// AlwaysBlocks reports whether the rules block every call of a tool, whatever its
// arguments and its session. Where that cannot be told, the answer is false.
func (p *Policy) AlwaysBlocks(tool ListedTool) bool {
	tool.Name = tidy.Lower(tool.Name)
	var milder *rule // the first that may match, and does not block
	candidates := p.rulesFor(tool.Name)
	for r := candidates.next(); r != nil; r = candidates.next() {
		if milder != nil && milder.Priority != r.Priority {
			return false
		}
		fits := p.fitsEveryCall(&r.Match, tool)
		if fits == kleene.True && r.Effect == Block {
			return true
		}
		if fits != kleene.False && r.Effect != Block {
			milder = r
		}
	}
	return milder == nil && p.doc.DefaultVerdict == Block
}

// fitsEveryCall is true if a match fits all calls of the tool, and false if it fits none.
func (p *Policy) fitsEveryCall(m *match, tool ListedTool) kleene.Truth {
	if !m.holdsName(tool.Name) || !m.holdsServer(tool.Server) {
		return kleene.False
	}
	// Each key that is settled leaves the copy, so any other key, a new one too, is unknown.
	rest := *m
	rest.Servers = nil
	if tool.Identity != "" {
		if lacks(m.Identities, tool.Identity) {
			return kleene.False
		}
		rest.Identities = nil
	}
	if !tool.HostAdds {
		entry, _ := p.toolEntry(tool.Name)
		if lacks(m.RiskClasses, cmp.Or(entry.RiskClass, intent.RiskHigh)) || entry.Targets == nil && m.namesTargets() {
			return kleene.False
		}
		rest.RiskClasses = nil
	}
	if !tool.HostAdds && m.Target != nil {
		if !m.Target.ToolAnnotations.fit(tool.Hints) {
			return kleene.False
		}
		target := *m.Target
		target.ToolAnnotations = annotations{}
		rest.Target = &target
	}
	if len(rest.keys()) > 0 {
		return kleene.Unknown
	}
	return kleene.True
}
