package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/stopcmd"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/internal/timetext"
)

func stopCommands() []cli.Command {
	return []cli.Command{
		{Name: "stop add", Summary: "Block the calls that fit all the selectors, or with --all every call.", Setup: stopAdd},
		{Name: "stop list", Summary: "List the stops.", Setup: stopList},
		{Name: "stop lift", Operands: "ID", Summary: "Remove one stop.", Setup: stopLift},
	}
}

// A stopAction is an action on the kill switch that the flags name.
type stopAction func(ctx context.Context, inv *cli.Invocation, killSwitch stops.Switch) (cli.Report, error)

// onKillSwitch declares --store and --file.
func onKillSwitch(flags *flag.FlagSet, action stopAction) cli.Action {
	where := homeflags.DeclareStore(flags)
	file := flags.String("file", "", "a kill switch `file`, in place of the store")
	return func(inv *cli.Invocation) (cli.Report, error) {
		ctx := context.Background()
		if *file != "" && !cli.IsBlank(flags, "store") {
			return cli.Report{}, errors.New("give --file or --store, not both")
		}
		if *file != "" {
			return action(ctx, inv, stops.InFile(*file))
		}
		state, err := where.Open(ctx)
		if err != nil {
			return cli.Report{}, err
		}
		defer state.Close()
		return action(ctx, inv, stops.InStore(state))
	}
}

type stopFields struct {
	ID   string    `json:"id"`
	Stop gate.Stop `json:"stop,omitzero"`
}

type stopListFields struct {
	Stops []gate.Stop `json:"stops"`
}

func stopAdd(flags *flag.FlagSet) cli.Action {
	var stop gate.Stop
	stopcmd.DeclareSelectors(flags, &stop, "tool")
	all := flags.Bool("all", false, "stop every call")
	flags.StringVar(&stop.EntryID, "id", "", "the stop's `name` (default: one that is made up)")
	flags.StringVar(&stop.Reason, "reason", "", "`text` that says why")
	homeflags.DeclareName(flags, &stop.Actor)
	flags.Func("for", "let the stop lapse after this `time`, such as 30m, 24h or 7d", func(text string) error {
		span, err := timetext.Span(text)
		if err != nil {
			return err
		}
		stop.ExpiresAt = time.Now().Add(span).UTC()
		return nil
	})
	return onKillSwitch(flags, func(ctx context.Context, _ *cli.Invocation, killSwitch stops.Switch) (cli.Report, error) {
		if *all != stop.StopsAll() {
			return cli.Report{}, errors.New("give either --all, or selectors such as --identity and --tool")
		}
		if *all && stop.EntryID == "" {
			stop.EntryID = "all-" + strings.ToLower(rand.Text()[:8])
		}
		added, err := killSwitch.Add(ctx, stop)
		if err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		stopcmd.List(&text, []gate.Stop{added})
		return cli.Report{Fields: stopFields{ID: added.EntryID, Stop: added}, Text: text.String()}, nil
	})
}

func stopList(flags *flag.FlagSet) cli.Action {
	return onKillSwitch(flags, func(ctx context.Context, _ *cli.Invocation, killSwitch stops.Switch) (cli.Report, error) {
		all, err := killSwitch.List(ctx)
		if err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		stopcmd.List(&text, all)
		return cli.Report{Fields: stopListFields{all}, Text: text.String()}, nil
	})
}

func stopLift(flags *flag.FlagSet) cli.Action {
	return onKillSwitch(flags, func(ctx context.Context, inv *cli.Invocation, killSwitch stops.Switch) (cli.Report, error) {
		id, err := inv.Operand("", "ID")
		if err != nil {
			return cli.Report{}, err
		}
		err = killSwitch.Remove(ctx, id)
		if errors.Is(err, stops.ErrNotFound) {
			return cli.Report{}, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `"toolgate stop list" gives the IDs`}
		}
		if err != nil {
			return cli.Report{}, err
		}
		return cli.Report{Fields: stopFields{ID: id}, Text: "lifted " + cli.Shown(id)}, nil
	})
}
