package policycmd_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/policycmd"
	"github.com/toolgate/toolgate/internal/policyfile"
)

func TestEveryPolicyIsReadByTheGivenLoader(t *testing.T) {
	t.Chdir(t.TempDir())
	const short = "default_verdict: block\n"
	for name, text := range map[string]string{"short.yaml": short, "long.yaml": short + strings.Repeat("# padding\n", 200)} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	loader := policyfile.Loader{Options: gate.ParseOptions{Limits: canon.Limits{MaxBytes: 1000}}}
	program := cli.Program{Name: "other", Commands: []cli.Command{policycmd.Format("fmt", loader), policycmd.Simulate("simulate", loader)}}

	for args, want := range map[string]string{
		"fmt short.yaml --write": "fmt: short.yaml changed=",
		"fmt long.yaml":          "fmt error: long.yaml",
		"simulate --policy long.yaml --baseline short.yaml --fixtures .": "simulate error: long.yaml",
		"simulate --policy short.yaml --baseline long.yaml --fixtures .": "simulate error: long.yaml",
	} {
		var out strings.Builder
		program.Run(strings.Fields("other "+args), cli.Streams{Stdout: &out, Stderr: &out})
		if !strings.HasPrefix(out.String(), want) {
			t.Errorf("%s: got %q, want %q", args, &out, want)
		}
	}
	if _, err := policycmd.Check(loader, "long.yaml"); !errors.Is(err, canon.ErrLimit) {
		t.Errorf("check: got %v, want the loader's limit", err)
	}
}
