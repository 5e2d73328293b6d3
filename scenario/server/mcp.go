package server

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/internal/wire"
)

// An arrival is what a transport has established about a request.
type arrival struct {
	caller
	// counted is set while the limiter's count of an HTTP request is not yet spent
	// on a call. Protocols before 2025-06-18 can send many calls in one request.
	counted *atomic.Bool
}

type arrivalKey struct{}

func (s *Server) newMCP() *mcp.Server {
	capabilities := &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}}
	if len(s.resources()) > 0 {
		capabilities.Resources = &mcp.ResourceCapabilities{}
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "decision-gate", Version: wire.Producer}, &mcp.ServerOptions{
		Instructions: "Decides from evidence whether a stage of work is finished. Call scenario_define, then scenario_start, " +
			"then scenario_next with a new trigger_id each time, until the run's status is completed.",
		// The SDK would promise log messages and changing lists, and let shared caches keep authenticated replies.
		Capabilities: capabilities,
		SetCacheable: func(_ context.Context, _ mcp.Request, c *mcp.Cacheable) { c.CacheScope = "private" },
	})
	server.AddReceivingMiddleware(s.auditUnlisted)
	for _, t := range s.listed() {
		input, output := t.schemas()
		// The raw form of AddTool keeps large integers and 1.0 as they were sent.
		server.AddTool(&mcp.Tool{
			Name: t.name, Description: t.description, InputSchema: input, OutputSchema: output,
			Annotations: &mcp.ToolAnnotations{ReadOnlyHint: t.readOnly},
		}, s.callMCP)
	}
	for _, p := range s.resources() {
		server.AddResource(&mcp.Resource{URI: p.uri, Name: p.Title, MIMEType: markdownType},
			func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
				return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{URI: p.uri, MIMEType: markdownType, Text: p.text}}}, nil
			})
	}
	return server
}

// auditUnlisted logs the calls that the SDK refuses itself, for a tool that it was not given.
func (s *Server) auditUnlisted(next mcp.MethodHandler) mcp.MethodHandler {
	listed := s.listed()
	return func(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
		if call, ok := req.(*mcp.CallToolRequest); ok && call.Params != nil &&
			!slices.ContainsFunc(listed, func(t tool) bool { return t.name == call.Params.Name }) {
			from, _ := ctx.Value(arrivalKey{}).(arrival)
			_ = s.record(ctx, "tool_call", from.caller, methodNotFound.errorf("not listed"), toolAttr(call.Params.Name)) // refused either way
		}
		return next(ctx, method, req)
	}
}

func (s *Server) callMCP(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	from, known := ctx.Value(arrivalKey{}).(arrival)
	if !known {
		return toolError(unauthenticated.errorf("the caller is not known")), nil
	}
	if from.counted == nil || !from.counted.Swap(false) {
		if f := s.limiter.enter(from.Subject, time.Now()); f != nil {
			return toolError(f), nil
		}
		defer s.limiter.leave()
	}
	c := &call{caller: from.caller, tool: req.Params.Name, arguments: req.Params.Arguments}
	result, f := s.run(ctx, c)
	if f != nil {
		return toolError(f), nil
	}
	content := []mcp.Content{&mcp.TextContent{Text: string(result)}}
	for _, warning := range c.warnings {
		content = append(content, &mcp.TextContent{Text: "warning: " + warning})
	}
	return &mcp.CallToolResult{Content: content, StructuredContent: result}, nil
}

func toolError(f *fault) *mcp.CallToolResult {
	return &mcp.CallToolResult{
		IsError: true, Content: []mcp.Content{&mcp.TextContent{Text: f.name + ": " + f.message}},
		Meta: mcp.Meta{"decision-gate/error": map[string]any{"code": f.code, "kind": f.name, "retryable": f.retryable()}},
	}
}
