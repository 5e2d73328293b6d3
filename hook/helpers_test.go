package hook_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// A rig is a Guard that records, behind the hook.
type rig struct {
	t     *testing.T
	guard *toolgate.Guard
	dir   string
}

func newRig(t *testing.T, policy string, opts toolgate.Options) *rig {
	t.Helper()
	t.Setenv("CLAUDE_PROJECT_DIR", "")
	t.Setenv("GEMINI_PROJECT_DIR", "")
	parsed, err := cel.ParsePolicy([]byte(policy))
	must(t, err)
	if opts.Store == nil {
		opts.Store = store.NewMemory(store.Options{Now: opts.Now})
	}
	opts.Signer = sign.GenerateKey()
	opts.Dir = t.TempDir()
	opts.NoSync = true
	opts.Workspace = "/shop"
	opts.KillSwitch = toolgate.KillSwitchInStore(opts.Store, 0)
	guard, err := toolgate.New(parsed, opts)
	must(t, err)
	t.Cleanup(func() { must(t, guard.Close()) })
	return &rig{t: t, guard: guard, dir: opts.Dir}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// expect sends an event, and wants an answer that holds want, or is just {}.
func (r *rig) expect(event, want string) string {
	r.t.Helper()
	answer, err := hook.Answer(r.t.Context(), r.guard, []byte(event), hook.Options{})
	must(r.t, err)
	holds := strings.Contains(string(answer), want) && (want != silent || string(answer) == silent)
	if !holds || !json.Valid(answer) {
		r.t.Fatalf("%s\ngot %s, want %s", event, answer, want)
	}
	return string(answer)
}

func (r *rig) expectStatuses(want ...string) {
	r.t.Helper()
	var got []string
	for call, err := range evidence.RecordedCalls(r.dir, pack.Options{}) {
		must(r.t, err)
		got = append(got, string(call.Status()))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the log has %v, want %v", got, want)
	}
}

// approve answers the one request that waits, and returns its id.
func (r *rig) approve(by string) string {
	r.t.Helper()
	pending, err := r.guard.Inbox().Pending(r.t.Context())
	if err != nil || len(pending) != 1 {
		r.t.Fatalf("%d requests wait: %v", len(pending), err)
	}
	_, err = r.guard.Inbox().Resolve(r.t.Context(), pending[0].ID, toolgate.Answer{State: toolgate.ApprovalGranted, By: by})
	must(r.t, err)
	return pending[0].ID
}

const (
	silent = "{}"
	denied = `"deny"`
	asked  = `"ask"`
)

// Each function below makes an agent's event before a tool. after makes the one that follows.

func claude(id, tool, args string) string {
	const format = `{"hook_event_name": "PreToolUse", "session_id": "s", "cwd": "/shop", "tool_use_id": %q, "tool_name": %q, "tool_input": %s}`
	return fmt.Sprintf(format, id, tool, args)
}

func codex(id, tool, args string) string { return with(claude(id, tool, args), `"turn_id": "t"`) }

func cursor(id, tool, args string) string {
	const format = `{"hook_event_name": "preToolUse", "conversation_id": "s", "cursor_version": "1", "workspace_roots": ["/shop"], "tool_use_id": %q, "tool_name": %q, "tool_input": %s}`
	return fmt.Sprintf(format, id, tool, args)
}

func gemini(tool, args string) string {
	return fmt.Sprintf(`{"hook_event_name": "BeforeTool", "session_id": "s", "cwd": "/shop", "tool_name": %q, "tool_input": %s}`, tool, args)
}

func copilot(tool, args string) string {
	return fmt.Sprintf(`{"sessionId": "s", "timestamp": 1, "cwd": "/shop", "toolName": %q, "toolArgs": %s}`, tool, args)
}

// copilotToClaudesHook is what Copilot CLI sends to a hook in Claude Code's settings.
func copilotToClaudesHook(tool, args string) string {
	const format = `{"hook_event_name": "PreToolUse", "session_id": "s", "timestamp": "2026-03-01T10:00:00Z", "cwd": "/shop", "tool_name": %q, "tool_input": %s}`
	return fmt.Sprintf(format, tool, args)
}

func after(event, members string) string {
	renamed := strings.NewReplacer("PreToolUse", "PostToolUse", "preToolUse", "postToolUse", "BeforeTool", "AfterTool")
	return with(renamed.Replace(event), members)
}

func failure(event, members string) string {
	return strings.Replace(after(event, members), "ToolUse", "ToolUseFailure", 1)
}

func with(event, members string) string { return "{" + members + ", " + event[1:] }
