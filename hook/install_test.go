package hook_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/hook"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func compact(text string) string { return strings.Join(strings.Fields(text), "") }

func TestInstallWritesEachAgentsOwnShapeOnce(t *testing.T) {
	for agent, want := range map[hook.Agent]string{
		hook.ClaudeCode: `"PreToolUse":[{"matcher":"*","hooks":[{"type":"command","command":"ours","timeout":30,"onFailure":"block"}]}]`,
		hook.Codex:      `"PreToolUse":[{"matcher":"*","hooks":[{"type":"command","command":"ours","timeout":30}]}]`,
		hook.Gemini:     `"BeforeTool":[{"matcher":"*","hooks":[{"type":"command","command":"ours","timeout":30000}]}]`,
		hook.Cursor:     `{"version":1,"hooks":{"preToolUse":[{"command":"ours","timeout":30,"failClosed":true}]`,
		hook.Copilot:    `{"version":1,"hooks":{"preToolUse":[{"type":"command","bash":"ours","powershell":"ours","timeoutSec":30}]`,
	} {
		project := t.TempDir()
		first, err := hook.Install(project, agent, "ours")
		must(t, err)
		text := read(t, first.Path)
		second, err := hook.Install(project, agent, "ours")
		must(t, err)
		if !strings.Contains(compact(text), want) || !first.Changed || second.Changed || read(t, first.Path) != text {
			t.Errorf("%s: %+v, then %+v:\n%s", agent, first, second, text)
		}
	}
}

func projectWith(t *testing.T, settings string) (project, path string) {
	t.Helper()
	project = t.TempDir()
	path = filepath.Join(project, ".claude", "settings.json")
	must(t, os.Mkdir(filepath.Dir(path), 0o750))
	must(t, os.WriteFile(path, []byte(settings), 0o600))
	return project, path
}

func TestInstallKeepsWhatIsThere(t *testing.T) {
	const start = "\uFEFF{\r\n\t// Ours.\r\n\t\"n\": 1.50,\r\n\t\"hooks\": {\r\n\t\t\"PreToolUse\": [{\"hooks\": [{\"command\": \"'/opt/my bin/toolgate' hook --shadow\""
	project, path := projectWith(t, start+"}]}]\r\n\t}\r\n}\r\n")
	_, err := hook.Install(project, hook.ClaudeCode, "toolgate hook")
	must(t, err)
	text := read(t, path)
	keepsLineEnds := strings.Count(text, "\n") == strings.Count(text, "\r\n")
	if !strings.HasPrefix(text, start) || !keepsLineEnds || strings.Count(text, `"toolgate hook"`) != 2 || !strings.Contains(text, "onFailure") {
		t.Errorf("%q", text)
	}
}

func TestInstallLeavesAloneWhatItCannotUnderstand(t *testing.T) {
	for _, settings := range []string{`{"a": [`, `[]`, `{"hooks": []}`, `{"hooks": {"PostToolUse": {}}}`, `{"hooks": {}, "hooks": {}}`} {
		project, path := projectWith(t, settings)
		_, err := hook.Install(project, hook.ClaudeCode, "toolgate hook")
		if err == nil || !strings.Contains(err.Error(), "settings.json") || read(t, path) != settings {
			t.Errorf("%s: %v", settings, err)
		}
	}
}
