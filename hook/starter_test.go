package hook_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
)

// The lines are only judged. The agents take turns to send them.
func TestTheStarterAnswersEachKindOfLine(t *testing.T) {
	text, err := os.ReadFile("testdata/starter-lines.txt")
	must(t, err)
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{Home: "/home/dev", SharedFileSystem: true})
	var want string
	for i, line := range strings.Split(string(text), "\n") {
		if heading, isHeading := strings.CutPrefix(line, "= "); isHeading {
			want = heading
			continue
		}
		if line == "" || line[0] == '#' {
			continue
		}
		args, err := json.Marshal(map[string]string{"command": strings.ReplaceAll(line, "⏎", "\n")})
		must(t, err)
		id := fmt.Sprint(i)
		events := []string{
			claude(id, "Bash", string(args)), codex(id, "Bash", string(args)), cursor(id, "Shell", string(args)),
			gemini("run_shell_command", string(args)), copilot("bash", string(args)),
		}
		answer, err := hook.Answer(t.Context(), r.guard, []byte(events[i%len(events)]), hook.Options{})
		must(t, err)
		if got := kindOf(string(answer)); got != want {
			t.Errorf("%s\ngot %s, want %s: %s", line, got, want, answer)
		}
	}
}

func kindOf(answer string) string {
	switch {
	case answer == silent:
		return "no opinion"
	case strings.Contains(answer, asked), strings.Contains(answer, "waits for a person"):
		return "ask"
	case strings.Contains(answer, denied):
		return "deny"
	}
	return "allow"
}
