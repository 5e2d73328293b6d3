// Command decision-gate serves evidence-gated scenarios as MCP tools, and
// verifies their runpacks. See docs/scenarios.md.
package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/server"
	"github.com/toolgate/toolgate/sign"
)

const usage = `usage:
  decision-gate serve [--config FILE]
  decision-gate verify DIR [--root-hash HEX] [--manifest NAME] [--max-file-bytes N] [--json]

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
	case "help", "-h", "-help", "--help":
		return flag.ErrHelp
	}
	return fmt.Errorf("unknown command %q\n%s", args[0], usage)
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

func verify(args []string) error {
	var opts scenario.VerifyOptions
	flags := flag.NewFlagSet("verify", flag.ContinueOnError)
	flags.Func("root-hash", "", func(text string) error {
		if hash, err := hex.DecodeString(text); err != nil || len(hash) != sha256.Size {
			return errors.New("want 64 hex digits") // an empty variable must not switch the check off
		}
		opts.RootHash = scenario.Digest(text)
		return nil
	})
	flags.StringVar(&opts.ManifestName, "manifest", "", "")
	flags.Int64Var(&opts.MaxFileBytes, "max-file-bytes", 0, "")
	asJSON := flags.Bool("json", false, "")
	operands, err := parse(flags, args, 1)
	if err != nil {
		return err
	}
	report, err := scenario.VerifyDir(operands[0], opts)
	if report == nil {
		return fmt.Errorf("%s: %w", operands[0], err)
	}
	return cmp.Or(show(report, *asJSON), err)
}

func show(report *scenario.Report, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(report)
	}
	fmt.Printf("%s: %d files checked\n", report.Status, report.CheckedFiles)
	if run := report.Run; run != nil {
		fmt.Printf("run %q of %q is %s in the stage %q\nroot hash %s\n", run.RunID, run.ScenarioID, run.Status, run.CurrentStageID, report.RootHash)
	}
	for _, fault := range report.Errors {
		fmt.Println("  " + fault)
	}
	return nil
}
