package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/tidy"
)

func sessionCommands() []cli.Command {
	return []cli.Command{
		{Name: "session show", Operands: "NAME", Summary: "Print a session's history, labels and budgets.", Setup: onSession(showSession)},
		{Name: "session clear", Operands: "NAME", Summary: "Forget a session's history, labels and budgets.", Setup: onSession(clearSession)},
	}
}

// A storedSession is the session that a command line names.
type storedSession struct {
	name   string
	key    ledger.Session
	ledger ledger.Ledger
}

func onSession(action func(context.Context, storedSession) (cli.Report, error)) cli.Setup {
	return func(flags *flag.FlagSet) cli.Action {
		where := homeflags.DeclareStore(flags)
		identity := flags.String("identity", "", "in place of NAME: the calls that the caller with this `name` made with no session")
		return func(inv *cli.Invocation) (cli.Report, error) {
			name, err := inv.Operand(*identity, "session")
			if err != nil {
				return cli.Report{}, err
			}
			name = tidy.Trim(name)
			if name == "" {
				return cli.Report{}, errors.New("the name is blank; for calls with no session, give --identity")
			}
			key := ledger.NamedSession(name)
			if *identity != "" {
				key = ledger.IdentitySession(name)
			}
			ctx := context.Background()
			state, err := where.Open(ctx)
			if err != nil {
				return cli.Report{}, err
			}
			defer state.Close()
			return action(ctx, storedSession{name: name, key: key, ledger: ledger.Ledger{Store: state}})
		}
	}
}

type sessionFields struct {
	Session string `json:"session"`
	ledger.Overview
}

type clearedFields struct {
	Session string `json:"session"`
	Cleared bool   `json:"cleared"`
}

func clearSession(ctx context.Context, s storedSession) (cli.Report, error) {
	found, err := s.ledger.Forget(ctx, s.key)
	if err != nil {
		return cli.Report{}, err
	}
	text := "cleared " + cli.Shown(s.name)
	if !found {
		text = nothingKnown(s.name)
	}
	return cli.Report{Fields: clearedFields{Session: s.name, Cleared: found}, Text: text}, nil
}

func nothingKnown(name string) string { return "The store has nothing of " + cli.Shown(name) + "." }

func showSession(ctx context.Context, s storedSession) (cli.Report, error) {
	overview, err := s.ledger.Overview(ctx, s.key, time.Now())
	if err != nil {
		return cli.Report{}, err
	}
	var text cli.Page
	text.Each("label", overview.Labels...)
	text.Each("succeeded", overview.Succeeded...)
	text.Each("not known to have succeeded", overview.Unsettled...)
	for _, tool := range slices.Sorted(maps.Keys(overview.Calls)) {
		calls := overview.Calls[tool]
		text.Line("calls of %s:", cli.Shown(tool))
		text.Table(len(calls), func(i int) []string { return callRow(calls[i]) })
	}
	for _, sum := range overview.Sums {
		text.Each("budget", describeSum(sum))
	}
	if text.Len() == 0 {
		text.Line("%s", nothingKnown(s.name))
	}
	return cli.Report{Fields: sessionFields{Session: s.name, Overview: overview}, Text: text.String()}, nil
}

func callRow(call condition.Item) []string {
	var fields []string
	for _, name := range slices.Sorted(maps.Keys(call.Fields)) {
		fields = append(fields, name+"="+shorten(string(call.Fields[name])))
	}
	return []string{call.At.UTC().Format(time.RFC3339), string(call.Status), strings.Join(fields, " ")}
}

func shorten(value string) string {
	start := fmt.Sprintf("%.80s", value)
	if start == value {
		return value
	}
	return start + "…"
}

func describeSum(sum ledger.Sum) string {
	text := fmt.Sprintf("%s (%s): %s of %s spent", sum.Budget, strings.Join(sum.For, ", "), sum.Spent, sum.Max)
	if sum.Resets.IsZero() {
		return text
	}
	return text + ", until " + sum.Resets.Format(time.RFC3339)
}
