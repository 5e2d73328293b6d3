package logcmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/session"
)

const (
	pollInterval = 500 * time.Millisecond
	// lateness is how long after its time a call may turn up: a replica's clock
	// may lag, and its commit may wait.
	lateness = 30 * time.Second
	// endingWait is how long a call is watched for its ending.
	endingWait = 10 * time.Minute
)

// Follow prints the calls that match, and then each new one, until ctx ends. A
// call is printed again when its status changes. JSON has one call to a line.
// An outage after the first search is waited out, with a line to notices.
func Follow(ctx context.Context, calls evidence.Searcher, q evidence.Query, asJSON bool, out, notices io.Writer) error {
	if !q.Until.IsZero() {
		return errors.New("--follow waits for new calls, which --until leaves out; give one of them")
	}
	f := follower{calls: calls, query: q, seen: map[arrival]session.CallStatus{}}
	var text table
	wasDown := false
	for first := true; ; first = false {
		news, err := f.poll(ctx, time.Now())
		if ctx.Err() != nil {
			return nil
		}
		isDown := !first && errors.Is(err, evidence.ErrUnavailable)
		if err != nil && !isDown {
			return err
		}
		if isDown && !wasDown {
			fmt.Fprintln(notices, "trying again until it is back:", err)
		}
		wasDown = isDown

		if asJSON {
			err = writeLines(out, news)
		} else {
			_, err = io.WriteString(out, text.rows(news))
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pollInterval):
		}
	}
}

func writeLines(out io.Writer, entries []evidence.Entry) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	for _, entry := range entries {
		if err := encoder.Encode(entry); err != nil {
			return err
		}
	}
	return nil
}

// An arrival tells one entry from another.
type arrival struct {
	id string
	at int64
}

// A follower searches again and again, each time a little way back.
type follower struct {
	calls evidence.Searcher
	query evidence.Query
	seen  map[arrival]session.CallStatus
}

// poll returns the calls that are new or have changed, newest last.
func (f *follower) poll(ctx context.Context, now time.Time) ([]evidence.Entry, error) {
	entries, err := oldestFirst(ctx, f.calls, f.query)
	if err != nil {
		return nil, err
	}
	var news []evidence.Entry
	since := now.Add(-lateness)
	for _, entry := range entries {
		key := arrival{entry.ID, entry.At.UnixNano()}
		if f.seen[key] != entry.Status {
			news = append(news, entry)
		}
		f.seen[key] = entry.Status
		mayEnd := entry.Status == session.StatusUnknown && now.Sub(entry.At) < endingWait
		if mayEnd && entry.At.Before(since) {
			since = entry.At
		}
	}
	if f.query.Limit > 0 && len(entries) == f.query.Limit {
		f.query.Since = entries[0].At // what the limit left out is not news
	}
	f.query.Limit = 0
	if since.After(f.query.Since) {
		f.query.Since = since
	}
	maps.DeleteFunc(f.seen, func(key arrival, _ session.CallStatus) bool {
		return key.at < f.query.Since.UnixNano()
	})
	return news, nil
}
