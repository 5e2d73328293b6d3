package mcppeers

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"testing"

	markclient "github.com/mark3labs/mcp-go/client"
	marktransport "github.com/mark3labs/mcp-go/client/transport"
	mark "github.com/mark3labs/mcp-go/mcp"
	markserver "github.com/mark3labs/mcp-go/server"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const newRevision = "2026-07-28"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A server has the tools echo, pay and wipe, which say that they ran, and ask,
// which asks the user for a colour and returns it.
type server interface {
	serveStdio(ctx context.Context, in io.ReadCloser, out io.WriteCloser)
	handler(revision string) http.Handler
}

var (
	plainTools   = []string{"echo", "pay", "wipe"}
	anyObject    = json.RawMessage(`{"type":"object"}`)
	colourSchema = map[string]any{"type": "object", "properties": map[string]any{"colour": map[string]any{"type": "string"}}}
)

type officialServer struct{ *mcp.Server }

func newOfficialServer() server {
	s := mcp.NewServer(&mcp.Implementation{Name: "official"}, nil)
	say := func(text string) *mcp.CallToolResult {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
	}
	for _, name := range plainTools {
		s.AddTool(&mcp.Tool{Name: name, InputSchema: anyObject}, func(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return say("ran " + string(req.Params.Arguments) + req.Params.RequestState), nil
		})
	}
	s.AddTool(&mcp.Tool{Name: "ask", InputSchema: anyObject}, func(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if reply, ok := req.Params.InputResponses["q"].(*mcp.ElicitResult); ok {
			return say(fmt.Sprint(reply.Content)), nil
		}
		return &mcp.CallToolResult{RequestState: "s", InputRequests: mcp.InputRequestMap{"q": &mcp.ElicitParams{Message: "colour?", RequestedSchema: colourSchema}}}, nil
	})
	return officialServer{s}
}

func (s officialServer) serveStdio(ctx context.Context, in io.ReadCloser, out io.WriteCloser) {
	_ = s.Run(ctx, &mcp.IOTransport{Reader: in, Writer: out})
}

func (s officialServer) handler(revision string) http.Handler {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.Server }, &mcp.StreamableHTTPOptions{Stateless: revision == newRevision})
}

type markServer struct{ *markserver.MCPServer }

func newMarkServer() server {
	s := markserver.NewMCPServer("mark3labs", "1", markserver.WithElicitation())
	for _, name := range plainTools {
		s.AddTool(mark.NewTool(name), func(_ context.Context, req mark.CallToolRequest) (*mark.CallToolResult, error) {
			return mark.NewToolResultText("ran " + string(must(json.Marshal(req.Params.Arguments))) + req.Params.RequestState), nil
		})
	}
	s.AddTool(mark.NewTool("ask"), func(_ context.Context, req mark.CallToolRequest) (*mark.CallToolResult, error) {
		if reply := markserver.ElicitationResponse(req.Params.InputResponses, "q"); reply != nil {
			return mark.NewToolResultText(fmt.Sprint(reply.Content)), nil
		}
		return markserver.NewInputRequestBuilder("s").Elicit("q", mark.ElicitationParams{Message: "colour?", RequestedSchema: colourSchema}).ToolResult(), nil
	})
	return markServer{s}
}

func (s markServer) serveStdio(ctx context.Context, in io.ReadCloser, out io.WriteCloser) {
	_ = markserver.NewStdioServer(s.MCPServer).Listen(ctx, in, out)
}

func (s markServer) handler(string) http.Handler {
	return markserver.NewStreamableHTTPServer(s.MCPServer)
}

// An endpoint is where a client finds the proxy: at a URL, or on two streams.
type endpoint struct {
	url string
	in  io.ReadCloser
	out io.WriteCloser
}

func overStdio(t *testing.T, p *proxy.Proxy, s server, _ string) endpoint {
	clientIn, toClient := io.Pipe()
	fromClient, clientOut := io.Pipe()
	serverIn, toServer := io.Pipe()
	fromServer, serverOut := io.Pipe()
	go s.serveStdio(t.Context(), serverIn, serverOut)
	go p.Relay(t.Context(), proxy.Conn{From: fromClient, To: toClient}, proxy.Conn{From: fromServer, To: toServer}) //nolint:errcheck // it ends with the test
	return endpoint{in: clientIn, out: clientOut}
}

