package mcpgate_test

import (
	"context"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

func TestResourcesAndPromptsAreHeldToDenylistsAndStops(t *testing.T) {
	everywhere(t, func(r *rig) {
		for _, uri := range []string{"file:///work/notes", "file:///work/.env", "db://work/.env"} {
			r.server.AddResource(&mcp.Resource{Name: uri, URI: uri}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
				return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: "text"}}}, nil
			})
		}
		r.server.AddPrompt(&mcp.Prompt{Name: "p"}, func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
			return &mcp.GetPromptResult{Messages: []*mcp.PromptMessage{}}, nil
		})
		r.guardOptions.KillSwitch = toolgate.KillSwitchInStore(r.guardOptions.Store, 0)
		r.connect(`{default_verdict: block, rules: [{name: r, effect: allow, match: {tool_names: [read]}, endpoint: {path_denylist: ["**/.env"]}}]}`)
		want := func(uri, refusal string) {
			r.Helper()
			var err error
			if uri == "prompt" {
				_, err = r.session.GetPrompt(r.Context(), &mcp.GetPromptParams{Name: "p"})
			} else {
				_, err = r.session.ReadResource(r.Context(), &mcp.ReadResourceParams{URI: uri})
			}
			if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
				r.Errorf("%s gave %v, want %q", uri, err, refusal)
			}
		}

		must(toolgate.AddStop(r.Context(), r.guardOptions.Store, gate.Stop{ToolName: "push", Enabled: true}))
		want("file:///work/.env", "endpoint_path_denied")
		for _, uri := range []string{"file:///work/notes", "db://work/.env", "prompt"} {
			want(uri, "")
		}
		must(toolgate.AddStop(r.Context(), r.guardOptions.Store, gate.Stop{EntryID: "all", Enabled: true}))
		for _, uri := range []string{"file:///work/notes", "db://work/.env", "prompt"} {
			want(uri, "kill_switch_active")
		}
	})
}

func TestAResourceIsRedactedByTheTopSection(t *testing.T) {
	const secret = "postgres://ann:hunter22@db/x"
	everywhere(t, func(r *rig) {
		r.server.AddResource(&mcp.Resource{Name: "a", URI: "db://a"}, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
			return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: secret}, {Blob: []byte("AAA")}}}, nil
		})
		r.connect(`{default_verdict: block, result: {redact: {secrets: true, patterns: [QUFB]}}}`)
		got := must(r.session.ReadResource(r.Context(), &mcp.ReadResourceParams{URI: "db://a"})).Contents
		if got[0].Text != "postgres://ann:[REDACTED]@db/x" || string(got[1].Blob) != "AAA" {
			r.Errorf("got %+v and %+v", got[0], got[1])
		}
	})
}
