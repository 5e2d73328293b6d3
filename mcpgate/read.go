package mcpgate

import (
	"context"
	"encoding/json"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// read passes on a request for a resource or a prompt, unless it is stopped or
// names a denied file.
func (m *middleware) read(ctx context.Context, method string, req mcp.Request) (mcp.Result, error) {
	read := govern.Read{Origin: govern.Origin{Identity: verifiedUser(req), Server: m.opts.Server, Dirs: m.dirs}, Method: method}
	session, _ := req.GetSession().(*mcp.ServerSession)
	if session != nil {
		read.Session = session.ID()
	}
	if m.opts.Identify != nil {
		// Identify takes a call, so it gets one with this request's session and headers.
		asCall := &mcp.CallToolRequest{Session: session, Params: &mcp.CallToolParamsRaw{Name: method}, Extra: req.GetExtra()}
		identity, err := m.opts.Identify(ctx, asCall)
		read.Identity = identity
		if err != nil {
			read.Identity = unidentified
		}
	}
	switch params := req.GetParams().(type) {
	case *mcp.ReadResourceParams:
		if params != nil {
			read.URI = params.URI
		}
	case *mcp.SubscribeParams:
		if params != nil {
			read.URI = params.URI
		}
	}
	if err := m.gate.Screen(ctx, read); err != nil {
		return nil, &jsonrpc.Error{Code: govern.CodeRefused, Message: err.Error()}
	}
	result, err := m.next(ctx, method, req)
	resource, _ := result.(*mcp.ReadResourceResult)
	if err != nil || resource == nil || !m.gate.RedactsResources() {
		return result, err
	}
	shown := *resource // the handler may keep its own
	shown.Contents, err = m.redacted(resource.Contents)
	if err != nil {
		return nil, &jsonrpc.Error{Code: govern.CodeRefused, Message: err.Error()}
	}
	return &shown, nil
}

func (m *middleware) redacted(contents []*mcp.ResourceContents) ([]*mcp.ResourceContents, error) {
	type resource struct {
		Contents []*mcp.ResourceContents `json:"contents"`
	}
	text, err := json.Marshal(resource{contents})
	if err != nil {
		return nil, err
	}
	text, err = m.gate.RedactResource(text)
	if err != nil {
		return nil, err
	}
	var shown resource
	err = json.Unmarshal(text, &shown)
	return shown.Contents, err
}
