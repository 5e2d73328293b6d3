package hookwire

import (
	"encoding/json"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A Permission is what the agent is told to do with a call.
type Permission string

// The permissions.
const (
	// Silent leaves the call to the agent's own settings.
	Silent Permission = ""
	Allow  Permission = "allow"
	Ask    Permission = "ask"
	Deny   Permission = "deny"
)

// A Reply is the answer to an event before the tool, in any agent's terms.
type Reply struct {
	Permission Permission `json:"permission,omitempty"`
	Reason     string     `json:"reason,omitempty"`
}

// NoOpinion is the answer that changes nothing, to any event of any agent.
func NoOpinion() json.RawMessage { return json.RawMessage("{}") }

// An answer has the members that any of the agents reads.
type answer struct {
	Specific *specificOutput `json:"hookSpecificOutput,omitzero"`

	Decision string `json:"decision,omitzero"`
	Reason   string `json:"reason,omitzero"`

	CursorPermission Permission `json:"permission,omitzero"`
	UserMessage      string     `json:"user_message,omitzero"`
	AgentMessage     string     `json:"agent_message,omitzero"`

	Permission       Permission     `json:"permissionDecision,omitzero"`
	PermissionReason string         `json:"permissionDecisionReason,omitzero"`
	ModifiedResult   *copilotResult `json:"modifiedResult,omitzero"`
}

type specificOutput struct {
	Event      string         `json:"hookEventName"`
	Permission Permission     `json:"permissionDecision,omitzero"`
	Reason     string         `json:"permissionDecisionReason,omitzero"`
	Output     jsontext.Value `json:"updatedToolOutput,omitzero"`
	Context    string         `json:"additionalContext,omitzero"`
}

type copilotResult struct {
	Type string `json:"resultType"`
	Text string `json:"textResultForLlm"`
}

func (a answer) encode() (json.RawMessage, error) {
	return jsonv2.Marshal(a, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
}

// Answer returns what the hook prints before the tool. It never grants a call in
// plan mode, and denies one that the agent would not ask about.
func (e *Event) Answer(r Reply) (json.RawMessage, error) {
	if r.Permission == Ask && !e.CanAsk() {
		r.Permission = Deny
	}
	// Codex takes a bare allow for a hook that failed.
	cannotGrant := e.Planning || e.Agent == Codex
	if r.Permission == Silent || r.Permission == Allow && cannotGrant {
		return NoOpinion(), nil
	}

	nested := &specificOutput{Event: "PreToolUse", Permission: r.Permission, Reason: r.Reason}
	switch e.Agent {
	case Gemini:
		return answer{Decision: string(r.Permission), Reason: r.Reason}.encode()
	case Cursor:
		return answer{CursorPermission: r.Permission, UserMessage: r.Reason, AgentMessage: r.Reason}.encode()
	case Copilot:
		a := answer{Permission: r.Permission, PermissionReason: r.Reason}
		if e.Dialect == Borrowed {
			a.Specific = nested // which of the two it reads here is not documented
		}
		return a.encode()
	}
	return answer{Specific: nested}.encode()
}

// Replace returns the answer that shows the model this result in place of the tool's.
func (e *Event) Replace(result json.RawMessage) (json.RawMessage, error) {
	text, isText := textOf(result)
	if !isText {
		text = string(result)
	}
	if text == "" {
		text = "(no output)" // an empty reason is taken for none
	}
	switch e.Agent {
	case ClaudeCode:
		return answer{Specific: &specificOutput{Event: e.Name, Output: jsontext.Value(result)}}.encode()
	case Codex:
		return answer{Decision: "block", Reason: text}.encode()
	case Gemini:
		return answer{Decision: "deny", Reason: text}.encode()
	case Copilot:
		modified := &copilotResult{Type: "success", Text: text}
		if e.Ending.Status == Failed {
			modified.Type = "failure"
		}
		return answer{ModifiedResult: modified}.encode()
	}
	return NoOpinion(), nil
}

// ReplaceWithText is Replace for words that take the place of the whole result.
func (e *Event) ReplaceWithText(text string) (json.RawMessage, error) {
	if e.Agent != ClaudeCode {
		return e.Replace(quote(text))
	}
	// Claude Code may ignore an output that lacks the shape of its tool's.
	output := jsontext.Value(quote(text))
	if len(membersOf(e.Ending.Result).values) > 0 && !e.IsMCP() {
		output = emptied("", e.Ending.Result, text)
	}
	return answer{Specific: &specificOutput{Event: e.Name, Output: output, Context: text}}.encode()
}
