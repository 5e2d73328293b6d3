// Package mcpgate puts a [toolgate.Guard] in front of the tools of an MCP server.
//
// For a server built on the official Go SDK, add [Middleware]. For any other
// server, use the subpackage proxy, or the mcp-proxy command that is built on it.
//
// A refused call is answered with a tool result that has isError and says what
// the model can do next. A call that needs approval is put to the client's user
// if the client offers elicitation, and otherwise to the Guard's Approver.
package mcpgate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// Options configures [Middleware]. The zero value works.
type Options struct {
	// Identify returns who makes a call; an error blocks it. The default is the
	// UserID that the SDK's auth.RequireBearerToken verified. With "" the caller is
	// the Guard's Identity. Nothing that a client says of itself is ever used. For a
	// resource or a prompt it gets a call that is named after the method.
	Identify func(ctx context.Context, req *mcp.CallToolRequest) (string, error)
	// CallOptions returns what else the host vouches for about a call.
	CallOptions func(ctx context.Context, req *mcp.CallToolRequest) []toolgate.CallOption
	// Server names this server to the policy's match.servers and mcp_trust, to whoever
	// approves, and in the evidence.
	Server intent.Server
	// NoElicitation keeps the client's user from approving calls, and leaves that
	// to the Guard's Approver.
	NoElicitation bool
	// Logger gets refusals and faults, without arguments. With nil, nothing is logged.
	Logger *slog.Logger
}

// Middleware governs every tool call of a server, on every revision of the
// protocol. It also holds resources and prompts to the Guard's stops, and a file:
// resource to the policy's path denylists:
//
//	server.AddReceivingMiddleware(mcpgate.Middleware(guard, mcpgate.Options{}))
//
// Add it before any middleware that changes calls: what is added later runs
// earlier, so the call is judged as the tool will get it.
func Middleware(guard *toolgate.Guard, opts Options) mcp.Middleware {
	gate := &govern.Gate{Guard: guard, NoElicitation: opts.NoElicitation, Log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))}
	return func(next mcp.MethodHandler) mcp.MethodHandler {
		m := &middleware{gate: gate, opts: opts, next: next, dirs: govern.LocalDirs(guard)}
		return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
			switch {
			case method == methodList:
				return m.listTools(ctx, req)
			case slices.Contains(govern.ReadMethods, method):
				return m.read(ctx, method, req)
			case method != methodCall:
				return next(ctx, method, req)
			}
			call, ok := req.(*mcp.CallToolRequest)
			if !ok || call.Params == nil {
				return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: "tools/call needs params"}
			}
			return m.callTool(ctx, call)
		}
	}
}

const (
	methodCall = "tools/call"
	methodList = "tools/list"
	// unidentified stands for a caller whom Options.Identify could not name.
	unidentified = "unidentified"
)

type middleware struct {
	gate *govern.Gate
	opts Options
	next mcp.MethodHandler
	dirs []string
}

func (m *middleware) callTool(ctx context.Context, req *mcp.CallToolRequest) (mcp.Result, error) {
	call, err := m.describe(ctx, req)
	if err != nil {
		return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: err.Error()}
	}
	var ran run
	reply, err := m.gate.Do(ctx, call, func(ctx context.Context, allowed govern.Allowed) (json.RawMessage, error) {
		judged, err := withParams(req, allowed)
		if err != nil {
			return nil, err
		}
		ran.result, ran.err = m.next(ctx, methodCall, judged)
		return ran.report(ctx, allowed)
	})
	switch {
	case reply.Own != nil:
		return decodeResult(reply.Own)
	case ran.checked:
		return ran.replacedBy(reply.Checked, err)
	case ran.result == nil || ran.err != nil:
		return nil, err
	}
	return ran.result, nil
}

