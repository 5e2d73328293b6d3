package proxy_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

func TestAReloadedPolicyIsLinted(t *testing.T) {
	const sound = "default_verdict: block\nrules:\n- {name: no, effect: block, match: {tool_names: [wipe]}}\n- name: reads\n  effect: allow\n"
	path := filepath.Join(t.TempDir(), "policy.yaml")
	w := relay(t, newGuard(t, sound, toolgate.Options{}), proxy.Options{PolicyFile: path})
	for _, step := range []struct {
		added, says string
		warnings    int // so far
	}{
		{"", "", 0},
		{"  rate_limit: {requests: 0}\n", "policy.zero_limit", 1}, // the digest stays
		{"  match: {tool_names: [read, get_*]}\n", "Move it to tool_patterns.", 2},
	} {
		check(t, os.WriteFile(path, []byte(sound+step.added), 0o600))
		w.roundTrip("read", `{}`)
		w.roundTrip("read", `{}`)
		log := w.log.String()
		if !strings.Contains(log, step.says) || strings.Count(log, "policy.yaml:6: warning") != step.warnings {
			t.Errorf("after adding %q, the log is:\n%s", step.added, log)
		}
	}
}
