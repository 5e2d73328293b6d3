package conformance_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/native"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAdapterOfDecideCall(t *testing.T) {
	conformance.Adapter(t, func(_ *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
		return func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
			d, err := guard.DecideCall(ctx, toolgate.Call{Tool: name, Args: args})
			if err != nil {
				return nil, err
			}
			if d.Verdict != gate.Allow {
				return nil, errors.New(d.String())
			}
			return tool(ctx, args)
		}
	})
}

func TestAdapterOfMiddleware(t *testing.T) {
	conformance.Adapter(t, func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
		server := mcp.NewServer(&mcp.Implementation{Name: "server"}, nil)
		server.AddReceivingMiddleware(mcpgate.Middleware(guard, mcpgate.Options{}))
		server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type":"object"}`)}, func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			result, err := tool(ctx, req.Params.Arguments)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: string(result)}}, IsError: err != nil}, nil
		})
		near, far := mcp.NewInMemoryTransports()
		served, err := server.Connect(t.Context(), far, nil)
		check(t, err)
		client, err := mcp.NewClient(&mcp.Implementation{Name: "client"}, nil).Connect(t.Context(), near, nil)
		check(t, err)
		t.Cleanup(func() { client.Close(); served.Close() })

		return func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
			result, err := client.CallTool(ctx, &mcp.CallToolParams{Name: name, Arguments: args})
			if err != nil {
				return nil, err
			}
			text := result.Content[0].(*mcp.TextContent).Text
			if result.IsError {
				return nil, errors.New(text)
			}
			return json.RawMessage(text), nil
		}
	})
}

func TestAdapterOfToolrun(t *testing.T) {
	conformance.Adapter(t, func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
		runtime, err := toolrun.New(toolrun.Options{Guard: guard, Native: native.Backend{}, Tools: []toolrun.Definition{{
			Name: name, Isolation: toolrun.IsolationNone,
			Func: func(ctx context.Context, call *toolrun.Call) (string, error) {
				result, err := tool(ctx, json.RawMessage(call.Input))
				return string(result), err
			},
		}}})
		check(t, err)
		t.Cleanup(func() { runtime.Close() })

		var requests atomic.Int64
		return func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
			response := runtime.Execute(ctx, toolrun.Request{RequestID: fmt.Sprint(requests.Add(1)), Tool: toolrun.ToolRef{Name: name}, InputRaw: string(args)})
			return json.RawMessage(response.Output.Result), response.Err()
		}
	})
}
