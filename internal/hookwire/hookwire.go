// Package hookwire reads what Claude Code hands to a PreToolUse hook, and writes
// the hook's answer.
package hookwire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

const preToolUse = "PreToolUse"

// An Event is a tool call that the agent is about to make.
type Event struct {
	// Name is the kind of event.
	Name string `json:"hook_event_name"`
	// SessionID names the conversation.
	SessionID string `json:"session_id"`
	// Cwd is the agent's working folder.
	Cwd string `json:"cwd"`
	// ToolName names the tool.
	ToolName string `json:"tool_name"`
	// ToolInput is the arguments, byte for byte and not yet checked.
	ToolInput json.RawMessage `json:"tool_input"`
}

// Parse reads an event. The agent's own members must be strict JSON. The
// arguments are the model's, and what is wrong with them is the Guard's to record.
func Parse(input []byte, limits canon.Limits) (Event, error) {
	limits = limits.OrDefault()
	if int64(len(input)) > limits.MaxBytes {
		return Event{}, &canon.Error{Err: rfc8785.TooLarge(limits.MaxBytes)}
	}
	text, err := textfile.UTF8(input)
	if err != nil {
		return Event{}, err
	}
	rest, arguments := cutArguments(text)
	var e Event
	if err := limits.Unmarshal(rest, &e); err != nil {
		return Event{}, err
	}
	e.ToolInput = arguments
	if e.Name != preToolUse {
		return Event{}, fmt.Errorf("hook_event_name is %.40q, want %s", e.Name, preToolUse)
	}
	if !tidy.IsAbs(strings.ReplaceAll(e.Cwd, `\`, "/")) {
		return Event{}, errors.New("cwd must be an absolute path")
	}
	return e, nil
}

// cutArguments returns an event with null in place of its tool_input, and that
// input. Text in which it finds none comes back as it is.
func cutArguments(text []byte) (rest, arguments []byte) {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	opening, err := decoder.ReadToken()
	if err != nil || opening.Kind() != '{' {
		return text, nil
	}
	for decoder.PeekKind() == '"' {
		name, err := decoder.ReadToken()
		if err != nil {
			break
		}
		found := name.String() == "tool_input"
		value, err := decoder.ReadValue()
		if err != nil {
			break
		}
		if found {
			end := int(decoder.InputOffset())
			start := end - len(value)
			return slices.Concat(text[:start], []byte("null"), text[end:]), text[start:end]
		}
	}
	return text, nil
}

// A Permission is what the agent is told to do with the call.
type Permission string

// The permissions.
const (
	Allow Permission = "allow"
	Ask   Permission = "ask"
	Deny  Permission = "deny"
)

// NoOpinion is the answer that leaves the call to the agent's own settings.
func NoOpinion() json.RawMessage { return json.RawMessage("{}") }

// Answer returns what the hook prints.
func Answer(permission Permission, reason string) (json.RawMessage, error) {
	type output struct {
		Event      string     `json:"hookEventName"`
		Permission Permission `json:"permissionDecision"`
		Reason     string     `json:"permissionDecisionReason"`
	}
	return json.Marshal(map[string]output{"hookSpecificOutput": {preToolUse, permission, reason}})
}
