package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/mcpwrap"
)

func wrap(flags *flag.FlagSet) action {
	opts := mcpwrap.Options{SignIn: signingIn}
	flags.StringVar(&opts.Policy, "policy", "", "the policy `file` (default: write a starter)")
	flags.DurationVar(&opts.Timeout, "timeout", 2*time.Minute, "how long each server has to list its tools for the starter")
	return func(ctx context.Context, operands, afterDashes []string) error {
		config, err := oneConfig(operands, afterDashes)
		if err != nil {
			return err
		}
		if opts.Policy != "" {
			if _, err := loadPolicy(opts.Policy); err != nil {
				return err
			}
		}
		opts.Home, err = home.User()
		if err != nil {
			return err
		}
		opts.Proxy, err = ownPath()
		if err != nil {
			return err
		}
		opts.Listing = func(server string) {
			fmt.Fprintf(os.Stderr, "mcp-proxy: asking %s for its tools\n", cli.Shown(server))
		}
		report, err := mcpwrap.Wrap(ctx, config, opts)
		if err != nil {
			return err
		}
		printReport(config, report)
		if report.Outside != nil {
			return fmt.Errorf("no policy holds for %q; change, disable or remove each, and run wrap again", report.Outside)
		}
		return nil
	}
}

func unwrap(*flag.FlagSet) action {
	return func(_ context.Context, operands, afterDashes []string) error {
		config, err := oneConfig(operands, afterDashes)
		if err != nil {
			return err
		}
		dir, err := home.User()
		if err != nil {
			return err
		}
		report, err := mcpwrap.Unwrap(config, dir)
		if err != nil {
			return err
		}
		printReport(config, report)
		return nil
	}
}

func oneConfig(operands, afterDashes []string) (string, error) {
	operands = append(operands, afterDashes...)
	if len(operands) != 1 {
		return "", usageError("name one configuration file of an MCP client")
	}
	return operands[0], nil
}

// ownPath is absolute, since a desktop client has a PATH of its own. It prefers the
// name that we were called by, which may be a link that outlasts an upgrade.
func ownPath() (string, error) {
	if called, err := exec.LookPath(os.Args[0]); err == nil {
		return filepath.Abs(called)
	}
	return os.Executable()
}

func printReport(config string, report mcpwrap.Report) {
	for _, change := range report.Changes {
		fmt.Printf("%s\n  - %s\n  + %s\n", cli.Shown(change.Server), cli.Shown(change.Before), cli.Shown(change.After))
	}
	for _, warning := range report.Warnings {
		fmt.Fprintln(os.Stderr, "mcp-proxy:", cli.Shown(warning))
	}
	if len(report.Changes) == 0 {
		fmt.Printf("Nothing to change in %s.\n", config)
		return
	}
	fmt.Println()
	for _, file := range report.Files {
		fmt.Printf("%-9s %s\n", file.Role+":", file.Path)
	}
	fmt.Printf("Changed %s. Restart its client.\n", config)
}
