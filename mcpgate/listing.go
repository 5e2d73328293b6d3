package mcpgate

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/gate"
)

// listTools leaves out the tools that the policy hides.
func (m *middleware) listTools(ctx context.Context, req mcp.Request) (mcp.Result, error) {
	result, err := m.next(ctx, methodList, req)
	page, ok := result.(*mcp.ListToolsResult)
	if err != nil || !ok || page == nil || !m.gate.Hides() {
		return result, err
	}
	listed := gate.ListedTool{Server: cmp.Or(m.opts.Server.ID, m.opts.Server.Name), HostAdds: m.opts.CallOptions != nil}
	user := verifiedUser(req)
	if m.opts.Identify == nil && m.opts.CallOptions == nil { // which can only be asked about a call
		listed.Identity = m.gate.JudgedAs(user)
	}
	shown := *page
	shown.Tools = slices.DeleteFunc(slices.Clone(page.Tools), func(t *mcp.Tool) bool {
		definition, err := json.Marshal(mcp.Tool{Annotations: t.Annotations})
		listed.Name = t.Name
		return err == nil && m.gate.IsHidden(listed, definition)
	})
	if user != "" && shown.CacheScope != "" {
		shown.CacheScope = "private" // another user may be shown other tools
	}
	return &shown, nil
}
