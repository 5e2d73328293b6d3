package hookwire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
)

// Cursor's events for one kind of tool.
const (
	cursorShell = "beforeShellExecution"
	cursorMCP   = "beforeMCPExecution"
)

// Parse reads an event. If agent is empty, the event's shape tells it. The
// project's root may come from the agent's environment variable.
func Parse(input []byte, agent Agent, limits canon.Limits) (*Event, error) {
	m, err := readMembers(input, limits.OrDefault().MaxBytes)
	if err != nil {
		return nil, err
	}
	e := &Event{Dialect: Native}
	e.Phase, e.Name = phaseOf(m.eventName())
	if e.Name == "" {
		return nil, cmp.Or(m.err, errors.New("hook_event_name is missing"))
	}
	e.Agent = m.agent(agent, e.Name)
	if e.Phase == Other {
		return e, nil
	}

	e.Session = m.text("conversation_id", "session_id", "sessionId")
	e.CallID = m.text("tool_use_id")
	e.Subagent = m.text("agent_type")
	e.Planning = strings.EqualFold(m.text("permission_mode"), "plan")
	e.Tool = m.text("tool_name", "toolName")
	e.Args = m.value("tool_input", "toolArgs")
	e.readDialect(m)
	if err := e.readFolders(m); err != nil {
		return nil, err
	}
	if e.Phase == After {
		e.Ending = readEnding(e, m)
	}
	if m.err != nil {
		return nil, m.err
	}
	return e, nil
}

// readDialect brings the tool and its arguments into the usual shape.
func (e *Event) readDialect(m *members) {
	switch {
	case e.Name == cursorShell:
		e.Dialect = PerKind
		e.Tool = "Shell"
		e.Args = fmt.Appendf(nil, `{"command":%s}`, quote(m.text("command")))
	case e.Name == cursorMCP:
		e.Dialect = PerKind
	case e.Agent == Copilot && m.has("tool_name"):
		e.Dialect = Borrowed
	}
	if e.Agent == ClaudeCode || e.Agent == Gemini {
		return
	}
	// The others may send arguments as a string: of JSON, or a bare patch.
	text, isText := textOf(e.Args)
	inner, isQuotedTwice := textOf([]byte(text))
	if isQuotedTwice {
		text = inner
	}
	trimmed := strings.TrimSpace(text)
	switch {
	case !isText:
	case trimmed == "" || strings.HasPrefix(trimmed, "{"):
		e.Args = json.RawMessage(trimmed)
	case strings.HasPrefix(trimmed, "*** Begin Patch"):
		e.Args = fmt.Appendf(nil, `{"command":%s}`, quote(text))
	}
}

// members are those of a JSON object, with their values as they came.
type members struct {
	values map[string]json.RawMessage
	// err is about the first member that had the wrong type.
	err error
}

// readMembers refuses a name that is given twice, but looks into no value: those
// are the model's and the tools', and need not be strict JSON.
func readMembers(input []byte, maxBytes int64) (*members, error) {
	if int64(len(input)) > maxBytes {
		return nil, &canon.Error{Err: rfc8785.TooLarge(maxBytes)}
	}
	text, err := textfile.UTF8(input)
	if err != nil {
		return nil, err
	}
	unread := bytes.NewBuffer(text)
	decoder := jsontext.NewDecoder(unread, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	opening, err := decoder.ReadToken()
	if err != nil || opening.Kind() != '{' {
		return nil, errors.New("want one JSON object, as a coding agent sends it")
	}
	m := &members{values: map[string]json.RawMessage{}}
	for decoder.PeekKind() == '"' {
		token, err := decoder.ReadToken()
		if err != nil {
			return nil, notJSON(text, err)
		}
		name := token.String()
		if _, repeated := m.values[name]; repeated {
			return nil, fmt.Errorf("%w: the member %.40q is repeated", canon.ErrAmbiguous, name)
		}
		value, err := decoder.ReadValue()
		if err != nil {
			return nil, notJSON(text, err)
		}
		end := int(decoder.InputOffset())
		m.values[name] = text[end-len(value) : end]
	}
	if _, err := decoder.ReadToken(); err != nil {
		return nil, notJSON(text, err)
	}
	if len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
		return nil, errors.New("more text follows the JSON object")
	}
	return m, nil
}

func notJSON(text []byte, err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	if !ok {
		return fmt.Errorf("not valid JSON: %w", err)
	}
	line, column := textfile.Position(text, syntax.ByteOffset)
	return fmt.Errorf("line %d, column %d: not valid JSON: %w", line, column, syntax.Err)
}

// membersOf returns those of a value, and none if it is no sound object.
func membersOf(value []byte) *members {
	m, err := readMembers(value, int64(len(value)))
	if err != nil {
		return new(members)
	}
	return m
}

// value returns the first of these members that is there and is not null.
func (m *members) value(names ...string) json.RawMessage {
	for _, name := range names {
		value := m.values[name]
		if value != nil && string(value) != "null" {
			return value
		}
	}
	return nil
}

func (m *members) has(names ...string) bool { return m.value(names...) != nil }

// text returns the first of these members that is not empty.
func (m *members) text(names ...string) string {
	for _, name := range names {
		text, isText := textOf(m.value(name))
		if !isText && m.has(name) {
			m.err = cmp.Or(m.err, fmt.Errorf("%s must be a string", name))
		}
		if text != "" {
			return text
		}
	}
	return ""
}

// eventName makes up for the name that Copilot CLI leaves out of its own events.
func (m *members) eventName() string {
	switch {
	case m.has("hook_event_name") || !m.has("sessionId", "toolName"):
		return m.text("hook_event_name")
	case !m.has("toolName"):
		return "other"
	case m.has("toolResult"):
		return "postToolUse"
	case m.has("error"):
		return "postToolUseFailure"
	}
	return "preToolUse"
}

// agent tells who sent the event, unless that is given. Cursor also runs the hooks
// that were written for Claude Code.
func (m *members) agent(given Agent, eventName string) Agent {
	isCursor := m.has("cursor_version", "conversation_id", "workspace_roots")
	switch {
	case given == ClaudeCode && isCursor:
		return Cursor
	case given != "":
		return given
	case isCursor:
		return Cursor
	case m.has("toolName", "sessionId"):
		return Copilot
	case eventName == "BeforeTool" || eventName == "AfterTool":
		return Gemini
	case strings.HasPrefix(eventName, "p"), strings.HasPrefix(eventName, "before"): // as only its names start
		return Cursor
	case m.has("turn_id"):
		return Codex
	case m.has("timestamp") && !m.has("tool_use_id"):
		return Copilot
	}
	return ClaudeCode
}

// textOf returns what a JSON string says.
func textOf(value []byte) (text string, isText bool) {
	if len(value) == 0 || value[0] != '"' {
		return "", false
	}
	err := json.Unmarshal(value, &text)
	return text, err == nil
}

func quote(text string) json.RawMessage {
	quoted, _ := jsontext.AppendQuote(nil, text) // it replaces what is not UTF-8
	return quoted
}
