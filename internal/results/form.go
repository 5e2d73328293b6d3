package results

import (
	"bytes"
	"encoding/json"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/redact"
)

// A Form is how a way in wraps what a tool returns.
type Form string

const (
	// Plain is a result that is the tool's own value.
	Plain Form = ""
	// MCP is the result of tools/call, or with a failure a JSON-RPC error.
	MCP Form = "mcp"
	// Text is the output of a tool that gives text: a JSON string, or an object with
	// that string as its result.
	Text Form = "text"
	// Elsewhere is no result: the call was only handed on to whoever runs it.
	Elsewhere Form = "elsewhere"
)

// Value returns what a policy means by /result, or nil if there is no such JSON
// value. Under MCP that is structuredContent, or else the first text content,
// parsed if it is JSON. Text is parsed in the same way.
func (f Form) Value(result []byte) json.RawMessage {
	if !json.Valid(result) {
		return nil
	}
	result = bytes.TrimSpace(result)
	if f == Plain {
		return result
	}
	if f == Text {
		if quoted, state := find(result, "result"); state == jsonptr.Found {
			return parsed(quoted)
		}
		return parsed(result)
	}
	structured, state := find(result, "structuredContent")
	switch {
	case state == jsonptr.Found && string(structured) != "null":
		return structured
	case state != jsonptr.Found && state != jsonptr.Absent:
		return nil // a client might read another value than we would
	}
	return parsed(firstText(result))
}

// parsed returns the JSON that a string holds, or else the string.
func parsed(quoted []byte) []byte {
	text, _ := jsonptr.Text(quoted)
	if json.Valid(text) {
		return bytes.TrimSpace(text)
	}
	return quoted
}

// firstText returns the JSON string of a result's first text content.
func firstText(result []byte) (quoted []byte) {
	content, _ := find(result, "content")
	found := false
	jsonptr.Members(content, func(_, item []byte) {
		if found {
			return
		}
		kind, _ := find(item, "type")
		name, _ := jsonptr.Text(kind)
		if string(name) == "text" {
			found = true
			quoted, _ = find(item, "text")
		}
	})
	return quoted
}

func find(object []byte, name string) (value []byte, state jsonptr.State) {
	jsonptr.Pointer{name}.Walk(object, func(v []byte, s jsonptr.State) {
		value = v
		state = s
	})
	return value, state
}

func (f Form) redact(r *redact.Redactor, result []byte) ([]byte, int, error) {
	switch f {
	case MCP:
		return r.MCP(result)
	case Text:
		return r.Output(result)
	}
	return r.Result(result)
}

// IsPromise reports whether a result only says that the call goes on where no rule
// sees its ending, as one does that names an MCP task.
func (f Form) IsPromise(result []byte) bool {
	if f == Elsewhere {
		return true
	}
	if f != MCP || !bytes.Contains(result, []byte(`"taskId"`)) {
		return false
	}
	kind, _ := find(result, "resultType")
	_, task := find(result, "task")
	return string(kind) == `"task"` || task == jsonptr.Found
}
