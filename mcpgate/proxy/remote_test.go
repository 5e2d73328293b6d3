package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const (
	greeting = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"c","version":"1"}}}`
	greeted  = `{"jsonrpc":"2.0","method":"notifications/initialized"}`
	newMeta  = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}`
)

func newCall(id int, tool, args string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q,"arguments":%s,%s}}`, id, tool, args, newMeta)
}

func onLoopback(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// sdkServer has the tool read, which wants its region in a header and returns its arguments.
func sdkServer() *mcp.Server {
	s := mcp.NewServer(&mcp.Implementation{Name: "remote"}, nil)
	schema := map[string]any{"type": "object", "properties": map[string]any{"region": map[string]any{"type": "string", "x-mcp-header": "Region"}}}
	s.AddTool(&mcp.Tool{Name: "read", InputSchema: schema}, func(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + string(req.Params.Arguments)}}}, nil
	})
	return s
}

func streamable(s *mcp.Server, stateless bool) http.Handler {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s }, &mcp.StreamableHTTPOptions{Stateless: stateless})
}

func oldServer() http.Handler {
	return mcp.NewSSEHandler(func(*http.Request) *mcp.Server { return sdkServer() }, nil)
}

func bridged(t *testing.T, server proxy.Remote) (client *peer, ended <-chan error) {
	client, conn := newPeer(t)
	p := proxy.New(newGuard(t, onlyRead, toolgate.Options{}), proxy.Options{MaxMessageBytes: 10_000})
	done := make(chan error, 1)
	go func() { done <- p.RunRemote(t.Context(), conn, server) }()
	return client, done
}

func TestRemoteSessionFromStartToEnd(t *testing.T) {
	s := sdkServer()
	handler := streamable(s, false)
	deleted := make(chan string, 1)
	client, ended := bridged(t, proxy.Remote{Header: http.Header{"x-key": {"k"}}, URL: onLoopback(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/mcp" {
			http.Redirect(w, r, "/mcp/", http.StatusPermanentRedirect)
			return
		}
		if r.Header.Get("X-Key") != "k" {
			t.Errorf("a request came with %v", r.Header)
		}
		if r.Method == http.MethodDelete {
			deleted <- r.Header.Get("Mcp-Protocol-Version")
		}
		handler.ServeHTTP(w, r)
	})) + "/mcp"})

	// A script sends it all at once, and closes its output.
	client.say(greeting + "\n" + greeted + "\n" + call(1, "read", `{"n":9007199254740993}`))
	check(t, client.out.Close())
	client.hear(`"id":0`, "serverInfo")
	client.hear(`"id":1`, "9007199254740993")
	check(t, receive(t, ended))
	contains(t, receive(t, deleted), "2025-11-25")
}

func TestRemoteSessionIsRenewed(t *testing.T) {
	s := sdkServer()
	client, _ := bridged(t, proxy.Remote{URL: onLoopback(t, streamable(s, false))})
	client.say(greeting + "\n" + greeted + "\n" + call(1, "delete", `{}`))
	heard := client.hear() + client.hear()
	contains(t, heard, "serverInfo", "default_block")
	client.say(call(2, "read", `{}`))
	client.hear("ran {}")
	for session := range s.Sessions() {
		check(t, session.Close())
	}
	client.say(call(3, "read", `{}`) + "\n" + call(4, "read", `{}`))
	client.hear("ran {}")
	client.hear("ran {}")

	s.RemoveTools("read")
	client.hear("notifications/tools/list_changed") // on the new session's standing stream
}

func TestRemoteGetsTheHeadersOfTheNewRevision(t *testing.T) {
	client, _ := bridged(t, proxy.Remote{URL: onLoopback(t, streamable(sdkServer(), true))})
	// Nobody has listed the tools, so the proxy has to learn which header is wanted.
	for _, region := range []string{"north", "südwest", " padded "} {
		client.say(newCall(1, "read", `{"region":"`+region+`"}`))
		client.hear("ran {", region)
	}
}

func TestRemoteFailuresAnswerTheRequest(t *testing.T) {
	var elsewhere atomic.Int32
	other := onLoopback(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { elsewhere.Add(1) }))
	says := func(status int, body string, headers ...string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			for i := 0; i < len(headers); i += 2 {
				w.Header().Set(headers[i], headers[i+1])
			}
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		}
	}
	for want, handler := range map[string]http.HandlerFunc{
		`status 401 (Unauthorized): Basic realm=x`: says(401, "", "WWW-Authenticate", "Basic realm=x"),
		"status 404":              says(404, "no /key=secret here"),
		"status 202":              says(202, ""),
		`"code":-32022`:           says(400, `{"jsonrpc":"2.0","id":null,"error":{"code":-32022,"message":"no"}}`),
		"withheld":                says(200, "<p>hello</p>"),
		"limit of 10000 bytes":    says(200, result(1, `"`+strings.Repeat("x", 20_000)+`"`)),
		"ended without answering": says(200, ": bye\n\n", "Content-Type", "text/event-stream"),
		"its own origin":          says(307, "", "Location", other),
		"only a 307 or 308":       says(302, "", "Location", "/moved"),
		"HTTP+SSE":                says(200, "event: endpoint\ndata: /messages\n\n", "Content-Type", "text/event-stream"),
	} {
		client, _ := bridged(t, proxy.Remote{URL: onLoopback(t, handler) + "/key=secret"})
		client.say(call(1, "read", `{}`))
		if heard := client.hear(`"id":1,"error"`, want); strings.Contains(heard, "secret") {
			t.Errorf("the URL is in %s", heard)
		}
	}
	if elsewhere.Load() != 0 {
		t.Error("a redirect to another origin was followed")
	}
}

func TestRemoteCallIsWithdrawn(t *testing.T) {
	arrived, left := make(chan struct{}), make(chan struct{})
	client, _ := bridged(t, proxy.Remote{URL: onLoopback(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		close(arrived)
		<-r.Context().Done()
		close(left)
	}))})
	client.say(newCall(1, "read", `{}`))
	receive(t, arrived)
	client.say(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`)
	receive(t, left)
}

