package mcpgate_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const hidesWriters = `
default_verdict: block
mcp: {hide_blocked: true}
rules:
  - {name: reads, effect: allow, match: {tool_annotations: {readOnlyHint: true}}}
  - {name: small, effect: require_approval, match: {tool_names: [pay], args: {/amount: {less_than: 5}}}}
  - {name: here, effect: allow, match: {tool_names: [push], servers: [git], identities: [agent]}}
  - {name: elsewhere, effect: allow, match: {tool_names: [send], servers: [mail]}}
  - {name: others, effect: allow, match: {tool_names: [wipe], identities: [admin]}}`

func (r *rig) wantListed(want ...string) {
	r.Helper()
	var names []string
	for tool, err := range r.session.Tools(r.Context(), nil) {
		names = append(names, must(tool, err).Name)
	}
	if !slices.Equal(names, want) {
		r.Errorf("the client is shown %q, want %q", names, want)
	}
}

func (r *rig) addToolsToHide() {
	r.server = mcp.NewServer(&mcp.Implementation{Name: "server"}, &mcp.ServerOptions{PageSize: 2})
	r.server.AddTool(&mcp.Tool{Name: "get", InputSchema: json.RawMessage(`{"type":"object"}`), Annotations: &mcp.ToolAnnotations{ReadOnlyHint: true}}, r.note)
	r.plain("delete", "drop", "pay", "push", "send", "wipe")
	r.serverName = "git"
}

func TestToolsThatAreAlwaysBlockedAreHidden(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.addToolsToHide()
		r.connect(hidesWriters)
		r.wantListed("get", "pay", "push")
		r.wantText(r.call("push", `{}`), "ran")
		r.wantRefusal(r.call("send", `{}`), "default_block")
		r.setPolicy("default_verdict: block")
		r.wantListed("delete", "drop", "get", "pay", "push", "send", "wipe")
	})
}

func TestShadowModeHidesNothing(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.addToolsToHide()
		r.guardOptions.Shadow = true
		r.connect(hidesWriters)
		r.wantListed("delete", "drop", "get", "pay", "push", "send", "wipe")
	})
}
