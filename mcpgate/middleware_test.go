package mcpgate_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate"
)

func Example() {
	policy, err := gate.ParsePolicy([]byte(`
default_verdict: block
rules:
  - {name: greetings, effect: allow, match: {tool_names: [greet]}}`))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()

	server := mcp.NewServer(&mcp.Implementation{Name: "files"}, nil)
	server.AddReceivingMiddleware(mcpgate.Middleware(guard, mcpgate.Options{}))

	for _, name := range []string{"greet", "wipe"} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "done"}}}, nil, nil
		})
	}
	ctx := context.Background()
	near, far := mcp.NewInMemoryTransports()
	must(server.Connect(ctx, far, nil))
	client := must(mcp.NewClient(&mcp.Implementation{Name: "agent"}, nil).Connect(ctx, near, nil))
	defer client.Close()
	for _, name := range []string{"greet", "wipe"} {
		result := must(client.CallTool(ctx, &mcp.CallToolParams{Name: name}))
		fmt.Println(name, "refused:", result.IsError)
	}
	// Output:
	// greet refused: false
	// wipe refused: true
}

type bearer string

func (b bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(req)
}

func newRig(t *testing.T, policy string, opts mcpgate.Options) *rig {
	r := &rig{T: t, server: mcp.NewServer(&mcp.Implementation{Name: "server"}, nil)}
	r.guard = must(toolgate.New(must(gate.ParsePolicy([]byte(policy))), toolgate.Options{}))
	r.server.AddReceivingMiddleware(mcpgate.Middleware(r.guard, opts))
	r.plain("read")
	return r
}

func (r *rig) dial(transport mcp.Transport, revision string) {
	session := must(mcp.NewClient(&mcp.Implementation{Name: "ann"}, nil).Connect(r.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision}))
	r.Cleanup(func() { session.Close() })
	r.session = session
}

func (r *rig) dialInMemory() {
	near, far := mcp.NewInMemoryTransports()
	must(r.server.Connect(r.Context(), far, nil))
	r.dial(near, newRevision)
}

func TestIdentityComesFromAuthentication(t *testing.T) {
	for _, revision := range []string{oldRevision, newRevision} {
		r := newRig(t, `{default_verdict: block, rules: [{name: ann, effect: allow, match: {identities: [ann]}}]}`, mcpgate.Options{})
		verify := func(_ context.Context, token string, _ *http.Request) (*auth.TokenInfo, error) {
			return &auth.TokenInfo{UserID: token, Expiration: time.Now().Add(time.Hour)}, nil
		}
		url := r.listen(auth.RequireBearerToken(verify, nil)(mcp.NewStreamableHTTPHandler(
			func(*http.Request) *mcp.Server { return r.server }, &mcp.StreamableHTTPOptions{Stateless: revision == newRevision})))
		r.dial(&mcp.StreamableClientTransport{Endpoint: url, HTTPClient: &http.Client{Transport: bearer("ann")}}, revision)
		r.wantText(r.call("read", `{}`), "ran")
		r.dial(&mcp.StreamableClientTransport{Endpoint: url, HTTPClient: &http.Client{Transport: bearer("bob")}}, revision)
		r.wantRefusal(r.call("read", `{}`), "default_block")
	}
}

func TestUnidentifiedCallerIsBlocked(t *testing.T) {
	r := newRig(t, allowAll, mcpgate.Options{Identify: func(context.Context, *mcp.CallToolRequest) (string, error) { return "", errors.New("no token") }})
	r.dialInMemory()
	r.wantRefusal(r.call("read", `{}`), "caller_unidentified")
	r.wantRuns()
}

func TestFailuresLeaveTheServerUp(t *testing.T) {
	r := newRig(t, allowAll, mcpgate.Options{})
	r.tool("panic", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) { panic("boom") })
	r.dialInMemory()
	for _, tool := range []string{"panic", "unknown"} {
		if _, err := r.session.CallTool(t.Context(), params(tool, `{}`)); err == nil {
			t.Errorf("%s gave no error", tool)
		}
	}
	r.guard.Close()
	r.wantRefusal(r.call("read", `{}`), "could not be checked", "closed")
	r.wantRuns()
}