func TestRemoteStreamIsResumed(t *testing.T) {
	client, _ := bridged(t, proxy.Remote{URL: onLoopback(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		if r.Header.Get("Last-Event-Id") == "7" {
			fmt.Fprint(w, "data: {\"jsonrpc\":\"2.0\",\ndata: \"id\":1,\"result\":{}}\n\n")
		} else {
			fmt.Fprint(w, "id: 7\ndata: {\"jsonrpc\":\"2.0\",\"method\":\"notifications/progress\"}\n\n")
		}
	}))})
	client.say(call(1, "read", `{}`))
	client.hear("notifications/progress")
	client.hear(`"id":1,"result"`)
}

func TestListRemoteTools(t *testing.T) {
	for _, stateless := range []bool{false, true} {
		tools, err := proxy.ListRemoteTools(t.Context(), proxy.Remote{URL: onLoopback(t, streamable(sdkServer(), stateless))})
		if err != nil || len(tools) != 1 || tools[0].Name != "read" {
			t.Errorf("got %s, error %v", tools, err)
		}
	}
	_, err := proxy.ListRemoteTools(t.Context(), proxy.Remote{URL: onLoopback(t, http.NotFoundHandler())})
	contains(t, fmt.Sprint(err), "listing the server's tools: the MCP server answered with status 404")
}

func TestTheOldTransportIsRefusedByName(t *testing.T) {
	old := onLoopback(t, oldServer())
	if _, err := proxy.ListRemoteTools(t.Context(), proxy.Remote{URL: old}); !errors.Is(err, proxy.ErrOldTransport) {
		t.Errorf("listing: %v", err)
	}

	client, ended := bridged(t, proxy.Remote{URL: old})
	client.say(greeting)
	client.hear(`"id":0,"error"`, "HTTP+SSE")
	if err := receive(t, ended); !errors.Is(err, proxy.ErrOldTransport) {
		t.Errorf("on streams: %v", err)
	}

	front := must(proxy.New(newGuard(t, allowAll, toolgate.Options{}), proxy.Options{}).Handler(old, proxy.HTTPOptions{}))
	contains(t, post(front, greeting, "Accept", "application/json, text/event-stream").Body.String(), `"id":0,"error"`, "HTTP+SSE")
	w := bodiless(front, http.MethodGet, "/sse", "Accept", "text/event-stream")
	if w.Code != http.StatusBadGateway || !strings.Contains(w.Body.String(), "HTTP+SSE") {
		t.Errorf("an old client got %d %s", w.Code, w.Body)
	}
}
