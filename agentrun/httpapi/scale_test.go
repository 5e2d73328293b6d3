package httpapi_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

// fanOut has each of n runs stream deltas to a client of its own, all at once. It
// fails unless every client gets exactly its run's log, and returns the events sent.
func fanOut(tb testing.TB, n, deltas int) (total int) {
	s := serve(tb, agentrun.Options{Providers: rt.Using(func(_ context.Context, turn *agentrun.Turn) (string, error) {
		for i := range deltas {
			turn.Say(fmt.Sprint(i, " "))
		}
		return "done", nil
	})})
	runs, received := make([]rt.Rig, n), make([][]agentrun.ID, n)
	var clients sync.WaitGroup
	for i := range runs {
		s.NewRun()
		runs[i] = *s.Rig
		conn := s.dial("from=0&runId=" + string(s.Run))
		clients.Go(func() {
			for {
				event, err := receive(conn)
				if err != nil {
					tb.Error(err)
					return
				}
				received[i] = append(received[i], event.ID)
				if p, _ := event.Body.(agentrun.NodeProgress); p.Summary == "done" {
					return
				}
			}
		})
	}
	for _, r := range runs {
		r.Say(r.Node("a"), "go")
	}
	clients.Wait()
	for i, r := range runs {
		log := r.Log()
		if !slices.EqualFunc(log, received[i], func(e agentrun.Event, id agentrun.ID) bool { return e.ID == id }) || len(rt.All[agentrun.TextDelta](log)) != deltas {
			tb.Errorf("client %d got %d events, which are not the %d of its log", i, len(received[i]), len(log))
		}
		total += len(log)
	}
	return total
}

func TestFanOut(t *testing.T) { fanOut(t, 10, 20) }

func BenchmarkFiftyRunsToFiftyClients(b *testing.B) {
	events := 0
	for b.Loop() {
		events += fanOut(b, 50, 1000)
	}
	b.ReportMetric(float64(events)/b.Elapsed().Seconds(), "events/s")
}

// BenchmarkPage reads pages from all over a short and a long log in turn, and
// reports the ratio of their median costs.
func BenchmarkPage(b *testing.B) {
	type subject struct {
		*rt.Rig
		spent []time.Duration
	}
	subjects := []*subject{{Rig: withEvents(b, 1_000)}, {Rig: withEvents(b, 1_000_000)}}
	for i := 0; b.Loop(); i++ {
		for _, s := range subjects {
			before := s.At - s.At*agentrun.Cursor(i%50)/100
			began := time.Now()
			page, err := s.Events(s.Run, before, agentrun.DefaultPageSize)
			if s.spent = append(s.spent, time.Since(began)); err != nil || len(page.Events) != agentrun.DefaultPageSize {
				b.Fatal(len(page.Events), err)
			}
		}
	}
	median := func(s *subject) float64 { return float64(slices.Sorted(slices.Values(s.spent))[b.N/2].Microseconds()) }
	short, long := median(subjects[0]), median(subjects[1])
	b.ReportMetric(short, "µs/short-log")
	b.ReportMetric(long, "µs/long-log")
	b.ReportMetric(long/short, "ratio")
}

// withEvents returns a rig whose log has n more events, and whose At is its end.
func withEvents(b *testing.B, n int) *rt.Rig {
	r := rt.New(b, agentrun.Options{})
	node := r.Node("a")
	r.Check(r.Close())
	file, err := os.OpenFile(filepath.Join(r.Dir, "runs", string(r.Run), "events.jsonl"), os.O_APPEND|os.O_WRONLY, 0)
	r.Check(err)
	out := bufio.NewWriter(file)
	for i := range n {
		fmt.Fprintf(out, `{"id":"00000000-0000-4000-8000-%012d","runId":%q,"ts":"2026-01-01T00:00:00.000Z","type":"message.assistant.delta","nodeId":%q,"delta":"word "}`+"\n", i, r.Run, node)
	}
	r.Check(errors.Join(out.Flush(), file.Close()))
	r.Reopen()
	r.At = r.Now().Cursor
	return r
}
