package mcpgate_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/mcpgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/store"
)

const (
	oldRevision = "2025-11-25"
	newRevision = "2026-07-28"
	// patience only bounds a test that has already failed.
	patience = 30 * time.Second
)

var (
	fronts       = []string{"middleware", "stdio", "http"}
	allRevisions = []string{"2024-11-05", "2025-03-26", "2025-06-18", oldRevision, newRevision}
)

// A rig is the official SDK's client and server, with one front between them.
type rig struct {
	*testing.T
	front, revision string

	guardOptions  toolgate.Options
	clientOptions mcp.ClientOptions
	noElicitation bool
	serverName    string
	inbox         toolgate.Inbox
	events        mcp.EventStore // lets an HTTP server's streams be resumed

	server  *mcp.Server
	guard   *toolgate.Guard
	session *mcp.ClientSession

	mu   sync.Mutex
	runs []string // the arguments of each completed run of a plain tool
}

// everywhere runs a test on each front, by default on the last revision of each kind.
func everywhere(t *testing.T, test func(*rig), revisions ...string) {
	t.Parallel()
	if revisions == nil {
		revisions = []string{oldRevision, newRevision}
	}
	for _, front := range fronts {
		for _, revision := range revisions {
			t.Run(front+"/"+revision, func(t *testing.T) {
				t.Parallel()
				r := &rig{T: t, front: front, revision: revision, server: mcp.NewServer(&mcp.Implementation{Name: "server"}, nil)}
				// A fixed clock keeps a limit's window from turning during a test.
				r.guardOptions.Now = func() time.Time { return started }
				r.guardOptions.Store = store.NewMemory(store.Options{})
				r.inbox = toolgate.Inbox{Store: r.guardOptions.Store}
				test(r)
			})
		}
	}
}

var started = time.Now()

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func textResult(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

func (r *rig) tool(name string, handler mcp.ToolHandler) {
	r.server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type":"object"}`)}, handler)
}

// plain adds tools that note their arguments.
func (r *rig) plain(names ...string) {
	for _, name := range names {
		r.tool(name, r.note)
	}
}

func (r *rig) note(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if req.Params.RequestState != "" || req.Params.InputResponses != nil {
		r.Errorf("the tool was handed the state %q and the responses %v", req.Params.RequestState, req.Params.InputResponses)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.runs = append(r.runs, string(req.Params.Arguments))
	return textResult("ran"), nil
}

func (r *rig) wantRuns(want ...string) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if strings.Join(r.runs, "\n") != strings.Join(want, "\n") {
		r.Fatalf("the tools ran with %q, want %q", r.runs, want)
	}
}

func (r *rig) connect(policy string) {
	r.guard = must(toolgate.New(must(cel.ParsePolicy([]byte(policy))), r.guardOptions))
	r.Cleanup(func() { r.guard.Close() })
	p := proxy.New(r.guard, proxy.Options{NoElicitation: r.noElicitation, Server: intent.Server{Name: r.serverName}})
	var transport mcp.Transport
	switch r.front {
	case "middleware":
		r.server.AddReceivingMiddleware(mcpgate.Middleware(r.guard, mcpgate.Options{NoElicitation: r.noElicitation, Server: intent.Server{Name: r.serverName}}))
		near, far := mcp.NewInMemoryTransports()
		must(r.server.Connect(r.Context(), far, nil))
		transport = near
	case "stdio":
		near, client := pipes()
		far, server := pipes()
		must(r.server.Connect(r.Context(), far, nil))
		go p.Relay(r.Context(), client, server) //nolint:errcheck // it ends with the test
		transport = near
	case "http":
		upstream := r.listen(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return r.server },
			&mcp.StreamableHTTPOptions{Stateless: r.revision == newRevision, PropagateRequestCancellation: true, EventStore: r.events}))
		transport = &mcp.StreamableClientTransport{Endpoint: r.listen(must(p.Handler(upstream, proxy.HTTPOptions{})))}
	}
	client := mcp.NewClient(&mcp.Implementation{Name: "admin"}, &r.clientOptions)
	r.session = must(client.Connect(context.Background(), transport, &mcp.ClientSessionOptions{ProtocolVersion: r.revision}))
	r.Cleanup(func() { r.session.Close() })
	if got := r.session.InitializeResult().ProtocolVersion; got != r.revision {
		r.Fatalf("the peers settled on %s", got)
	}
}

func (r *rig) listen(h http.Handler) string {
	s := httptest.NewServer(h)
	r.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s.URL
}

func pipes() (*mcp.IOTransport, proxy.Conn) {
	peerIn, proxyOut := io.Pipe()
	proxyIn, peerOut := io.Pipe()
	return &mcp.IOTransport{Reader: peerIn, Writer: peerOut}, proxy.Conn{From: proxyIn, To: proxyOut}
}

func params(tool, args string) *mcp.CallToolParams {
	return &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage(args)}
}

func (r *rig) send(p *mcp.CallToolParams) *mcp.CallToolResult {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	result, err := r.session.CallTool(ctx, p)
	if err != nil {
		r.Errorf("%s: %v", p.Name, err)
		return textResult(err.Error())
	}
	return result
}

func (r *rig) call(tool, args string) *mcp.CallToolResult {
	r.Helper()
	return r.send(params(tool, args))
}

// begin makes a call in the background.
func (r *rig) begin(tool, args string) <-chan *mcp.CallToolResult {
	done := make(chan *mcp.CallToolResult, 1)
	go func() { done <- r.call(tool, args) }()
	return done
}

func textOf(result *mcp.CallToolResult) string {
	if len(result.Content) == 0 {
		return ""
	}
	return result.Content[0].(*mcp.TextContent).Text
}

func (r *rig) wantText(result *mcp.CallToolResult, want string) {
	r.Helper()
	if got := textOf(result); result.IsError || got != want {
		r.Fatalf("got %.300q (isError %v), want %.300q", got, result.IsError, want)
	}
}

func (r *rig) wantRefusal(result *mcp.CallToolResult, words ...string) {
	r.Helper()
	for _, word := range words {
		if got := textOf(result); !result.IsError || !strings.Contains(got, word) {
			r.Fatalf("got %.500q (isError %v), want a refusal with %q", got, result.IsError, word)
		}
	}
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

// parked waits for a request in the inbox.
func (r *rig) parked() toolgate.Parked {
	r.Helper()
	for start := time.Now(); time.Since(start) < patience; time.Sleep(5 * time.Millisecond) {
		if list := must(r.inbox.Pending(r.Context())); len(list) > 0 {
			return list[0]
		}
	}
	r.Fatal("no call was parked")
	panic("unreachable")
}

func (r *rig) resolve(id string, state toolgate.ApprovalState, by string) {
	must(r.inbox.Resolve(r.Context(), id, toolgate.Answer{State: state, By: by}))
}

func (r *rig) setPolicy(policy string) {
	if err := r.guard.SetPolicy(must(cel.ParsePolicy([]byte(policy)))); err != nil {
		r.Fatal(err)
	}
}
