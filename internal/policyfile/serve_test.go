package policyfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/policyfile"
)

func TestServingPrintsWarningsAndNoNotes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "p.yaml")
	text := "default_verdict: block\nrules:\n- {name: r, effect: require_approval, match: {tool_names: [a]}, endpoint: {path_denylist: [.env]}}\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var warnings strings.Builder
	policy, err := policyfile.Loader{}.LoadToServe(path, &warnings)
	if err != nil || policy.NumRules() != 1 {
		t.Fatal(policy, err)
	}
	want := path + `:3: warning: rule "r" has ".env" in path_denylist, which misses that name in subfolders. Write "**/.env". [policy.path_pattern]` + "\n"
	if warnings.String() != want {
		t.Errorf("got %q, want %q", warnings.String(), want)
	}
}
