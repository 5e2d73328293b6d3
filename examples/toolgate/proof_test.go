package main

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/runpack"
)

func TestProofs(t *testing.T) {
	witness := witnesstest.New("witness.example/w1")
	server := httptest.NewServer(witness)
	t.Cleanup(server.Close)
	setup := func(env *testscript.Env) error {
		for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
			env.Setenv(name, env.WorkDir+"/home")
		}
		env.Setenv("WITNESS", witness.VKey()+" "+server.URL)
		plain, err := runpack.Record(runpack.Input{Run: runpack.Run{Header: runpack.Header{RunID: "run_1"}}}, runpack.RecordOptions{})
		if err != nil {
			return err
		}
		return plain.Save(filepath.Join(env.WorkDir, "plain.zip"))
	}
	commands := scriptCommands()
	// "witness" brings the witness up, and "! witness" takes it down.
	commands["witness"] = func(_ *testscript.TestScript, down bool, _ []string) { witness.Down.Store(down) }
	testscript.Run(t, testscript.Params{Files: []string{"testdata/proofs.txtar"}, RequireExplicitExec: true, Setup: setup, Cmds: commands})
}

// scriptCommands are those that every script has.
func scriptCommands() map[string]func(*testscript.TestScript, bool, []string) {
	return map[string]func(*testscript.TestScript, bool, []string){
		// "firstword NAME" puts the first word of the last output in a variable.
		"firstword": func(ts *testscript.TestScript, _ bool, args []string) {
			var word string
			_, err := fmt.Sscan(ts.ReadFile("stdout"), &word)
			ts.Check(err)
			ts.Setenv(args[0], word)
		},
		// "take NAME PATTERN" puts the pattern's group, in the last output, in a variable.
		"take": func(ts *testscript.TestScript, _ bool, args []string) {
			found := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
			if found == nil {
				ts.Fatalf("no match")
				return
			}
			ts.Setenv(args[0], found[1])
		},
		// "fill TEMPLATE FILE" writes a file with the variables put in.
		"fill": func(ts *testscript.TestScript, _ bool, args []string) {
			ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(os.Expand(ts.ReadFile(args[0]), ts.Getenv)), 0o600))
		},
		// "exits CODE ARGS..." runs toolgate, which must fail with that code.
		"exits": func(ts *testscript.TestScript, _ bool, args []string) {
			if err := ts.Exec(programName, args[1:]...); fmt.Sprint(err) != "exit status "+args[0] {
				ts.Fatalf("got %v, want exit status %s", err, args[0])
			}
		},
	}
}
