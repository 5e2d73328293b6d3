package cli

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// An UnknownCommandError says that the arguments select no command.
type UnknownCommandError struct {
	Words []string // the first one or two arguments
}

// Error quotes the words.
func (e *UnknownCommandError) Error() string {
	return fmt.Sprintf("unknown command %q", strings.Join(e.Words, " "))
}

// answerWithoutCommand prints help where it is asked for, and otherwise an error.
func (p Program) answerWithoutCommand(inv *Invocation, args []string) ExitCode {
	words := wordsBeforeFlags(args)
	named := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return word == "help" })
	prefix := strings.Join(named, " ")
	group := p.commandsUnder(prefix)

	wantsHelp := containsAny(args, "help", "-h", "-help", "--help", "-explain", "--explain")
	if wantsHelp && len(group) > 0 {
		p.printList(inv.Stdout, group)
		return ExitOK
	}
	if prefix != "" && len(group) > 0 {
		groupName := p.Name + " " + prefix
		return p.print(inv, Command{}, Report{}, &Failure{
			Exit: ExitInvalid,
			Err:  fmt.Errorf("%q needs a subcommand", groupName),
			Hint: `run "` + groupName + ` --help" for the list`,
		})
	}
	unknown := args[:1]
	if len(words) > 1 {
		unknown = words[:2]
	}
	return p.print(inv, Command{}, Report{}, &UnknownCommandError{Words: unknown})
}

func wordsBeforeFlags(args []string) []string {
	for i, arg := range args {
		if strings.HasPrefix(arg, "-") {
			return args[:i]
		}
	}
	return args
}

// commandsUnder returns the commands whose names start with the words of prefix.
func (p Program) commandsUnder(prefix string) (group []Command) {
	for _, cmd := range p.Commands {
		if prefix == "" || strings.HasPrefix(cmd.Name+" ", prefix+" ") {
			group = append(group, cmd)
		}
	}
	return group
}

func (p Program) printList(to io.Writer, commands []Command) {
	fmt.Fprintf(to, "usage: %s COMMAND [flags]\n\n", p.Name)
	table := tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)
	for _, cmd := range commands {
		fmt.Fprintf(table, "  %s\t%s\n", cmd.Name, cmd.Summary)
	}
	_ = table.Flush()
	fmt.Fprint(to, "\nEvery command takes --json, --explain and --help.\n")
}

func printUsage(to io.Writer, cmd Command, flags *flag.FlagSet) {
	synopsis := strings.TrimSpace(flags.Name() + " [flags] " + cmd.Operands)
	fmt.Fprintf(to, "usage: %s\n\n%s\n\n", synopsis, cmd.Summary)
	flags.SetOutput(to)
	flags.PrintDefaults()
}
