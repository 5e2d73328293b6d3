// Command gait is a command line for the Gait v1 formats, built on toolgate.
// Each command parses flags, calls the library and prints: whatever it can do,
// an importer can do. Run "gait help" for the list.
package main

import (
	"os"
	"slices"
	_ "time/tzdata" // freeze windows name zones, and not every system has their rules
)

func main() {
	os.Exit(int(run(os.Args, streams{os.Stdin, os.Stdout, os.Stderr})))
}

// commands is the one table of commands, in the order that help lists them.
func commands() []command {
	return slices.Concat(
		gateCommands(),
		policyCommands(),
		traceCommands(),
		tokenCommands(),
		mcpCommands(),
		runCommands(),
		sessionCommands(),
		packCommands(),
		regressCommands(),
		keyCommands(),
		startCommands(),
		versionCommands(),
	)
}
