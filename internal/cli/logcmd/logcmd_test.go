package logcmd

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/trace"
)

// recorded is a log in memory, oldest first.
type recorded []*session.Call

func (r *recorded) Search(ctx context.Context, q evidence.Query) iter.Seq2[evidence.Entry, error] {
	return q.Entries(ctx, func(yield func(*session.Call, error) bool) {
		for _, c := range slices.Backward(*r) {
			if !yield(c, nil) {
				return
			}
		}
	})
}

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func second(n int) time.Time { return start.Add(time.Duration(n) * time.Second) }

func (r *recorded) add(id string, at int, verdict gate.Verdict) *session.Call {
	c := &session.Call{CallID: id, Runs: verdict == gate.Allow, Trace: &trace.Record{ObservedAt: second(at), Verdict: verdict}}
	*r = append(*r, c)
	return c
}

func TestFollowingPrintsEachChangeOnce(t *testing.T) {
	var log recorded
	f := follower{calls: &log, query: evidence.Query{Limit: 2}, seen: map[arrival]session.CallStatus{}}
	expect := func(at int, want string) {
		t.Helper()
		news, err := f.poll(t.Context(), second(at))
		var got []string
		for _, entry := range news {
			got = append(got, entry.ID+":"+string(entry.Status))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("at %d s: %q, %v; want %q", at, got, err, want)
		}
	}
	log.add("past-the-limit", 0, gate.Block)
	log.add("a", 1, gate.Block)
	slow := log.add("slow", 2, gate.Allow)
	expect(3, "a:refused slow:unknown")
	expect(4, "")
	log.add("b", 100, gate.Block)
	expect(101, "b:refused")
	log.add("late", 90, gate.Block)
	expect(102, "late:refused")
	slow.Result = &session.Result{Status: session.Succeeded}
	expect(200, "slow:ok")
	expect(201, "")
	if len(f.seen) != 0 {
		t.Errorf("it still remembers %v", f.seen)
	}
}

// A flaky log fails each search with the next of its faults, and then calls spent.
type flaky struct {
	recorded
	faults []error
	spent  func()
}

func (f *flaky) Search(ctx context.Context, q evidence.Query) iter.Seq2[evidence.Entry, error] {
	if len(f.faults) == 0 {
		f.spent()
		return f.recorded.Search(ctx, q)
	}
	fault := f.faults[0]
	f.faults = f.faults[1:]
	if fault == nil {
		return f.recorded.Search(ctx, q)
	}
	f.add("meanwhile", 0, gate.Block).Trace.ObservedAt = time.Now()
	return func(yield func(evidence.Entry, error) bool) { yield(evidence.Entry{}, fault) }
}

func TestFollowingOutlastsAnOutage(t *testing.T) {
	down := evidence.ErrUnavailable
	for name, test := range map[string]struct {
		faults         []error
		want           error
		calls, notices int
	}{
		"an outage":         {faults: []error{nil, down, down, nil}, calls: 1, notices: 1},
		"down at the start": {faults: []error{down}, want: down},
		"damage":            {faults: []error{nil, session.ErrDamaged}, want: session.ErrDamaged},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			var out, notices strings.Builder
			err := Follow(ctx, &flaky{faults: test.faults, spent: stop}, evidence.Query{}, true, &out, &notices)
			calls := strings.Count(out.String(), "\n")
			if !errors.Is(err, test.want) || calls != test.calls || strings.Count(notices.String(), "\n") != test.notices {
				t.Errorf("got %v, with %q and %q", err, out.String(), notices.String())
			}
		})
	}
}

func TestWhatAnAgentWroteCannotFakeARow(t *testing.T) {
	var log recorded
	c := log.add("id\n", 0, gate.Block)
	c.Identity = "kim\x1b[2J"
	c.Trace.ToolName = "bash\r"
	c.Shown = map[string]string{"/command": "ls\n2026-03-01 12:00:00  x  kim  rm  allow  ok"}
	c.Messages = []string{"no\u202e"}
	report, err := List(t.Context(), &log, evidence.Query{}, false)
	if err != nil {
		t.Fatal(err)
	}
	if strings.Count(report.Text, "\n") != 2 || strings.ContainsAny(report.Text, "\x1b\r\u202e") {
		t.Errorf("%q", report.Text)
	}
}
