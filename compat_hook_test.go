package toolgate_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
)

func TestHookKeepsToTheProjectAndGrantsOnlyWhatItMay(t *testing.T) {
	const policy = `
tools: {Write: {targets: [{arg: /file_path, kind: path, operation: write}]}}
rules: [{name: files, effect: allow, match: {tool_names: [Write]}, endpoint: {path_denylist: ["vault/**"]}}]`
	const before, write = `"hook_event_name": "PreToolUse"`, `"tool_name": "Write", "tool_input": {"file_path": "../vault/key"}`
	for name, c := range map[string]struct {
		opts                    toolgate.Options
		variable, members, want string
	}{
		"the agent's root":       {variable: "/shop", members: before + "," + write, want: `"deny"`},
		"the Guard's root":       {opts: toolgate.Options{Workspace: "/shop"}, members: before + "," + write, want: `"deny"`},
		"a workspace elsewhere":  {opts: toolgate.Options{Workspace: "/other"}, members: before + "," + write, want: `"allow"`},
		"plan mode":              {members: before + `, "permission_mode": "plan",` + write, want: "{}"},
		"shadow mode":            {opts: toolgate.Options{Shadow: true}, members: before + "," + write, want: "{}"},
		"after the tool":         {members: `"hook_event_name": "PostToolUse",` + write, want: "{}"},
		"Codex, allowed":         {members: before + `, "turn_id": "t",` + write, want: "{}"},
		"Codex, which can't ask": {members: before + `, "turn_id": "t", "tool_name": "Bash"`, want: `"deny"`},
		"Cursor":                 {members: `"hook_event_name": "preToolUse", "cursor_version": "1",` + write, want: `"permission":"allow"`},
	} {
		t.Setenv("CLAUDE_PROJECT_DIR", c.variable)
		answer, err := newRig(t, policy, c.opts).Hook(t.Context(), fmt.Appendf(nil, `{"cwd": "/shop/src", %s}`, c.members))
		if err != nil || !strings.Contains(string(answer), c.want) {
			t.Errorf("%s: got %s, %v; want %s", name, answer, err, c.want)
		}
	}
}
