// Command mcp-proxy puts a toolgate policy in front of an MCP server:
//
//	mcp-proxy wrap CONFIG
//	mcp-proxy --policy policy.yaml -- SERVER ARGS…
//	mcp-proxy --policy policy.yaml --upstream URL
//	mcp-proxy --policy policy.yaml --listen :8080 --upstream URL
//
// It parses flags, calls package mcpgate/proxy and prints. Run "mcp-proxy help"
// for the other commands.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	_ "time/tzdata" // freeze windows name zones, and not every system has their rules

	"github.com/toolgate/toolgate/internal/cli"
)

// A command is one row of the table. The one with no name is the proxy itself.
type command struct {
	name, operands, summary string
	// setup declares the flags and returns what runs once they are parsed.
	setup func(*flag.FlagSet) action
}

func (c command) takesOperands() bool {
	return strings.Contains(c.operands, "ID") || strings.Contains(c.operands, "MANIFESTS") || c.operands == "CONFIG"
}

// An action gets the positional arguments, and what follows "--".
type action func(ctx context.Context, operands, server []string) error

func commands() []command {
	return []command{
		{"", "--policy FILE (-- SERVER ARGS… | [--listen ADDR] --upstream URL)", "govern a server", serve},
		{"wrap", "CONFIG", "put every server of a client's configuration behind the proxy", wrap},
		{"unwrap", "CONFIG", "take them out again", unwrap},
		{"tools", "--policy FILE MANIFESTS…", "serve the tools of YAML manifests, in files or folders", serveManifests},
		{"init", "(-- SERVER ARGS… | --upstream URL)", "print a starter policy for a server", starter},
		{"pending", "", "list the calls that wait for approval", pending},
		{"approve", "ID", "let a waiting call run once", approve},
		{"deny", "ID", "refuse a waiting call", deny},
		{"changes", "--pins FILE", "show how tools differ from their pins", changes},
		{"accept", "--pins FILE ID…", "pin exactly the changes that were shown", accept},
		{"seal", "--evidence DIR --out FILE", "seal recorded calls into a signed pack", seal},
	}
}

// A usageError is a wrong command line.
type usageError string

func (e usageError) Error() string { return string(e) + `; see "mcp-proxy help"` }

func main() {
	// Otherwise a client that closes our output would kill us before we end its server.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mcp-proxy:", err)
		os.Exit(exitCode(err))
	}
}

func exitCode(err error) int {
	if _, ok := errors.AsType[usageError](err); ok {
		return 2
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return max(exit.ExitCode(), 1)
	}
	return 1
}

func run(ctx context.Context, args []string) error {
	table := commands()
	cmd := table[0]
	if len(args) > 0 && args[0] == "help" {
		args = append(args[1:], "--help")
	}
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		i := slices.IndexFunc(table, func(c command) bool { return c.name == args[0] })
		if i < 0 {
			return usageError(fmt.Sprintf("unknown command %q", args[0]))
		}
		cmd = table[i]
		args = args[1:]
	}
	flags := flag.NewFlagSet("mcp-proxy", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := cmd.setup(flags)
	operands, server, err := cli.Parse(flags, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return help(cmd, flags)
	case err != nil:
		return usageError(err.Error())
	case operands != nil && !cmd.takesOperands():
		return usageError(fmt.Sprintf(`unexpected argument %q; a server's command line goes after "--"`, operands[0]))
	}
	return act(ctx, operands, server)
}

func help(cmd command, flags *flag.FlagSet) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, c := range commands() {
		if cmd.name == "" || c.name == cmd.name {
			fmt.Fprintf(w, "%s\t%s\n", strings.Join(strings.Fields("mcp-proxy "+c.name+" "+c.operands), " "), c.summary)
		}
	}
	fmt.Fprintln(w)
	err := w.Flush()
	flags.SetOutput(os.Stdout)
	flags.PrintDefaults()
	return err
}

// require names the first of the flags that is blank.
func require(flags *flag.FlagSet, names ...string) error {
	if err := cli.Require(flags, names...); err != nil {
		return usageError(err.Error())
	}
	return nil
}

// child shares our standard error, where MCP servers log.
func child(argv []string) *exec.Cmd {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stderr = os.Stderr
	return cmd
}
