// Package hookwire reads the events that five coding agents hand to a tool hook,
// and writes the answers that each understands.
package hookwire

import (
	"encoding/json"
	"slices"
	"strings"
)

// An Agent is a coding agent, by the name that flags and records give it.
type Agent string

// The agents.
const (
	ClaudeCode Agent = "claude-code"
	Codex      Agent = "codex"
	Gemini     Agent = "gemini"
	Cursor     Agent = "cursor"
	Copilot    Agent = "copilot"
)

// MaxBytes is the size of the largest event. One after the tool holds both the
// arguments and the result.
const MaxBytes = 64 << 20

// A Phase says when an event is sent.
type Phase int

// The phases.
const (
	// Other is an event that is about no tool call.
	Other Phase = iota
	Before
	After
)

// A Dialect is one of the shapes in which an agent can tell of the same call.
type Dialect string

// The dialects.
const (
	// Native is the agent's own.
	Native Dialect = "native"
	// Borrowed is how Copilot CLI speaks to the hooks in Claude Code's settings.
	Borrowed Dialect = "borrowed"
	// PerKind is Cursor's, for a hook on shell lines or MCP tools alone.
	PerKind Dialect = "per-kind"
)

// An Event is what an agent tells a hook, in the same terms for all agents.
type Event struct {
	Agent   Agent
	Phase   Phase
	Dialect Dialect
	// Name is the agent's own for this kind of event.
	Name string

	// Session names the conversation, and CallID the call if the agent numbers them.
	Session, CallID string
	// Subagent is the type of the subagent that makes the call, if one does.
	Subagent string
	// Planning says that the agent is in plan mode.
	Planning bool
	// Project is the project's root, if the agent says where that is.
	Project string
	// Cwd is the agent's working folder, and ToolDir the one that a shell tool is
	// told to use, which may be relative. Either may be empty.
	Cwd, ToolDir string

	// Tool is the agent's own name for the tool.
	Tool string
	// Args are not yet checked: what is wrong with them is the Guard's to record.
	Args json.RawMessage
	// Ending is set in the phase After.
	Ending Ending
}

// CanAsk reports whether the agent puts the call to its user when a hook says so.
// Codex runs the tool instead, and Cursor may. Gemini CLI asks, but then also about
// a call that its own policy denies.
func (e *Event) CanAsk() bool {
	return e.Agent == ClaudeCode || e.Agent == Copilot || e.Dialect == PerKind
}

// CanReplaceResult reports whether a hook can change what the model sees of a result.
func (e *Event) CanReplaceResult() bool { return e.Agent != Cursor }

// phaseOf also returns the name as agents spell it. One in another letter case is
// still about a tool, and must not pass for an unknown event.
func phaseOf(eventName string) (Phase, string) {
	before := []string{"PreToolUse", "preToolUse", "BeforeTool", cursorShell, cursorMCP}
	after := []string{"PostToolUse", "postToolUse", "AfterTool", "PostToolUseFailure", "postToolUseFailure"}
	known := slices.Concat(before, after)
	name := strings.TrimSpace(eventName)
	i := slices.Index(known, name)
	if i < 0 {
		i = slices.IndexFunc(known, func(spelled string) bool { return strings.EqualFold(spelled, name) })
	}
	switch {
	case i < 0:
		return Other, name
	case i < len(before):
		return Before, known[i]
	}
	return After, known[i]
}
