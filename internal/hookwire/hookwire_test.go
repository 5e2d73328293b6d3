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

func FuzzParse(f *testing.F) {
	f.Add([]byte(start + `, "tool_input": {"a": 1, "a": [2]}}`))
	f.Add([]byte(start + `}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		event, err := hookwire.Parse(input, "", canon.Limits{})
		isUTF16 := bytes.IndexByte(input, 0) >= 0
		if err == nil && event.Agent == hookwire.ClaudeCode && event.Dialect == hookwire.Native && !isUTF16 && !bytes.Contains(input, event.Args) {
			t.Errorf("the arguments %q are not in the input", event.Args)
		}
	})
}
