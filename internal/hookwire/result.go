package hookwire

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/results"
)

// IsMCP reports whether the agent passes on the tool's result in the terms of MCP.
func (e *Event) IsMCP() bool {
	return (e.Agent == ClaudeCode || e.Agent == Codex) && strings.HasPrefix(e.Tool, "mcp__")
}

// Form says how rules should read the result that [Event.ResultInForm] gives.
func (e *Event) Form() results.Form {
	switch {
	case e.IsMCP():
		return results.MCP
	case e.Agent == ClaudeCode:
		return results.Plain
	}
	return results.Text
}

// ResultInForm returns the tool's result as rules read it, and a function that
// turns what they leave of it back into the agent's shape. Of an MCP result an
// agent may pass only a part.
func (e *Event) ResultInForm() (result json.RawMessage, inAgentsShape func(json.RawMessage) json.RawMessage) {
	result = e.Ending.Result
	if !e.IsMCP() || result == nil || membersOf(result).has("content", "structuredContent") {
		return result, func(whole json.RawMessage) json.RawMessage { return whole }
	}
	member := "structuredContent"
	text, isText := textOf(result)
	switch {
	case result[0] == '[':
		member = "content"
	case isText && json.Valid([]byte(text)):
		whole := fmt.Appendf(nil, `{"content":[{"type":"text","text":%s}]}`, result)
		return whole, firstText
	}
	part := func(whole json.RawMessage) json.RawMessage { return membersOf(whole).value(member) }
	return fmt.Appendf(nil, `{%q:%s}`, member, result), part
}

func firstText(whole json.RawMessage) json.RawMessage {
	var blocks []json.RawMessage
	if json.Unmarshal(membersOf(whole).value("content"), &blocks) != nil || len(blocks) == 0 {
		return quote("")
	}
	return membersOf(blocks[0]).value("text")
}

// emptied returns a value of the same shape that says nothing, but for words in
// the members that hold a tool's main text.
func emptied(name string, value []byte, words string) []byte {
	const longestKind = 16
	switch value[0] {
	case '{':
		m := membersOf(value)
		var parts []string
		for _, key := range slices.Sorted(maps.Keys(m.values)) {
			parts = append(parts, fmt.Sprintf("%s:%s", quote(key), emptied(key, m.values[key], words)))
		}
		return []byte("{" + strings.Join(parts, ",") + "}")
	case '[':
		return []byte("[]")
	case '"':
		if name == "stdout" || name == "content" || name == "result" {
			return quote(words)
		}
		namesKind := name == "type" || name == "mode" || name == "status"
		if namesKind && len(value) <= longestKind {
			return value
		}
		return quote("")
	case 't', 'f', 'n':
		return value
	}
	return []byte("0")
}
