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
)

// Value returns what a policy means by /result, or nil if there is no such JSON
// value. Under MCP that is structuredContent, or else the first text content,
// parsed if it is JSON.
func (f Form) Value(result []byte) json.RawMessage {
	if !json.Valid(result) {
		return nil
	}
	if f != MCP {
		return bytes.TrimSpace(result)
	}
	structured, state := find(result, "structuredContent")
	switch {
	case state == jsonptr.Found && string(structured) != "null":
		return structured
	case state != jsonptr.Found && state != jsonptr.Absent:
		return nil // a client might read another value than we would
	}
	quoted := firstText(result)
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
	if f == MCP {
		return r.MCP(result)
	}
	return r.Result(result)
}