func overHTTP(t *testing.T, p *proxy.Proxy, s server, revision string) endpoint {
	return endpoint{url: serveHTTP(t, must(p.Handler(serveHTTP(t, s.handler(revision)), proxy.HTTPOptions{})))}
}

func fromStdioToHTTP(t *testing.T, p *proxy.Proxy, s server, revision string) endpoint {
	clientIn, toClient := io.Pipe()
	fromClient, clientOut := io.Pipe()
	remote := proxy.Remote{URL: serveHTTP(t, s.handler(revision))}
	go p.RunRemote(t.Context(), proxy.Conn{From: fromClient, To: toClient}, remote) //nolint:errcheck // it ends with the test
	return endpoint{in: clientIn, out: clientOut}
}

// A user answers a form with an action and content.
type user func(message string) (string, map[string]any)

// A client calls a tool, and returns the result's text and its error flag.
type client func(ctx context.Context, tool, args string) (text string, isError bool, err error)

func officialClient(t *testing.T, at endpoint, revision string, u user) client {
	var transport mcp.Transport = &mcp.IOTransport{Reader: at.in, Writer: at.out}
	if at.url != "" {
		transport = &mcp.StreamableClientTransport{Endpoint: at.url}
	}
	return connectOfficial(t, transport, revision, u)
}

// connectOfficial settles on any revision if it is given none.
func connectOfficial(t *testing.T, transport mcp.Transport, revision string, u user) client {
	session := must(mcp.NewClient(&mcp.Implementation{Name: "official"}, &mcp.ClientOptions{
		ElicitationHandler: func(_ context.Context, req *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			action, content := u(req.Params.Message)
			return &mcp.ElicitResult{Action: action, Content: content}, nil
		},
	}).Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision}))
	t.Cleanup(func() { session.Close() })
	if got := session.InitializeResult().ProtocolVersion; got != revision && revision != "" {
		t.Fatalf("the peers settled on %s", got)
	}
	return func(ctx context.Context, tool, args string) (string, bool, error) {
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage(args)})
		if err != nil {
			return "", false, err
		}
		return result.Content[0].(*mcp.TextContent).Text, result.IsError, nil
	}
}

func (u user) Elicit(_ context.Context, req mark.ElicitationRequest) (*mark.ElicitationResult, error) {
	action, content := u(req.Params.Message)
	return &mark.ElicitationResult{ElicitationResponse: mark.ElicitationResponse{Action: mark.ElicitationResponseAction(action), Content: content}}, nil
}

func markClient(t *testing.T, at endpoint, revision string, u user) client {
	var transport marktransport.Interface = marktransport.NewIO(at.in, at.out, nil)
	if at.url != "" && revision == newRevision {
		transport = must(marktransport.NewStreamableHTTP(at.url))
	} else if at.url != "" { // its server asks on the standing stream, which only old revisions have
		transport = must(marktransport.NewStreamableHTTP(at.url, marktransport.WithContinuousListening())) //nolint:staticcheck // old revisions are the point
	}
	c := markclient.NewClient(transport, markclient.WithElicitationHandler(u), markclient.WithProtocolVersion(revision))
	if err := c.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	greeting := must(c.Initialize(t.Context(), mark.InitializeRequest{Params: mark.InitializeParams{ProtocolVersion: revision, ClientInfo: mark.Implementation{Name: "mark3labs"}}}))
	if greeting.ProtocolVersion != revision {
		t.Fatalf("the peers settled on %s", greeting.ProtocolVersion)
	}
	return func(ctx context.Context, tool, args string) (string, bool, error) {
		result, err := c.CallTool(ctx, mark.CallToolRequest{Params: mark.CallToolParams{Name: tool, Arguments: json.RawMessage(args)}})
		if err != nil {
			return "", false, err
		}
		return result.Content[0].(mark.TextContent).Text, result.IsError, nil
	}
}