func (m *middleware) describe(ctx context.Context, req *mcp.CallToolRequest) (c govern.Call, err error) {
	p := req.Params
	c = govern.Call{Tool: p.Name, Rounds: govern.HasRounds(req.ProtocolVersion()), Client: client{req.Session, p}}
	c.Origin = govern.Origin{Server: m.opts.Server, Dirs: m.dirs}
	c.Args, c.State = p.Arguments, p.RequestState
	if p.InputResponses != nil {
		c.Responses, err = json.Marshal(p.InputResponses)
	}
	if err := cmp.Or(err, govern.CheckName(p.Name)); err != nil {
		return c, err
	}
	if err := govern.CheckArguments(p.Arguments); err != nil {
		c.Malformed = &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: err.Error()}
	}
	if req.Session != nil {
		c.Session, c.CanElicit = req.Session.ID(), showsForms(req.ClientCapabilities())
	}
	if m.opts.CallOptions != nil {
		c.Options = slices.Clone(m.opts.CallOptions(ctx, req))
	}
	c.Identity, err = m.identify(ctx, req)
	if err != nil {
		m.gate.Log.Warn("the caller could not be identified", "error", err)
		c.Identity = unidentified
		c.Options = append(c.Options, toolgate.WithRefusal("caller_unidentified", "the server could not tell who makes the call"))
	}
	if m.gate.Guard.Policy().UsesHints() {
		definition, err := m.definition(ctx, req)
		c.Options = append(c.Options, toolgate.WithHints(govern.Hints(definition)))
		if err != nil {
			m.gate.Log.Warn("the tools could not be listed", "error", err)
			c.Options = append(c.Options, toolgate.WithRefusal("tool_definition_unavailable", "the server did not list its tools"))
		}
	}
	return c, nil
}

func (m *middleware) identify(ctx context.Context, req *mcp.CallToolRequest) (string, error) {
	if m.opts.Identify != nil {
		return m.opts.Identify(ctx, req)
	}
	return verifiedUser(req), nil
}

// verifiedUser returns whose bearer token came with a request, or "".
func verifiedUser(req mcp.Request) string {
	extra := req.GetExtra()
	if extra == nil || extra.TokenInfo == nil {
		return ""
	}
	return extra.TokenInfo.UserID
}

// definition returns the called tool as the server lists it now, or nil.
func (m *middleware) definition(ctx context.Context, req *mcp.CallToolRequest) (json.RawMessage, error) {
	for cursor := ""; ; {
		got, err := m.next(ctx, methodList, &mcp.ListToolsRequest{Session: req.Session, Params: &mcp.ListToolsParams{Cursor: cursor}, Extra: req.Extra})
		page, ok := got.(*mcp.ListToolsResult)
		if err != nil || !ok || page == nil {
			return nil, cmp.Or(err, fmt.Errorf("tools/list gave a %T", got))
		}
		if i := slices.IndexFunc(page.Tools, func(t *mcp.Tool) bool { return t.Name == req.Params.Name }); i >= 0 {
			return json.Marshal(mcp.Tool{Annotations: page.Tools[i].Annotations})
		}
		if page.NextCursor == "" || page.NextCursor == cursor {
			return nil, nil
		}
		cursor = page.NextCursor
	}
}

// withParams returns the request with the params that were judged.
func withParams(req *mcp.CallToolRequest, allowed govern.Allowed) (*mcp.CallToolRequest, error) {
	judged, params := *req, *req.Params
	judged.Params, params.Arguments = &params, allowed.Args
	if !allowed.Changed {
		return &judged, nil
	}
	if params.RequestState, params.InputResponses = allowed.State, nil; allowed.Responses == nil {
		return &judged, nil
	}
	return &judged, json.Unmarshal(allowed.Responses, &params.InputResponses)
}

// showsForms takes a client that names no mode for one that predates URL mode.
func showsForms(c *mcp.ClientCapabilities) bool {
	return c != nil && c.Elicitation != nil && (c.Elicitation.Form != nil || c.Elicitation.URL == nil)
}

// A client is the other end of one of the SDK's sessions.
type client struct {
	session *mcp.ServerSession
	call    *mcp.CallToolParamsRaw
}

// Waiting has nothing to do, since the SDK runs each call on a goroutine of its own.
func (client) Waiting() {}

func (c client) Progress(ctx context.Context, progress float64, message string) {
	token := c.call.GetProgressToken()
	if token == nil || c.session == nil {
		return
	}
	// A client that has gone needs no notice.
	_ = c.session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: token, Progress: progress, Message: message})
}

func (c client) Elicit(ctx context.Context, form json.RawMessage) (json.RawMessage, error) {
	params := new(mcp.ElicitParams)
	if err := json.Unmarshal(form, params); err != nil {
		return nil, err
	}
	reply, err := c.session.Elicit(ctx, params)
	if err != nil || reply == nil {
		return nil, cmp.Or(err, errors.New("the client sent no result"))
	}
	return json.Marshal(reply)
}
