// Package logcmd lists recorded calls for a person or a script.
package logcmd

import (
	"context"
	"errors"
	"flag"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/timetext"
)

// DeclareQuery declares the flags that choose calls.
func DeclareQuery(flags *flag.FlagSet) *evidence.Query {
	q := new(evidence.Query)
	flags.StringVar(&q.ID, "id", "", "only the call with this `id`")
	flags.StringVar(&q.Identity, "identity", "", "only the calls of the caller with this `name`")
	flags.StringVar(&q.Session, "session", "", "only the calls of the session with this `name`")
	flags.StringVar(&q.Server, "server", "", "only the calls to the server with this `name`")
	flags.StringVar(&q.Tool, "tool", "", "only the calls of the tool with this `name`")
	flags.Func("verdict", "only the calls with this `verdict`: allow, block, require_approval or dry_run", func(text string) error {
		q.Verdict = gate.Verdict(tidy.Lower(text))
		return nil
	})
	declareTime(flags, &q.Since, "since", "only the calls from this `time` on: RFC 3339, a date, or a span such as 24h or 7d")
	declareTime(flags, &q.Until, "until", "only the calls before this `time`")
	flags.IntVar(&q.Limit, "limit", 0, "only the newest `N` calls")
	return q
}

func declareTime(flags *flag.FlagSet, point *time.Time, name, usage string) {
	flags.Func(name, usage, func(text string) (err error) {
		*point, err = timetext.Point(text, time.Now())
		return err
	})
}

type listFields struct {
	Calls []evidence.Entry `json:"calls"`
}

// List reports the calls that match, newest last.
func List(ctx context.Context, calls evidence.Searcher, q evidence.Query, asJSON bool) (cli.Report, error) {
	entries, err := oldestFirst(ctx, calls, q)
	if err != nil {
		return cli.Report{}, err
	}
	if asJSON {
		return cli.Report{Fields: listFields{entries}}, nil
	}
	if len(entries) == 0 {
		return cli.Report{Text: "No recorded call matches."}, nil
	}
	return cli.Report{Text: new(table).rows(entries)}, nil
}

func oldestFirst(ctx context.Context, calls evidence.Searcher, q evidence.Query) ([]evidence.Entry, error) {
	if !q.Until.IsZero() && !q.Since.Before(q.Until) {
		return nil, errors.New("--since is not before --until; a span such as 24h counts back from now")
	}
	entries := []evidence.Entry{}
	for entry, err := range calls.Search(ctx, trimmed(q)) {
		if err != nil {
			return nil, err
		}
		entry.Call = nil // most of its memory
		entries = append(entries, entry)
	}
	slices.Reverse(entries)
	return entries, nil
}

func trimmed(q evidence.Query) evidence.Query {
	for _, text := range []*string{&q.ID, &q.Identity, &q.Session, &q.Server, &q.Tool} {
		*text = strings.TrimSpace(*text)
	}
	return q
}
