package mcpserver_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/mcpserver"
	"github.com/toolgate/toolgate/toolrun/native"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

func echo(_ context.Context, call *toolrun.Call) (string, error) {
	return call.Tool.Namespace + " " + call.Input, nil
}

func connect(ctx context.Context, server *mcp.Server) *mcp.ClientSession {
	near, far := mcp.NewInMemoryTransports()
	must(server.Connect(ctx, far, nil))
	return must(mcp.NewClient(&mcp.Implementation{Name: "client"}, nil).Connect(ctx, near, nil))
}

func Example() {
	ctx := context.Background()
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte("default_verdict: allow"))), toolgate.Options{}))
	defer guard.Close()
	runtime := must(toolrun.New(toolrun.Options{Guard: guard, Native: native.Backend{}, Tools: []toolrun.Definition{{Name: "echo", Func: echo}}}))
	defer runtime.Close()

	server := must(mcpserver.New(runtime, mcpserver.Options{}))

	// A program would now call server.Run(ctx, &mcp.StdioTransport{}).
	client := connect(ctx, server)
	defer client.Close()
	result := must(client.CallTool(ctx, &mcp.CallToolParams{Name: "echo", Arguments: map[string]int{"n": 1}}))
	fmt.Println(result.Content[0].(*mcp.TextContent).Text)
	// Output: default {"n":1}
}

func TestCalls(t *testing.T) {
	const policy = `
default_verdict: allow
rules:
  - {name: no-writes, effect: block, match: {capabilities: [fs.write]}}
  - {name: not-after-echo, effect: block, match: {tool_names: [later], after_tools: [echo]}}`
	runtime := runtest.Runtime(t, toolrun.Options{Guard: runtest.Guard(t, policy, toolgate.Options{}), Native: native.Backend{}},
		toolrun.Definition{Name: "echo", Namespace: "a", Func: echo},
		toolrun.Definition{Name: "echo", Namespace: "b", Func: echo},
		toolrun.Definition{Name: "plain text", Func: echo, InputSchema: []byte(`{"type":"string"}`)},
		toolrun.Definition{Name: "write", Func: echo, Capabilities: []string{"fs.write"}},
		toolrun.Definition{Name: "later", Func: echo},
		toolrun.Definition{Name: "risky", Func: echo, Risk: "high"},
		toolrun.Definition{Name: "remote", Type: "mcp"})
	client := connect(t.Context(), must(mcpserver.New(runtime, mcpserver.Options{})))
	defer client.Close()

	var names []string
	for _, tool := range must(client.ListTools(t.Context(), nil)).Tools {
		names = append(names, tool.Name)
	}
	if want := []string{"a__echo", "b__echo", "later", "plain_text", "risky", "write"}; !slices.Equal(names, want) {
		t.Errorf("the tools are %v", names)
	}
	for _, c := range []struct{ tool, arguments, want string }{
		{"later", `null`, "false default {}"},
		{"b__echo", `{"n":9007199254740993}`, `false b {"n":9007199254740993}`},
		{"later", `{}`, "true permission_denied"},
		{"plain_text", `{"input":"hello"}`, "false default hello"},
		{"plain_text", `{}`, "true the arguments must have"},
		{"a__echo", `[1]`, "true the arguments must be an object"},
		{"a__echo", `{"n":1,"n":2}`, "true invalid_input"},
		{"write", `{}`, "true permission_denied"},
		{"risky", `{}`, "true isolation_unavailable"},
	} {
		result := must(client.CallTool(t.Context(), &mcp.CallToolParams{Name: c.tool, Arguments: json.RawMessage(c.arguments)}))
		if got := fmt.Sprint(result.IsError, " ", result.Content[0].(*mcp.TextContent).Text); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s %s: %s", c.tool, c.arguments, got)
		}
	}
}

func TestARuleOnTextCannotBePassedWithAnObject(t *testing.T) {
	const policy = `
default_verdict: allow
rules: [{name: no-drop, effect: block, match: {args: {/input: {matches: drop}}}}]`
	runtime := runtest.Runtime(t, toolrun.Options{Guard: runtest.Guard(t, policy, toolgate.Options{}), Native: native.Backend{}},
		toolrun.Definition{Name: "query", Func: echo, InputSchema: []byte(`{"type":"string"}`)})
	client := connect(t.Context(), must(mcpserver.New(runtime, mcpserver.Options{})))
	defer client.Close()
	for input, refused := range map[string]bool{
		`"drop"`:                     true,
		`{"a":"drop"}`:               true,
		`"{\"a\":\"drop\"}"`:         true,
		`"\u00a0{\n\"a\":\"drop\"}"`: true,
		`"{ viewer { name } }"`:      false,
	} {
		result := must(client.CallTool(t.Context(), &mcp.CallToolParams{Name: "query", Arguments: json.RawMessage(`{"input":` + input + `}`)}))
		if result.IsError != refused {
			t.Errorf("%s: %s", input, result.Content[0].(*mcp.TextContent).Text)
		}
	}
}

func TestAWrappedSchemaKeepsItsReferences(t *testing.T) {
	schema := []byte(`{"type":"array","items":{"$ref":"#/$defs/word"},"$defs":{"word":{"type":"string"}}}`)
	runtime := runtest.Runtime(t, toolrun.Options{}, toolrun.Definition{Name: "list", Func: echo, InputSchema: schema})
	client := connect(t.Context(), must(mcpserver.New(runtime, mcpserver.Options{})))
	defer client.Close()
	got := must(json.Marshal(must(client.ListTools(t.Context(), nil)).Tools[0].InputSchema))
	const want = `{"$defs":{"word":{"type":"string"}},"properties":{"input":{"items":{"$ref":"#/$defs/word"},"type":"array"}},"required":["input"],"type":"object"}`
	if string(got) != want {
		t.Errorf("the schema is %s", got)
	}
}

func TestToolsThatCannotBeServed(t *testing.T) {
	for want, tools := range map[string][]toolrun.Definition{
		"there is no tool": {{Name: "remote", Type: "grpc"}},
		"rename one":       {{Name: "a b"}, {Name: "a_b"}},
		"input_schema":     {{Name: "a", InputSchema: []byte(`{"properties":{"p":{"type":"object","x-mcp-header":"P"}}}`)}},
	} {
		_, err := mcpserver.New(runtest.Runtime(t, toolrun.Options{}, tools...), mcpserver.Options{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
