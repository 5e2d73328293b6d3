package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/timetext"
)

func prune(flags *flag.FlagSet) cli.Action {
	where := declareTreeFlags(flags)
	beforeText := flags.String("before", "", "remove what was recorded before this `time`: RFC 3339, a date, or a span such as 90d")
	unsealed := flags.Bool("unsealed", false, "remove records although no seal holds them")
	var seals []string
	flags.Func("seal", "a seal's `file` that holds the records; may be repeated", func(path string) error {
		seals = append(seals, path)
		return nil
	})
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "before"); err != nil {
			return cli.Report{}, err
		}
		before, err := timetext.Point(*beforeText, time.Now())
		if err != nil {
			return cli.Report{}, fmt.Errorf("--before: %w", err)
		}
		if *unsealed == (len(seals) > 0) {
			return cli.Report{}, errors.New("give either --seal with a seal that holds the records, or --unsealed to lose them for good")
		}
		return where.run(inv, func(ctx context.Context, tree *evidence.Tree, opts evidence.CheckpointOptions) (cli.Report, error) {
			pruned, err := tree.Prune(ctx, before, evidence.PruneOptions{Seals: seals, Unsealed: *unsealed, Checkpoint: opts})
			if errors.Is(err, evidence.ErrNotHeld) {
				return cli.Report{}, &cli.Failure{Exit: cli.ExitUnsafe, Err: err, Hint: `nothing was removed; run "toolgate seal" first, or give an earlier time`}
			}
			if err != nil {
				return cli.Report{}, err
			}
			var text cli.Page
			text.Line("removed %d records from before %s", pruned.Removed, before.Format(time.RFC3339))
			if pruned.Kept > 0 {
				text.Line("%d more are as old, and will go once the newer records in their segment are old too", pruned.Kept)
			}
			return cli.Report{Fields: pruned, Text: text.String()}, nil
		})
	}
}
