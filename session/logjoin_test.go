package session

import (
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/trace"
)

// readAll reads a folder from that segment on, and also returns the results that end none of its calls.
func readAll(t *testing.T, dir string, from int) (calls []*Call, unjoined []*Result) {
	t.Helper()
	segments := must(Segments(dir, from))
	r := NewReader(segments, nil)
	r.OnUnjoined = func(result *Result) { unjoined = append(unjoined, result) }
	_, err := r.Read(len(segments), func(c *Call) error {
		calls = append(calls, c)
		return nil
	})
	check(t, err)
	if kept := len(r.late) + len(r.joined); kept != 0 {
		t.Errorf("the reader still holds %d results", kept)
	}
	return calls, unjoined
}

func resumed(logID string, call int64, status Ending) Result {
	r := NewResult(call, status, nil, time.Now())
	r.LogID = logID
	return r
}

func TestAnotherLogEndsARecordedCall(t *testing.T) {
	dir, call := t.TempDir(), newCall("")
	first, second := openLog(t, dir, LogOptions{}), openLog(t, dir, LogOptions{})
	number := must(first.RecordCall(t.Context(), call))
	if len(first.due) != 0 || first.Finish(succeeded(number)) == nil {
		t.Error("the log still waits for the call")
	}
	result := resumed(first.ID(), number, Failed)
	result.EventID = must(trace.Parse(call.TraceJSON)).EventID
	check(t, second.RecordResult(t.Context(), result))
	result.LogID = "" // a log does not repeat its own id
	calls, unjoined := readAll(t, dir, 0)
	if second.ID() != first.ID() || calls[0].Status() != StatusError || *calls[0].Result != result || unjoined != nil {
		t.Errorf("got %+v and %+v", calls[0].Result, unjoined)
	}
}

func TestAForeignResultEndsNoCallOfTheSameNumber(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, LogOptions{})
	number := must(l.Append(newCall("")))
	foreign := resumed("elsewhere", number, Failed)
	if l.Finish(foreign) == nil {
		t.Error("Finish took a result for another log")
	}
	check(t, l.RecordResult(t.Context(), foreign))
	check(t, l.Finish(succeeded(number)))
	calls, unjoined := readAll(t, dir, 0)
	if calls[0].Status() != StatusOK || len(unjoined) != 1 || *unjoined[0] != foreign {
		t.Errorf("got %+v and %+v", calls[0].Result, unjoined)
	}
}

func TestLogRefusesAResultThatNoReaderWouldTake(t *testing.T) {
	l := openLog(t, t.TempDir(), LogOptions{})
	for name, r := range map[string]Result{
		"no log":     resumed("", 1, Succeeded),
		"no call":    resumed(l.ID(), 0, Succeeded),
		"no ending":  resumed(l.ID(), 1, "unknown"),
		"a long id":  resumed(strings.Repeat("x", maxIDBytes+1), 1, Succeeded),
		"not a text": resumed("\xff", 1, Succeeded),
	} {
		if l.RecordResult(t.Context(), r) == nil {
			t.Errorf("%s: it was taken", name)
		}
	}
}

// Whatever results are written, and however late, each call gets the first that
// fits it, and every other one is reported once.
func TestEachResultIsJoinedOrReported(t *testing.T) {
	for seed := range uint64(6) {
		random, dir := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		l := openLog(t, dir, LogOptions{NoSync: true, SegmentBytes: 8 << 10})
		waiting := map[int64]string{} // the event id of each call that can still end
		want := map[int64]Result{}
		var wantUnjoined []Result
		var last int64
		for step := range 120 {
			if random.IntN(3) == 0 {
				c := newCall("")
				c.Runs = random.IntN(2) == 0
				c.LeftToHost = !c.Runs && random.IntN(2) == 0
				last = must(l.Append(c))
				if c.Runs || c.LeftToHost {
					waiting[last] = must(trace.Parse(c.TraceJSON)).EventID
				}
				continue
			}
			r := resumed(l.ID(), 1+random.Int64N(last+2), Succeeded)
			r.EndedAt = time.Unix(int64(step), 0).UTC()
			eventID, fits := waiting[r.Call]
			switch random.IntN(5) {
			case 0:
				r.LogID, fits = "elsewhere", false
			case 1:
				r.EventID, fits = "another", false
			case 2:
				r.EventID = eventID
			}
			check(t, l.RecordResult(t.Context(), r))
			if r.LogID == l.ID() {
				r.LogID = ""
			}
			if fits {
				want[r.Call] = r
				delete(waiting, r.Call)
			} else {
				wantUnjoined = append(wantUnjoined, r)
			}
		}
		calls, unjoined := readAll(t, dir, 0)
		for _, c := range calls {
			result, ended := want[c.Number]
			if ended != (c.Result != nil) || ended && *c.Result != result {
				t.Errorf("seed %d, call %d: got %+v, want %+v", seed, c.Number, c.Result, result)
			}
		}
		if !slices.EqualFunc(unjoined, wantUnjoined, func(got *Result, want Result) bool { return *got == want }) {
			t.Errorf("seed %d: %d results were reported, want %d", seed, len(unjoined), len(wantUnjoined))
		}
	}
}

func TestAResultOfAnEarlierSegmentIsReported(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, LogOptions{SegmentBytes: 1})
	must(l.Append(newCall("")))
	must(l.Append(newCall("")))
	check(t, l.Finish(succeeded(1)))
	calls, unjoined := readAll(t, dir, 2)
	if len(calls) != 1 || calls[0].Result != nil || len(unjoined) != 1 || unjoined[0].Call != 1 {
		t.Errorf("got %+v and %+v", calls, unjoined)
	}
}

func TestCallsThatNeverEndCostOneMoreReading(t *testing.T) {
	segments := must(Segments(string(closedLog(t, 12, LogOptions{NoSync: true, SegmentBytes: 1})), 0))
	opened := make([]int, len(segments))
	for i := range segments {
		open := segments[i].Open
		segments[i].Open = func() (io.ReadCloser, error) {
			opened[i]++
			return open()
		}
	}
	r := NewReader(segments, nil)
	must(r.Read(len(segments), func(*Call) error {
		if kept := len(r.late) + len(r.joined) + len(r.dueInV1); kept != 0 {
			t.Errorf("the reader holds %d items", kept)
		}
		return nil
	}))
	if slices.Max(opened) > 2 {
		t.Errorf("the segments were opened %v times", opened)
	}
}

// A process that only ends other logs' calls must not grow a segment past what readers take.
func TestResultsAloneCloseASegment(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, LogOptions{NoSync: true})
	r := resumed(strings.Repeat("x", maxIDBytes), 1, Succeeded)
	r.EventID = r.LogID
	written := 0
	for l.tail.index == 1 {
		if l.tail.size > maxSegmentBytes+1024 {
			t.Fatalf("the segment has %d bytes", l.tail.size)
		}
		check(t, l.RecordResult(t.Context(), r))
		written++
	}
	check(t, l.Close())
	if _, unjoined := readAll(t, dir, 0); len(unjoined) != written {
		t.Errorf("read %d of %d", len(unjoined), written)
	}
}
