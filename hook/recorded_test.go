package hook_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/internal/testkit"
)

// The recorded calls are only judged. None of them touches a secret.
func TestTheStarterSeldomInterruptsRealWork(t *testing.T) {
	text, err := os.ReadFile(testkit.Shared(t, "upstream/agent-calls/calls.jsonl"))
	must(t, err)
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{Home: "/home/dev", SharedFileSystem: true})
	calls, interrupted := 0, 0
	for line := range bytes.Lines(text) {
		var recorded struct {
			Project string `json:"project"`
			Session string `json:"session"`
		}
		must(t, json.Unmarshal(line, &recorded))
		calls++
		event := with(string(line), fmt.Sprintf(`"hook_event_name": "PreToolUse", "session_id": %q, "tool_use_id": "%d"`, recorded.Session, calls))
		answer, err := hook.Answer(t.Context(), r.guard, []byte(event), hook.Options{Project: recorded.Project})
		must(t, err)
		if string(answer) == silent {
			continue
		}
		interrupted++
		t.Logf("call %d: %.400s\n%s", calls, line, answer)
		if !strings.Contains(string(answer), `"permissionDecision":"ask"`) {
			t.Errorf("call %d is denied, or skips the prompt", calls)
		}
	}
	t.Logf("%d of %d calls are interrupted", interrupted, calls)
	if calls == 0 || interrupted*100 > calls {
		t.Error("that is over 1%")
	}
}
