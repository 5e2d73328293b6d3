package agentrun

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
)

// A ToolCall is one use of a tool.
type ToolCall struct {
	// ID names the call. The host makes it, whatever id a model gave.
	ID ID `json:"id"`
	// Name is the tool's.
	Name string `json:"name"`
	// Args is a JSON object.
	Args json.RawMessage `json:"args"`
}

// A ToolResult is what came of a call.
type ToolResult struct {
	// OK says that it ran and succeeded.
	OK bool `json:"ok"`
	// Output is what it gave.
	Output string `json:"output,omitempty"`
}

// A ToolFailure says why a call failed.
type ToolFailure struct {
	// Message is the cause.
	Message string `json:"message"`
}

// A ToolDecision is the Guard's answer to a call.
type ToolDecision struct {
	// Verdict is the answer.
	Verdict gate.Verdict `json:"verdict"`
	// Reasons are its reason codes.
	Reasons []gate.Reason `json:"reasons,omitempty"`
	// TraceID names its signed trace.
	TraceID string `json:"traceId"`
}

// CallLine returns the line of a reply that calls a host tool. args must encode
// as a JSON object.
func CallLine(tool string, args any) string {
	return `{"tool_call":{"name":` + jsonText(tool) + `,"args":` + jsonText(args) + `}}`
}

// splitReply takes the tool calls, each a whole line, out of a reply.
func splitReply(reply string) (text string, calls []ToolCall) {
	var rest strings.Builder
	for line := range strings.Lines(reply) {
		if call, ok := parseCallLine(strings.TrimSpace(line)); ok {
			calls = append(calls, call)
		} else {
			rest.WriteString(line)
		}
	}
	return strings.TrimSpace(rest.String()), calls
}

func parseCallLine(line string) (ToolCall, bool) {
	if !strings.HasPrefix(line, "{") {
		return ToolCall{}, false
	}
	type call struct {
		Name   string          `json:"name"`
		Args   json.RawMessage `json:"args"`
		Params json.RawMessage `json:"params"`
	}
	var wrapper struct {
		Snake *call `json:"tool_call"`
		Camel *call `json:"toolCall"`
	}
	if json.Unmarshal([]byte(line), &wrapper) != nil {
		return ToolCall{}, false
	}
	c := cmp.Or(wrapper.Snake, wrapper.Camel)
	if c == nil || strings.TrimSpace(c.Name) == "" {
		return ToolCall{}, false
	}
	if c.Args == nil {
		c.Args = c.Params
	}
	return ToolCall{ID: newID(), Name: strings.TrimSpace(c.Name), Args: c.Args}, isObject(c.Args)
}

// isObject reports whether raw is a JSON object that fits in an event. One that
// is ambiguous passes, so that the Guard refuses it in the open.
func isObject(raw json.RawMessage) bool {
	if !bytes.HasPrefix(bytes.TrimSpace(raw), []byte("{")) || !json.Valid(raw) {
		return false
	}
	const around = 8 // the levels of a State above a call's arguments
	if !json.Valid([]byte(strings.Repeat("[", around) + string(raw) + strings.Repeat("]", around))) {
		return false
	}
	_, err := canon.Transform(raw)
	return !errors.Is(err, canon.ErrLimit)
}
