package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A command is one row of the table.
type command struct {
	name     string // the words that select it, such as "gate eval"
	operands string // its positional arguments, for help; "" takes none
	summary  string
	// child makes everything after "--" another program's command line.
	child bool
	// explains means that the command itself answers --explain with --json.
	explains bool
	// hook means that any failure goes to standard error, with exit code 2.
	hook bool
	// always holds fields that every JSON answer has, usage errors included.
	always any
	// draftFlags maps the draft spellings of flags to the real ones.
	draftFlags map[string]string
	// setup declares the flags and returns what runs once they are parsed.
	setup func(flags *flag.FlagSet) action
}

// An action may return a report beside an error; the fields of both are printed.
type action func(inv *invocation) (report, error)

type streams struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

// An invocation is one run of a command.
type invocation struct {
	streams
	operands      []string
	child         []string
	json, explain bool
	correlationID string
}

func run(argv []string, std streams) exitCode {
	trimmed := make([]string, len(argv))
	for i, arg := range argv {
		trimmed[i] = tidy.Trim(arg)
	}
	inv := &invocation{streams: std, correlationID: wire.ID("\x1f", trimmed...)}
	args := argv[1:]
	inv.json = asksForJSON(args)
	if len(args) == 0 {
		args = []string{"version"}
	} else if args[0] == "--version" || args[0] == "-v" {
		args = append([]string{"version"}, args[1:]...)
	}

	table := commands()
	cmd, rest := find(table, args)
	if cmd == nil {
		return inv.noSuchCommand(table, args)
	}
	flags := flag.NewFlagSet("gait "+cmd.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&inv.json, "json", inv.json, "print one JSON object")
	flags.BoolVar(&inv.explain, "explain", false, "say what the command does")
	act := cmd.setup(flags)

	switch err := inv.parse(cmd, flags, rest); {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprintf(inv.stdout, "usage: %s\n\n%s\n\n", strings.TrimSpace("gait "+cmd.name+" [flags] "+cmd.operands), cmd.summary)
		flags.SetOutput(inv.stdout)
		flags.PrintDefaults()
		return exitOK
	case err != nil:
		return inv.print(cmd, report{}, err)
	case inv.explain && (!cmd.explains || !inv.json):
		fmt.Fprintln(inv.stdout, cmd.summary)
		return exitOK
	}
	rep, err := act(inv)
	return inv.print(cmd, rep, err)
}

// asksForJSON looks ahead, so that a usage error too is answered in JSON.
func asksForJSON(args []string) bool {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	return slices.ContainsFunc(args, func(arg string) bool {
		return slices.Contains([]string{"--json", "-json", "--json=true", "-json=true"}, arg)
	})
}

// find returns the command with the longest name that args starts with.
func find(table []command, args []string) (found *command, rest []string) {
	for i := range table {
		words := strings.Fields(table[i].name)
		if len(args) >= len(words) && slices.Equal(args[:len(words)], words) && (found == nil || len(args)-len(words) < len(rest)) {
			found, rest = &table[i], args[len(words):]
		}
	}
	return found, rest
}

// parse reads flags on either side of the positional arguments.
func (inv *invocation) parse(cmd *command, flags *flag.FlagSet, args []string) error {
	var literal []string
	if end := slices.Index(args, "--"); end >= 0 {
		args, literal = args[:end], args[end+1:]
	}
	if err := cmd.refuseDraftFlags(args); err != nil {
		return err
	}
	for {
		if err := flags.Parse(args); err != nil {
			return err
		}
		if flags.NArg() == 0 {
			break
		}
		inv.operands, args = append(inv.operands, flags.Arg(0)), flags.Args()[1:]
	}
	if cmd.child {
		inv.child = literal
	} else {
		inv.operands = append(inv.operands, literal...)
	}
	if len(inv.operands) > 0 && (cmd.operands == "" || cmd.child) {
		return fmt.Errorf("unexpected argument %q", inv.operands[0])
	}
	return nil
}

func (cmd *command) refuseDraftFlags(args []string) error {
	for _, arg := range args {
		name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if replacement, draft := cmd.draftFlags[name]; draft && strings.HasPrefix(arg, "-") {
			return &failure{
				exit: exitInvalid, err: fmt.Errorf("--%s is a draft spelling", name), hint: "use --" + replacement,
				migration: &migration{Kind: "flag", DeprecatedFlag: "--" + name, ReplacementFlag: "--" + replacement},
			}
		}
	}
	return nil
}

// operand returns the one input that a flag or a positional argument may name.
func (inv *invocation) operand(flagValue, what string) (string, error) {
	given := inv.operands
	if flagValue != "" {
		given = append([]string{flagValue}, given...)
	}
	if len(given) != 1 {
		return "", fmt.Errorf("name exactly one %s, not %d", what, len(given))
	}
	return given[0], nil
}

// noSuchCommand prints help where it is asked for, and otherwise an error.
func (inv *invocation) noSuchCommand(table []command, args []string) exitCode {
	isFlag := func(arg string) bool { return strings.HasPrefix(arg, "-") }
	words := args
	if end := slices.IndexFunc(args, isFlag); end >= 0 {
		words = args[:end]
	}
	wantsHelp := slices.ContainsFunc(args, func(arg string) bool {
		return slices.Contains([]string{"help", "-h", "-help", "--help", "-explain", "--explain"}, arg)
	})
	prefix := strings.Join(slices.DeleteFunc(slices.Clone(words), func(w string) bool { return w == "help" }), " ")
	group := slices.DeleteFunc(table, func(c command) bool { return prefix != "" && !strings.HasPrefix(c.name+" ", prefix+" ") })

	if wantsHelp && len(group) > 0 {
		fmt.Fprint(inv.stdout, "usage: gait COMMAND [flags]\n\n")
		w := tabwriter.NewWriter(inv.stdout, 0, 0, 2, ' ', 0)
		for _, c := range group {
			fmt.Fprintf(w, "  %s\t%s\n", c.name, c.summary)
		}
		_ = w.Flush()
		fmt.Fprint(inv.stdout, "\nEvery command takes --json, --explain and --help.\n")
		return exitOK
	}
	if args[0] == "mcp-verify" {
		return inv.print(nil, report{}, &failure{
			exit: exitInvalid, err: errors.New(`"gait mcp-verify" is a draft spelling`), hint: `use "gait mcp verify"`,
			migration: &migration{Kind: "command", DeprecatedCommand: "gait mcp-verify", ReplacementCommand: "gait mcp verify"},
		})
	}
	if len(group) > 0 && prefix != "" {
		return inv.print(nil, report{}, &failure{
			exit: exitInvalid, err: fmt.Errorf("%q needs a subcommand", "gait "+prefix), hint: `run "gait ` + prefix + ` --help" for the list`,
		})
	}
	return inv.print(nil, report{}, fmt.Errorf("unknown command %q", strings.Join(args[:max(min(len(words), 2), 1)], " ")))
}

// require returns an error that names the first of the flags that is blank.
func require(flags *flag.FlagSet, names ...string) error {
	for _, name := range names {
		if tidy.Trim(flags.Lookup(name).Value.String()) == "" {
			return fmt.Errorf("--%s is required", name)
		}
	}
	return nil
}

// confined refuses a relative path that climbs out of the working folder.
func confined(flagName, path string) error {
	if path != "" && !filepath.IsAbs(path) && !filepath.IsLocal(path) {
		return fmt.Errorf("--%s %s leaves the working folder; give an absolute path", flagName, path)
	}
	return nil
}
