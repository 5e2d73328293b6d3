// Package mcpserver offers the tools of a [toolrun.Runtime] to MCP clients.
//
// Each call goes through [toolrun.Runtime.Execute], so the runtime's Guard decides
// it and the tool runs in its own isolation. Add no other gate to the server: the
// call would be judged and counted twice.
package mcpserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/toolrun"
)

// Options configure a server. The zero value works.
type Options struct {
	// Session names the session of every call. Unless given, each connection is one.
	Session string
	// Logger gets the tools that are left out, and calls that fail, without their
	// arguments. With nil, nothing is logged.
	Logger *slog.Logger
}

type server struct {
	runtime *toolrun.Runtime
	opts    Options
	id      string // sets this server's sessions apart from another's in the same store
}

// New returns a server with each tool of a type that can be run. The caller is the
// user that the SDK's auth.RequireBearerToken verified, or else the Guard's Identity.
func New(runtime *toolrun.Runtime, opts Options) (*mcp.Server, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	s := &server{runtime: runtime, opts: opts, id: rand.Text()}
	offers, err := offersOf(s.runnable())
	if err != nil {
		return nil, err
	}
	if len(offers) == 0 {
		return nil, errors.New("there is no tool of a type that can be run: http, external or wasm")
	}
	served := mcp.NewServer(&mcp.Implementation{Name: "toolgate", Version: wire.Producer}, &mcp.ServerOptions{
		Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}},
	})
	for _, o := range offers {
		if err := s.add(served, o); err != nil {
			return nil, err
		}
	}
	return served, nil
}

func (s *server) runnable() (tools []toolrun.Definition) {
	for _, tool := range s.runtime.Tools() {
		switch tool.Type {
		case toolrun.TypeHTTP, toolrun.TypeExternal, toolrun.TypeWasm:
			tools = append(tools, tool)
		default:
			s.opts.Logger.Warn("a tool is left out, since no backend runs its type", "tool", tool.Name, "type", tool.Type)
		}
	}
	return tools
}

func (s *server) add(served *mcp.Server, o offer) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // the SDK's way to refuse a schema
			err = fmt.Errorf("the tool %q: input_schema: %v", o.tool.Name, cause)
		}
	}()
	served.AddTool(o.listing(), func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return s.call(ctx, o, req), nil
	})
	return nil
}

func (s *server) call(ctx context.Context, o offer, req *mcp.CallToolRequest) *mcp.CallToolResult {
	input, err := o.input(req.Params.Arguments)
	if err != nil {
		return failed(err.Error())
	}
	request := toolrun.Request{
		RequestID: rand.Text(),
		Namespace: o.tool.Namespace,
		Tool:      toolrun.ToolRef{Name: o.tool.Name},
		InputRaw:  input,
	}
	if req.Extra != nil && req.Extra.TokenInfo != nil {
		request.Agent = req.Extra.TokenInfo.UserID
	}
	session := cmp.Or(s.opts.Session, s.id+req.Session.ID())
	resp := s.runtime.Execute(ctx, request, toolgate.WithSession(session))
	if resp.Error != nil {
		s.opts.Logger.Warn("a call failed", "tool", o.name, "code", resp.Error.Code, "approval_id", resp.Error.Details["approval_id"])
		return failed(explain(resp.Error))
	}
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: resp.Output.Result}}}
}

func failed(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{IsError: true, Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

// explain tells a model what went wrong, and what it can do next.
func explain(e *toolrun.Error) string {
	text := fmt.Sprintf("%s: %s", e.Code, e.Message)
	switch {
	case e.Code == toolrun.CodeApprovalPending && e.Details["approval_id"] != "":
		return text + "\nA person must approve request " + e.Details["approval_id"] + ". Tell the user, and make exactly the same call again once they have."
	case e.Code == toolrun.CodePermissionDenied || e.Code == toolrun.CodeApprovalDenied:
		return text + "\nDo not try to get around this; keep within it, or tell the user."
	case e.Retryable:
		return text + "\nThe same call may work later."
	}
	return text
}
