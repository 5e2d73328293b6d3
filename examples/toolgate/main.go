// Command toolgate writes, checks and tests policies, and lets a person answer
// and stop the agents that run under them. Each command parses flags, calls the
// library and prints. Run "toolgate help" for the list.
package main

import (
	"errors"
	"os"
	"slices"
	_ "time/tzdata" // freeze windows name zones, and not every system has their rules

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/store"
)

const programName = "toolgate"

func main() {
	exit := run(os.Args, cli.Streams{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
	os.Exit(int(exit))
}

func run(argv []string, streams cli.Streams) cli.ExitCode {
	program := cli.Program{Name: programName, Commands: commands(), Advise: advise}
	return program.Run(argv, streams)
}

// commands is the one table of commands, in the order that help lists them.
func commands() []cli.Command {
	return slices.Concat(
		initCommands(),
		policyCommands(),
		testCommands(),
		hookCommands(),
		logCommands(),
		sealCommands(),
		treeCommands(),
		approvalCommands(),
		stopCommands(),
		sessionCommands(),
		serveCommands(),
		[]cli.Command{cli.Version()},
	)
}

// advise keeps a database that is down from being reported as bad input.
func advise(err error) error {
	if errors.Is(err, store.ErrUnavailable) {
		return &cli.Failure{Exit: cli.ExitDependency, Err: err, Hint: "check --store, and try again"}
	}
	if errors.Is(err, evidence.ErrUnavailable) {
		return &cli.Failure{Exit: cli.ExitDependency, Err: err, Hint: "check --evidence, and try again"}
	}
	return err
}
