// Command decision-gate serves evidence-gated scenarios as MCP tools, and
// verifies their runpacks. See docs/scenarios.md.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/toolgate/toolgate/scenario/server"
	"github.com/toolgate/toolgate/sign"
)

const usage = `usage:
  decision-gate serve [--config FILE] [--allow-non-loopback]
  decision-gate config validate [--config FILE]
  decision-gate verify DIR [--root-hash HEX] [--manifest NAME] [--max-file-bytes N] [--json]
  decision-gate runpack verify --manifest FILE [--root-hash HEX] [--max-file-bytes N] [--format json|markdown]

The exit code is 0 for success, 1 for a runpack that fails, and 2 for any other error.
`

func main() {
	err := run(os.Args[1:])
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Print(usage)
	case errors.Is(err, sign.ErrVerification): // the report has said why
		os.Exit(1)
	case err != nil:
		fmt.Fprintln(os.Stderr, "decision-gate:", err)
		os.Exit(2)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("name a command\n%s", usage)
	}
	switch args[0] {
	case "serve":
		return serve(args[1:])
	case "verify":
		return verify(args[1:])
	case "config":
		return subcommand(args, "validate", validateConfig)
	case "runpack":
		return subcommand(args, "verify", verifyManifest)
	case "help", "-h", "-help", "--help":
		return flag.ErrHelp
	}
	return fmt.Errorf("unknown command %q\n%s", args[0], usage)
}

// subcommand runs the only command of a group.
func subcommand(args []string, name string, command func(args []string) error) error {
	switch {
	case len(args) > 1 && args[1] == name:
		return command(args[2:])
	case len(args) > 1 && (args[1] == "-h" || args[1] == "--help"):
		return flag.ErrHelp
	}
	return fmt.Errorf("the only %s command is %q\n%s", args[0], name, usage)
}

// parse reads flags before and after the operands, of which there must be so many.
func parse(flags *flag.FlagSet, args []string, want int) (operands []string, err error) {
	flags.SetOutput(io.Discard)
	for err = flags.Parse(args); err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		operands = append(operands, flags.Arg(0))
	}
	if err == nil && len(operands) != want {
		err = errors.New("wrong number of arguments")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", flags.Name(), err, usage)
	}
	return operands, nil
}

func serve(args []string) error {
	flags := flag.NewFlagSet("serve", flag.ContinueOnError)
	path := flags.String("config", "", "")
	// Decision Gate's scripts pass this. Here server.bind is the opt-in, and it needs authentication either way.
	flags.Bool("allow-non-loopback", false, "")
	if _, err := parse(flags, args, 0); err != nil {
		return err
	}
	config, err := server.LoadConfig(*path)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	s, err := server.Open(ctx, config, server.Options{})
	if err != nil {
		return err
	}
	return errors.Join(s.Serve(ctx), s.Close())
}

func validateConfig(args []string) error {
	flags := flag.NewFlagSet("config validate", flag.ContinueOnError)
	path := flags.String("config", "", "")
	if _, err := parse(flags, args, 0); err != nil {
		return err
	}
	// Unlike serve, this does not fall back to the built-in settings, which would always pass.
	file := cmp.Or(*path, os.Getenv("DECISION_GATE_CONFIG"), "decision-gate.toml")
	config, err := server.LoadConfig(file)
	if err != nil {
		return err
	}
	if err := config.Validate(context.Background()); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	fmt.Println("Config valid.")
	return nil
}
