// Package cli is what toolgate's commands have in common: a table of commands,
// exit codes, --json and --help, error reports, and helpers for flags and text.
//
// A main function fills in a [Program] and calls Run. Each [Command] declares
// its flags and returns an [Action], which calls the library and hands back a
// [Report] or an error. The program prints either one, as text or as JSON.
//
// It links no database and no protocol; flags that need those are in subpackages.
package cli

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Program is a table of commands under one name.
type Program struct {
	Name string
	// Commands are in the order that help lists them.
	Commands []Command
	// Default is the command that runs when there are no arguments, or else help.
	Default string
	// Advise, if set, sees each error before it is printed, and returns it or a
	// Failure in the program's own terms.
	Advise func(error) error
}

// A Command is one row of the table.
type Command struct {
	Name     string // the words that select it, such as "gate eval"
	Operands string // its positional arguments, for help; "" takes none
	Summary  string
	Setup    Setup
	// Child makes everything after "--" another program's command line.
	Child bool
	// Explains means that the command itself answers --explain with --json.
	Explains bool
	// Hook means that the answer is the report's text whatever the flags say, and
	// that any failure goes to standard error with the code that stops an agent.
	Hook bool
	// Always is a struct whose members join every JSON answer, usage errors included.
	Always any
	// Screen, if set, may refuse the arguments before "--" ahead of parsing.
	Screen func(args []string) error
}

// A Setup declares a command's flags, and returns what runs once they are parsed.
type Setup func(flags *flag.FlagSet) Action

// An Action may return a report beside an error; the fields of both are printed.
type Action func(inv *Invocation) (Report, error)

// Streams are a program's standard input, output and error.
type Streams struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// An Invocation is one run of a command.
type Invocation struct {
	Streams
	Program       string // the program's name
	Command       string // the command's name
	Operands      []string
	Child         []string // what follows "--", for a command with Child
	JSON, Explain bool
	// CorrelationID is the same for the same command line.
	CorrelationID string
}

// Operand returns the one input that a flag or a positional argument may name.
func (inv *Invocation) Operand(flagValue, what string) (string, error) {
	given := inv.Operands
	if flagValue != "" {
		given = append([]string{flagValue}, given...)
	}
	if len(given) != 1 {
		return "", fmt.Errorf("name exactly one %s, not %d", what, len(given))
	}
	return given[0], nil
}

// Run runs the command that argv names, and prints its answer. As in os.Args,
// the first item is how the program was called.
func (p Program) Run(argv []string, streams Streams) ExitCode {
	args := argv[1:]
	inv := &Invocation{Streams: streams, Program: p.Name, JSON: asksForJSON(args), CorrelationID: correlationID(argv)}
	if len(args) == 0 {
		args = []string{cmp.Or(p.Default, "help")}
	}
	if args[0] == "--version" || args[0] == "-v" {
		args = append([]string{"version"}, args[1:]...)
	}

	cmd, rest, found := p.find(args)
	if !found {
		return p.answerWithoutCommand(inv, args)
	}
	inv.Command = cmd.Name
	flags := flag.NewFlagSet(p.Name+" "+cmd.Name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&inv.JSON, "json", inv.JSON, "print one JSON object")
	flags.BoolVar(&inv.Explain, "explain", false, "say what the command does")
	action := cmd.Setup(flags)

	err := inv.parse(cmd, flags, rest)
	if errors.Is(err, flag.ErrHelp) {
		printUsage(inv.Stdout, cmd, flags)
		return ExitOK
	}
	if err != nil {
		return p.print(inv, cmd, Report{}, err)
	}
	explainsItself := cmd.Explains && inv.JSON
	if inv.Explain && !explainsItself {
		fmt.Fprintln(inv.Stdout, cmd.Summary)
		return ExitOK
	}
	report, err := action(inv)
	return p.print(inv, cmd, report, err)
}

func correlationID(argv []string) string {
	trimmed := make([]string, len(argv))
	for i, arg := range argv {
		trimmed[i] = tidy.Trim(arg)
	}
	return wire.ID("\x1f", trimmed...)
}

// asksForJSON looks ahead, so that a usage error too is answered in JSON.
func asksForJSON(args []string) bool {
	own, _ := splitAtDashes(args)
	return containsAny(own, "--json", "-json", "--json=true", "-json=true")
}

func containsAny(args []string, wanted ...string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return slices.Contains(wanted, arg) })
}

// find returns the command with the longest name that args starts with.
func (p Program) find(args []string) (cmd Command, rest []string, found bool) {
	longest := 0
	for _, candidate := range p.Commands {
		words := strings.Fields(candidate.Name)
		matches := len(words) <= len(args) && slices.Equal(args[:len(words)], words)
		if matches && len(words) > longest {
			cmd = candidate
			longest = len(words)
		}
	}
	return cmd, args[longest:], longest > 0
}

func (inv *Invocation) parse(cmd Command, flags *flag.FlagSet, args []string) error {
	if cmd.Screen != nil {
		own, _ := splitAtDashes(args)
		if err := cmd.Screen(own); err != nil {
			return err
		}
	}
	operands, literal, err := parse(flags, args, inv.Stderr)
	if err != nil {
		return err
	}
	if cmd.Child {
		inv.Child = literal
	} else {
		operands = append(operands, literal...)
	}
	takesOperands := cmd.Operands != "" && !cmd.Child
	if len(operands) > 0 && !takesOperands {
		return fmt.Errorf("unexpected argument %q", operands[0])
	}
	inv.Operands = operands
	return nil
}

// Version is the command that --version and -v stand for.
func Version() Command {
	action := func(inv *Invocation) (Report, error) {
		fields := struct {
			Version string `json:"version"`
		}{wire.Producer}
		return Report{Fields: fields, Text: inv.Program + " " + wire.Producer}, nil
	}
	return Command{Name: "version", Summary: "Print the version.", Setup: func(*flag.FlagSet) Action { return action }}
}
