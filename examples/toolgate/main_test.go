package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/testkit"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){programName: main, "host": hostMain})
}

func TestScripts(t *testing.T) { runScripts(t, "testdata/script", nil) }

// runScripts runs the scripts in a folder, with those variables beside the usual ones.
func runScripts(t *testing.T, dir string, variables map[string]string) {
	root := testkit.Root(t)
	setup := func(env *testscript.Env) error {
		env.Setenv("CHECKOUT", root)
		for name, value := range variables {
			env.Setenv(name, value)
		}
		for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
			env.Setenv(name, env.WorkDir+"/home")
		}
		return nil
	}
	testscript.Run(t, testscript.Params{Dir: dir, RequireExplicitExec: true, Setup: setup, Cmds: scriptCommands()})
}

// hostMain is a user's program, "host TOOL ARGS", which makes one call under
// toolgate.yaml and on the command's store. Its tool returns the arguments.
func hostMain() {
	if err := host(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func host(ctx context.Context) error {
	where := homeflags.DeclareStore(flag.CommandLine)
	key := homeflags.DeclareKey(flag.CommandLine)
	identity := flag.String("identity", "agent", "")
	session := flag.String("session", "", "")
	stopFile := flag.String("stops", "", "")
	evidence := homeflags.DeclareEvidence(flag.CommandLine)
	flag.Parse()

	policy, err := loader().Load("toolgate.yaml")
	if err != nil {
		return err
	}
	signer, _, err := key.Load()
	if err != nil {
		return err
	}
	state, err := where.Open(ctx)
	if err != nil {
		return err
	}
	defer state.Close()
	stops := toolgate.KillSwitchInStore(state, 0)
	if *stopFile != "" {
		stops = toolgate.KillSwitchFile(*stopFile)
	}
	opts := toolgate.Options{
		Signer: signer, Identity: *identity, Store: state, KillSwitch: stops, RawCapture: evidence.Given(),
		Approver: toolgate.Inbox{Store: state, Wait: -1},
	}
	if evidence.Given() {
		closeEvidence, err := evidence.Record(ctx, &opts)
		if err != nil {
			return err
		}
		defer func() { _ = closeEvidence() }()
	}
	guard, err := toolgate.New(policy, opts)
	if err != nil {
		return err
	}
	defer guard.Close()
	echo := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }
	call := toolgate.Call{Tool: flag.Arg(0), Args: json.RawMessage(flag.Arg(1))}
	_, err = guard.Do(ctx, call, echo, toolgate.WithSession(*session))
	return err
}

func Example() {
	exit := run([]string{"toolgate", "test", "toolgate.yaml"}, cli.Streams{Stdout: os.Stdout, Stderr: os.Stderr})
	fmt.Println("exit", exit)
	// Output:
	// test error: name a policy, and then one or more files of calls
	// hint: run "toolgate test --help" for its usage
	// exit 6
}
