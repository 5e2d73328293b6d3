package main

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
)

func TestServeAsTheManualRunsIt(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the script sends signals")
	}
	for _, program := range []string{"curl", "openssl"} {
		if _, err := exec.LookPath(program); err != nil {
			testkit.Missing(t, "%s is not installed", program)
		}
	}
	database := pgtest.Start(t).FreshURL(t)
	setup := func(env *testscript.Env) error {
		env.Setenv("DATABASE_URL", database)
		env.Setenv("HOME", env.WorkDir+"/home")
		return nil
	}
	commands := map[string]func(*testscript.TestScript, bool, []string){"await": awaitGreeting}
	testscript.Run(t, testscript.Params{Dir: "testdata/serve", RequireExplicitExec: true, Setup: setup, Cmds: commands})
}

// awaitGreeting is "await FILE", which waits until a server has printed its address there, and puts that in $URL.
func awaitGreeting(ts *testscript.TestScript, _ bool, args []string) {
	deadline := time.Now().Add(time.Minute)
	var printed []byte
	for !strings.Contains(string(printed), "Console: ") {
		if time.Now().After(deadline) {
			ts.Fatalf("the server printed only %q", printed)
		}
		time.Sleep(10 * time.Millisecond)
		printed, _ = os.ReadFile(ts.MkAbs(args[0])) // the shell may not have made it yet
	}
	ts.Setenv("URL", strings.Fields(strings.TrimPrefix(string(printed), "Listening on"))[0])
}
