package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/testkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"agent-runs": main}) }

func TestScripts(t *testing.T) { testscript.Run(t, testscript.Params{Dir: "testdata"}) }

// TestManual runs the commands of docs/agent-runs.md.
func TestManual(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds another program")
	}
	bin := t.TempDir()
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", bin, "../gait").CombinedOutput(); err != nil {
		t.Fatalf("building gait: %v\n%s", err, out)
	}
	sample := os.DirFS(filepath.Join(testkit.Root(t), "agentrun", "testdata", "v1", "data"))
	testscript.Run(t, testscript.Params{Dir: "testdata/manual", Setup: func(env *testscript.Env) error {
		env.Setenv("PATH", bin+string(os.PathListSeparator)+env.Getenv("PATH"))
		return os.CopyFS(filepath.Join(env.WorkDir, "stored", ".agent-runs"), sample)
	}})
}

func Example() {
	_, err := parseFlags([]string{"--demo", "serve"}, os.Stdout)
	fmt.Println(err != nil)
	// Output:
	// agent-runs: unexpected argument "serve"
	// true
}
