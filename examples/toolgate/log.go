package main

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"iter"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/logcmd"
)

func logCommands() []cli.Command {
	return []cli.Command{{Name: "log", Summary: "List recorded calls, newest last.", Setup: listCalls}}
}

func listCalls(flags *flag.FlagSet) cli.Action {
	where := homeflags.DeclareEvidence(flags)
	query := logcmd.DeclareQuery(flags)
	follow := flags.Bool("follow", false, "go on printing new calls; with --json, one call to a line")
	return func(inv *cli.Invocation) (cli.Report, error) {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		place, err := where.Open(ctx)
		if err != nil {
			return cli.Report{}, err
		}
		defer place.Close()
		var calls evidence.Searcher = place
		if !where.Given() {
			calls = ownFolder(place.Path)
		}
		if *follow {
			return cli.Report{Printed: true}, logcmd.Follow(ctx, calls, *query, inv.JSON, inv.Stdout, inv.Stderr)
		}
		return logcmd.List(ctx, calls, *query, inv.JSON)
	}
}

// ownFolder is the user's evidence, which is empty until the first call is recorded.
// A folder that a flag names must have a log, since its name may be mistyped.
type ownFolder string

func (dir ownFolder) Search(ctx context.Context, q evidence.Query) iter.Seq2[evidence.Entry, error] {
	_, err := os.Stat(filepath.Join(string(dir), "calls"))
	if errors.Is(err, fs.ErrNotExist) {
		return func(func(evidence.Entry, error) bool) {}
	}
	return evidence.Files{Path: string(dir)}.Search(ctx, q)
}
