package server

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// This file is the plain wire: JSON-RPC 2.0 with MCP's method names, no
// handshake, and results in a content block of type "json".

type object = map[string]any

type rpcRequest struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Method  string          `json:"method"`
	Params  json.RawMessage `json:"params"`
}

// answer returns the reply to one message, and its HTTP status.
func (s *Server) answer(ctx context.Context, from caller, message []byte) (reply []byte, status int) {
	if len(message) > s.cfg.Server.bodyLimit("") && !isImport(message) {
		f := s.tooLarge("")
		_ = s.record(ctx, "request_refused", from, f) // refused either way
		return failure(nil, f)
	}
	var req rpcRequest
	if err := canon.Unmarshal(message, &req); err != nil {
		return failure(nil, invalidRequest.errorf("the request is not one strict JSON object: %v", err))
	}
	if req.Version != "2.0" || document.IsNull(req.ID) {
		return failure(req.ID, invalidRequest.errorf(`a request needs "jsonrpc": "2.0" and an id`))
	}
	result, f := s.dispatch(ctx, from, req)
	if f != nil {
		return failure(req.ID, f)
	}
	reply, err := document.Marshal(object{"jsonrpc": "2.0", "id": req.ID, "result": result})
	if err != nil {
		return failure(req.ID, faultOf(err))
	}
	return reply, http.StatusOK
}

func isImport(message []byte) bool {
	var req struct{ Params struct{ Name string } }
	return json.Unmarshal(message, &req) == nil && req.Params.Name == importTool
}

func failure(id json.RawMessage, f *fault) (reply []byte, status int) {
	data := object{"kind": f.name, "retryable": f.retryable(), "request_id": nil}
	if !document.IsNull(id) {
		data["request_id"] = string(id)
	}
	if f.retryAfter > 0 {
		data["retry_after_ms"] = int64((f.retryAfter + time.Millisecond - 1) / time.Millisecond)
	}
	reply, _ = document.Marshal(object{ // the id was parsed, and the message is made valid
		"jsonrpc": "2.0", "id": id, "error": object{"code": f.code, "message": strings.ToValidUTF8(f.message, "?"), "data": data},
	})
	return reply, f.status
}

func (s *Server) dispatch(ctx context.Context, from caller, req rpcRequest) (object, *fault) {
	var params struct {
		Name      string          `json:"name"`
		Arguments json.RawMessage `json:"arguments"`
		URI       string          `json:"uri"`
	}
	if !document.IsNull(req.Params) {
		if err := canon.Unmarshal(req.Params, &params); err != nil {
			return nil, invalidParams.errorf("params: %v", err)
		}
	}
	var items []object
	switch req.Method {
	case "tools/call":
		result, f := s.run(ctx, &call{caller: from, tool: params.Name, arguments: params.Arguments})
		return object{"content": []object{{"type": "json", "json": result}}}, f
	case "tools/list":
		for _, t := range s.listed() {
			input, output := t.schemas()
			items = append(items, object{"name": t.name, "description": t.description, "input_schema": input, "output_schema": output})
		}
		return object{"tools": items}, nil
	case "resources/list":
		for _, p := range s.resources() {
			items = append(items, object{"uri": p.uri, "name": p.Title, "description": p.Title, "mimeType": markdownType})
		}
		return object{"resources": items}, nil
	case "resources/read":
		for _, p := range s.resources() {
			if p.uri == params.URI {
				return object{"contents": []object{{"uri": p.uri, "mimeType": markdownType, "text": p.text}}}, nil
			}
		}
		return nil, invalidParams.errorf("no resource has the URI %.200q", params.URI)
	}
	return nil, methodNotFound.errorf("this wire has no method %.100q; standard MCP is at /mcp", req.Method)
}
