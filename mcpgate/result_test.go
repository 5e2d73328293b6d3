package mcpgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

const redacting = `
default_verdict: allow
result: {redact: {keys: [ssn, type], pointers: [/pay], patterns: ['\d{3}-\d{4}']}}`

func (r *rig) addLeakyTools() {
	const record = `{"pay":7,"ssn":"x","tel":"555-0100"}`
	r.tool("get", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		result := textResult(record)
		result.StructuredContent = json.RawMessage(record)
		return result, nil
	})
	r.tool("fail", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		result := textResult("555-0100 is busy")
		result.IsError = true
		return result, nil
	})
	r.tool("break", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return nil, &jsonrpc.Error{Code: 42, Message: "555-0100 is gone", Data: json.RawMessage(`["555-0100"]`)}
	})
}

func TestTheClientSeesOnlyWhatTheRulesLeave(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.addLeakyTools()
		r.plain("read")
		r.connect(redacting)

		const want = `{"pay":"[REDACTED]","ssn":"[REDACTED]","tel":"[REDACTED]"}`
		result := r.call("get", `{}`)
		r.wantText(result, want)
		if got := string(must(json.Marshal(result.StructuredContent))); got != want {
			r.Errorf("the structured part is %s", got)
		}
		r.wantRefusal(r.call("fail", `{}`), "[REDACTED] is busy")
		r.wantText(r.call("read", `{}`), "ran")

		_, err := r.session.CallTool(r.Context(), params("break", `{}`))
		wire, _ := errors.AsType[*jsonrpc.Error](err)
		if wire == nil || wire.Code != 42 || wire.Message != "[REDACTED] is gone" || strings.Contains(string(wire.Data), "555") {
			r.Errorf("the error is %#v", wire)
		}
	})
}

func TestShadowModeRedactsNothing(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Shadow = true
		r.addLeakyTools()
		r.connect(redacting)
		r.wantText(r.call("get", `{}`), `{"pay":7,"ssn":"x","tel":"555-0100"}`)
	})
}

func TestACallThatComesAgainSpendsOnce(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.clientOptions.ElicitationHandler = func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"colour": "red"}}, nil
		}
		r.tool("ask", r.asking)
		r.connect(`
budgets: {b: {max: 2}}
rules: [{name: twice, effect: allow, spend: [{budget: b}], result: {redact: {keys: [type, colour], patterns: [mine]}}}]`)
		r.wantText(r.call("ask", `{}`), "[REDACTED]1red")
		r.wantText(r.call("ask", `{}`), "[REDACTED]1red")
		r.wantRefusal(r.call("ask", `{}`), "budget_exceeded")
	})
}

func TestACallThatComesAgainIsRememberedOnce(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.clientOptions.ElicitationHandler = func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"colour": "red"}}, nil
		}
		r.tool("ask", r.asking)
		r.plain("next")
		r.connect(`
default_verdict: block
tools: {ask: {remember: {said: /result}, labels: [asked]}}
rules:
  - {name: once, effect: allow, match: {tool_names: [ask]}, require: [{expr: 'size(started.ask) == 0 && labels == []'}]}
  - {name: next, effect: allow, match: {labels: [asked], tool_names: [next], when: 'started.ask.map(a, a.said) == ["mine1red"]'}}`)
		r.wantText(r.call("ask", `{}`), "mine1red")
		r.wantText(r.call("next", `{}`), "ran")
		r.wantRefusal(r.call("ask", `{}`), "requirement_not_met")
	})
}
