package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/stopcmd"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/internal/tidy"
)

func killSwitchCommands() []cli.Command {
	return []cli.Command{
		{Name: "kill-switch add", Summary: "Add a stop to a kill switch file.", Setup: killSwitchAdd},
		{Name: "kill-switch list", Summary: "List the stops of a kill switch file.", Setup: killSwitchList},
		{Name: "kill-switch disable", Summary: "Turn a stop off, and keep its entry.", Setup: killSwitchDisable},
		{Name: "kill-switch expire", Summary: "Make a stop lapse, now or at a time.", Setup: killSwitchExpire},
	}
}

// stopFlags declares the flags of the commands that write a stop.
func stopFlags(flags *flag.FlagSet, stop *gate.Stop) (state *string) {
	flags.StringVar(&stop.EntryID, "entry-id", "", "the stop's `name`")
	flags.StringVar(&stop.Reason, "reason", "", "`text` that says why")
	flags.StringVar(&stop.Actor, "actor", "", "`name` of who does this")
	return flags.String("state", "", "kill switch `file`")
}

func expiryFlag(flags *flag.FlagSet, stop *gate.Stop) {
	flags.Func("expires-at", "RFC 3339 `time` at which the stop lapses", func(text string) error {
		at, err := time.Parse(time.RFC3339, tidy.Trim(text))
		if err != nil {
			return errors.New("want an RFC 3339 time such as 2026-01-31T09:00:00Z")
		}
		stop.ExpiresAt = at.UTC()
		return nil
	})
}

func killSwitchAdd(flags *flag.FlagSet) cli.Action {
	var stop gate.Stop
	state := stopFlags(flags, &stop)
	expiryFlag(flags, &stop)
	stopcmd.DeclareSelectors(flags, &stop, "tool-name")
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "state"); err != nil {
			return cli.Report{}, err
		}
		added, err := stops.InFile(*state).Add(context.Background(), stop)
		if err != nil {
			return cli.Report{}, err
		}
		return stopsReport(inv, *state, added), nil
	}
}

func killSwitchList(flags *flag.FlagSet) cli.Action {
	state := flags.String("state", "", "kill switch `file`")
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "state"); err != nil {
			return cli.Report{}, err
		}
		all, err := stops.InFile(*state).List(context.Background())
		if err != nil {
			return cli.Report{}, err
		}
		return stopsReport(inv, *state, all...), nil
	}
}

func killSwitchDisable(flags *flag.FlagSet) cli.Action {
	var given gate.Stop
	return changeStop(flags, &given, func(stop *gate.Stop) { stop.Enabled = false })
}

func killSwitchExpire(flags *flag.FlagSet) cli.Action {
	given := gate.Stop{ExpiresAt: time.Now().UTC().Truncate(time.Second)}
	expiryFlag(flags, &given)
	return changeStop(flags, &given, func(stop *gate.Stop) { stop.ExpiresAt = given.ExpiresAt })
}

func changeStop(flags *flag.FlagSet, given *gate.Stop, change func(*gate.Stop)) cli.Action {
	state := stopFlags(flags, given)
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "state", "entry-id"); err != nil {
			return cli.Report{}, err
		}
		changed, err := stops.InFile(*state).Change(context.Background(), given.EntryID, func(stop *gate.Stop) {
			change(stop)
			stop.Reason = cmp.Or(given.Reason, stop.Reason)
			stop.Actor = cmp.Or(given.Actor, stop.Actor)
		})
		if err != nil {
			return cli.Report{}, err
		}
		return stopsReport(inv, *state, changed), nil
	}
}

func stopsReport(inv *cli.Invocation, state string, entries ...gate.Stop) cli.Report {
	var text cli.Page
	text.Line("%s: %s", inv.Command, state)
	stopcmd.List(&text, entries)
	fields := struct {
		State   string      `json:"state_path"`
		Entries []gate.Stop `json:"entries"`
	}{state, append([]gate.Stop{}, entries...)}
	return cli.Report{Fields: fields, Text: text.String()}
}
