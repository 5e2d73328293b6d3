package cli_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/sign"
)

func greet(flags *flag.FlagSet) cli.Action {
	word := flags.String("word", "hello", "the `greeting`")
	return func(inv *cli.Invocation) (cli.Report, error) {
		name, err := inv.Operand("", "person")
		if err != nil {
			return cli.Report{}, err
		}
		fields := struct {
			Name string `json:"name"`
		}{name}
		return cli.Report{Fields: fields, Text: *word + ", " + name}, nil
	}
}

func Example() {
	program := cli.Program{Name: "door", Commands: []cli.Command{
		{Name: "greet", Operands: "PERSON", Summary: "Greet a person.", Setup: greet},
	}}
	streams := cli.Streams{Stdout: os.Stdout, Stderr: os.Stderr}
	program.Run([]string{"door", "greet", "Ann", "--word", "welcome"}, streams)
	fmt.Println("exit", program.Run([]string{"door", "greet"}, streams))
	// Output:
	// welcome, Ann
	// greet error: name exactly one person, not 0
	// hint: run "door greet --help" for its usage
	// exit 6
}

func failing(err error) cli.Setup {
	return func(*flag.FlagSet) cli.Action {
		return func(*cli.Invocation) (cli.Report, error) { return cli.Report{}, err }
	}
}

func TestAProgramAnswersUnderItsOwnName(t *testing.T) {
	program := cli.Program{Name: "door", Commands: []cli.Command{
		{Name: "greet", Operands: "PERSON", Summary: "Greet a person.", Setup: greet},
		{Name: "key check", Summary: "Check a key.", Setup: failing(sign.ErrVerification)},
		{Name: "hook", Hook: true, Setup: failing(errors.New("jammed"))},
		cli.Version(),
	}}
	for _, c := range []struct {
		args, stdout, stderr string
		exit                 cli.ExitCode
	}{
		{args: "", stdout: "usage: door COMMAND"},
		{args: "-v", stdout: "door "},
		{args: "key --help", stdout: "\n\n  key check  Check a key.\n\n"},
		{args: "greet -h", stdout: "usage: door greet [flags] PERSON"},
		{args: "key check --explain", stdout: "Check a key.\n"},
		{args: "greet Ann --json", stdout: `,"name":"Ann"}`},
		{args: "greet -- --json", stdout: "hello, --json\n"},
		{args: "greet --bad --json", stdout: `"error_code":"invalid_input"`, exit: cli.ExitInvalid},
		{args: "key", stdout: `"door key" needs a subcommand`, exit: cli.ExitInvalid},
		{args: "knock twice now", stdout: `door error: unknown command "knock twice"`, exit: cli.ExitInvalid},
		{args: "key check extra", stdout: `unexpected argument "extra"`, exit: cli.ExitInvalid},
		{args: "key check --json", stdout: `{"ok":false,`, exit: cli.ExitVerification},
		{args: "hook --json", stderr: "door hook: jammed\n", exit: 2},
		{args: "hook --bad", stderr: "door hook: flag provided but not defined: -bad\n", exit: 2},
	} {
		var stdout, stderr strings.Builder
		exit := program.Run(strings.Fields("door "+c.args), cli.Streams{Stdout: &stdout, Stderr: &stderr})
		if exit != c.exit || !strings.Contains(stdout.String(), c.stdout) || stderr.String() != c.stderr {
			t.Errorf("door %s: exit %d, stdout %q, stderr %q", c.args, exit, &stdout, &stderr)
		}
	}
}
