// Command gait is a command line for the Gait v1 formats, built on toolgate.
// Each command parses flags, calls the library and prints. Run "gait help" for
// the list.
package main

import (
	"os"
	"slices"
	_ "time/tzdata" // freeze windows name zones, and not every system has their rules

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/suggest"
)

const programName = "gait"

func main() {
	exit := run(os.Args, cli.Streams{Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
	os.Exit(int(exit))
}

func run(argv []string, streams cli.Streams) cli.ExitCode {
	gait := cli.Program{Name: programName, Commands: commands(), Default: "version", Advise: adviseOnDrafts}
	return gait.Run(argv, streams)
}

// commands is the one table of commands, in the order that help lists them.
func commands() []cli.Command {
	return slices.Concat(
		gateCommands(),
		policyCommands(),
		traceCommands(),
		tokenCommands(),
		killSwitchCommands(),
		mcpCommands(),
		runCommands(),
		sessionCommands(),
		packCommands(),
		regressCommands(),
		keyCommands(),
		startCommands(),
		[]cli.Command{cli.Version()},
	)
}

// program is the first word of a suggested command.
func program() string { return suggest.Program(programName) }
