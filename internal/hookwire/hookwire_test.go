package hookwire_test

import (
	"bytes"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/hookwire"
)

const start = `{"hook_event_name": "PreToolUse", "cwd": "/w", "tool_name": "t"`

func TestTheArgumentsComeAsTheyAre(t *testing.T) {
	for _, args := range []string{`{"a": 1, "a": 2}`, `[5]`, "{\"a\": \"\xff\"}", `{"id": 9007199254740993}`} {
		for _, mark := range []string{"", "\uFEFF"} {
			event, err := hookwire.Parse([]byte(mark+start+`, "tool_input" : `+args+`, "session_id": "s"}`+"\r\n"), "", canon.Limits{})
			if err != nil || string(event.Args) != args || event.Session != "s" {
				t.Errorf("%s: %+v, %v", args, event, err)
			}
		}
	}
}

func TestTheAgentsOwnMembersAreStrict(t *testing.T) {
	for _, input := range []string{
		start + `, "tool_input": {}, "tool_input": {"a": 1}}`,
		start + `, "tool_input": {}, "tool_name": "other"}`,
		start + `, "tool_input": {"a": `,
		`{"hook_event_name": "PreToolUse", "cwd": "w"}`,
		`[]`,
	} {
		if event, err := hookwire.Parse([]byte(input), "", canon.Limits{}); err == nil {
			t.Errorf("%s gave %+v", input, event)
		}
	}
}

func TestTheEventsShapeTellsTheAgent(t *testing.T) {
	for members, want := range map[string]hookwire.Agent{
		`"hook_event_name": " pretooluse "`:                                     hookwire.ClaudeCode,
		`"hook_event_name": "PreToolUse", "timestamp": "t", "tool_use_id": "1"`: hookwire.ClaudeCode,
		`"hook_event_name": "PreToolUse", "turn_id": "t"`:                       hookwire.Codex,
		`"hook_event_name": "BeforeTool", "timestamp": "t"`:                     hookwire.Gemini,
		`"hook_event_name": "preToolUse"`:                                       hookwire.Cursor,
		`"hook_event_name": "PreToolUse", "cursor_version": "1"`:                hookwire.Cursor,
		`"hook_event_name": "PreToolUse", "timestamp": "t"`:                     hookwire.Copilot,
		`"sessionId": "s", "toolName": "t", "toolArgs": "\"*** Begin Patch\""`:  hookwire.Copilot,
	} {
		event, err := hookwire.Parse([]byte(`{"cwd": "/w", `+members+"}"), "", canon.Limits{})
		if err != nil || event.Agent != want || event.Phase != hookwire.Before || bytes.HasPrefix(event.Args, []byte(`"`)) {
			t.Errorf("%s: %+v, %v", members, event, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"hook_event_name": "PostToolUse", "tool_name": "mcp__a__b", "tool_response": "[1]"}`))
	f.Add([]byte(`{"hook_event_name": "PostToolUse", "tool_name": "Read", "tool_response": {"file": {"content": "a", "n": 1}}}`))
	f.Add([]byte(`{"sessionId": "s", "toolName": "bash", "toolArgs": "{}", "toolResult": {"resultType": "success"}}`))
	f.Add([]byte(start + `, "tool_input": {"a": 1, "a": [2]}}`))
	f.Add([]byte(start + `}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		event, err := hookwire.Parse(input, "", canon.Limits{})
		if err == nil {
			event.Fingerprint()
			result, inAgentsShape := event.ResultInForm()
			inAgentsShape(result)
			if _, err := event.ReplaceWithText("withheld"); err != nil {
				t.Error(err)
			}
		}
		isUTF16 := bytes.IndexByte(input, 0) >= 0
		if err == nil && event.Agent == hookwire.ClaudeCode && event.Dialect == hookwire.Native && !isUTF16 && !bytes.Contains(input, event.Args) {
			t.Errorf("the arguments %q are not in the input", event.Args)
		}
	})
}
