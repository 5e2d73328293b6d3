package govern

import (
	"encoding/json"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
)

// Hides reports whether listings must be looked through for tools to leave out.
func (g *Gate) Hides() bool { return g.Guard.Policy().HidesBlocked() && !judge.Of(g.Guard).Shadow }

// JudgedAs returns who a call is judged as, if this is what is known of its caller.
func (g *Gate) JudgedAs(known string) string {
	if known == "" {
		return judge.Of(g.Guard).Identity
	}
	return known
}

// IsHidden reports whether a tool with this definition is left out of a listing.
func (g *Gate) IsHidden(tool gate.ListedTool, definition json.RawMessage) bool {
	tool.Hints = Hints(definition)
	return g.Guard.Policy().AlwaysBlocks(tool)
}
