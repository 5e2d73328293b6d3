package main

import (
	"fmt"
	"net/http/httptest"
	"os"
	"regexp"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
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
		return nil
	}
	commands := map[string]func(*testscript.TestScript, bool, []string){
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
		// "witness" brings the witness up, and "! witness" takes it down.
		"witness": func(_ *testscript.TestScript, down bool, _ []string) { witness.Down.Store(down) },
		// "exits CODE ARGS..." runs toolgate, which must fail with that code.
		"exits": func(ts *testscript.TestScript, _ bool, args []string) {
			if err := ts.Exec(programName, args[1:]...); fmt.Sprint(err) != "exit status "+args[0] {
				ts.Fatalf("got %v, want exit status %s", err, args[0])
			}
		},
	}
	testscript.Run(t, testscript.Params{Files: []string{"testdata/proofs.txtar"}, RequireExplicitExec: true, Setup: setup, Cmds: commands})
}
