package session

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func openLog(t testing.TB, dir string, opts LogOptions) *Log {
	t.Helper()
	l, err := OpenLog(dir, opts)
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// closedLog returns a folder with n calls and no results.
func closedLog(t testing.TB, n int, opts LogOptions) folder {
	dir := t.TempDir()
	l := openLog(t, dir, opts)
	for range n {
		must(l.Append(newCall("")))
	}
	check(t, l.Close())
	return folder(dir)
}

func succeeded(call int64) Result { return NewResult(call, Succeeded, []byte("{}"), time.Now()) }

func TestLogCommitsWaitingCallsAsOneGroup(t *testing.T) {
	const waiting = 20
	l, entered := openLog(t, t.TempDir(), LogOptions{}), make(chan struct{})
	d := &faultyDisk{onSync: sync.OnceFunc(func() {
		close(entered)
		l.calls.awaitItems(waiting)
	})}
	l.wrap = d.wrap
	var wg sync.WaitGroup
	for range waiting + 1 {
		wg.Go(func() { must(l.Append(newCall(""))) })
		<-entered
	}
	if wg.Wait(); d.syncs.Load() != 2 || len(must(readLog(string(l.dir)))) != waiting+1 {
		t.Errorf("%d syncs", d.syncs.Load())
	}
}

func TestLogOutlastsAFullDisk(t *testing.T) {
	dir, d := t.TempDir(), new(faultyDisk)
	l := openLog(t, dir, LogOptions{})
	l.wrap = d.wrap
	first := must(l.Append(newCall("before")))
	d.full.Store(true)
	_, err := l.Append(newCall("refused"))
	if finishErr := l.Finish(succeeded(first)); !errors.Is(err, syscall.ENOSPC) || !errors.Is(finishErr, syscall.ENOSPC) {
		t.Fatal(err, finishErr)
	}
	d.full.Store(false)
	must(l.Append(newCall("after")))
	calls := must(readLog(dir))
	if len(calls) != 2 || calls[0].Result == nil || calls[1].Trace.CorrelationID != "after" || l.Close() != nil {
		t.Errorf("got %+v", calls)
	}
}

func TestLogStopsAfterAFailedSync(t *testing.T) {
	dir, d := t.TempDir(), new(faultyDisk)
	l := openLog(t, dir, LogOptions{})
	l.wrap = d.wrap
	must(l.Append(newCall("before")))
	for _, failing := range []bool{true, false} {
		d.noSync.Store(failing)
		if _, err := l.Append(newCall("refused")); !errors.Is(err, syscall.EIO) {
			t.Fatal(err)
		}
	}
	if number := must(openLog(t, dir, LogOptions{}).Append(newCall("after"))); number != 2 || len(must(readLog(dir))) != 2 {
		t.Errorf("the next call is number %d", number)
	}
}

func TestAResultNeitherWaitsForASyncNorIsLostWithIt(t *testing.T) {
	l := openLog(t, t.TempDir(), LogOptions{})
	first := must(l.Append(newCall("before")))
	d := &faultyDisk{onSync: sync.OnceFunc(func() { check(t, l.Finish(succeeded(first))) })}
	d.noSync.Store(true)
	l.wrap = d.wrap
	if _, err := l.Append(newCall("refused")); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	if calls := must(readLog(string(l.dir))); calls[0].Result == nil || calls[1].Result != nil {
		t.Errorf("got %+v", calls)
	}
}

func TestLogRecoversFromEveryCutOfItsLastLine(t *testing.T) {
	dir := closedLog(t, 3, LogOptions{})
	whole := must(os.ReadFile(dir.segment(1)))
	start := bytes.LastIndexByte(whole[:len(whole)-1], '\n') + 1
	for size := len(whole) - 1; size > start; size -= 1 + (len(whole)-size)/3 {
		want := 2
		if size == len(whole)-1 {
			want = 3 // only the newline is lost
		}
		check(t, os.WriteFile(dir.segment(1), whole[:size], 0o600))
		before := len(must(readLog(string(dir))))
		l := openLog(t, string(dir), LogOptions{NoSync: true})
		must(l.Append(newCall("")))
		if after := len(must(readLog(string(dir)))); before != want || after != want+1 {
			t.Fatalf("cut to %d of %d: %d calls, then %d", size, len(whole), before, after)
		}
	}
}

func TestLogTellsTamperingFromACrash(t *testing.T) {
	lines := func(change func([][]byte) [][]byte) func([]byte) []byte {
		return func(data []byte) []byte { return bytes.Join(change(slices.Collect(bytes.Lines(data))), nil) }
	}
	for name, change := range map[string]func([]byte) []byte{
		"reason changed": func(b []byte) []byte {
			return append(b[:bytes.LastIndex(b, []byte("fine"))], b[bytes.LastIndex(b, []byte("ine")):]...)
		},
		"newline changed": func(b []byte) []byte { return append(b[:len(b)-1], 'x') },
		"line removed":    lines(func(l [][]byte) [][]byte { return slices.Delete(l, 2, 3) }),
		"line repeated":   lines(func(l [][]byte) [][]byte { return append(l, l[3]) }),
		"lines swapped":   lines(func(l [][]byte) [][]byte { return [][]byte{l[0], l[1], l[3], l[2]} }),
		"emptied":         func([]byte) []byte { return nil },
	} {
		dir := closedLog(t, 3, LogOptions{})
		edit(t, dir.segment(1), change)
		spoiled := must(os.ReadFile(dir.segment(1)))
		_, openErr := OpenLog(string(dir), LogOptions{})
		if _, err := readLog(string(dir)); !errors.Is(err, ErrDamaged) || !errors.Is(openErr, ErrDamaged) {
			t.Errorf("%s: reading gave %v, opening %v", name, err, openErr)
		}
		if !bytes.Equal(spoiled, must(os.ReadFile(dir.segment(1)))) {
			t.Errorf("%s: the evidence of it was written over", name)
		}
	}
}

func TestLogRefusesAMissingSegment(t *testing.T) {
	for index := 1; index <= 3; index++ {
		dir := closedLog(t, 3, LogOptions{SegmentBytes: 1})
		check(t, os.Remove(dir.segment(index)))
		// Without the first, the log has only been pruned.
		if calls, err := readLog(string(dir)); index == 1 && len(calls) != 2 || index > 1 && !errors.Is(err, ErrDamaged) {
			t.Errorf("without segment %d: %v", index, err)
		}
		// Opening reads only the newest.
		if l, err := OpenLog(string(dir), LogOptions{}); (err != nil) != (index == 3) || err == nil && l.Close() != nil {
			t.Errorf("opening without segment %d: %v", index, err)
		}
	}
}

func TestLogDoesNotStartAgainWithoutItsOnlySegment(t *testing.T) {
	dir := closedLog(t, 1, LogOptions{})
	check(t, os.Remove(dir.segment(1)))
	if _, err := OpenLog(string(dir), LogOptions{}); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestReaderRefusesALineOfTwoKinds(t *testing.T) {
	dir := closedLog(t, 1, LogOptions{})
	l := openLog(t, string(dir), LogOptions{})
	at := l.tail.link
	check(t, l.extend(at.add(nil, kindResult, []byte(`"result":null,"closed":true`)), at, false))
	if _, err := readLog(string(dir)); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestLogJoinsLateResultsAndDerivesCheckpoints(t *testing.T) {
	key, public := testkit.Key(1)
	dir := t.TempDir()
	for round := range int64(2) {
		l := openLog(t, dir, LogOptions{SegmentBytes: 1, Signer: key})
		for range 3 {
			must(l.Append(newCall("")))
		}
		check(t, errors.Join(l.Finish(succeeded(round*3+2)), l.Finish(succeeded(round*3+1)), l.Close()))
		if _, err := l.Append(newCall("")); !errors.Is(err, fs.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	for _, c := range must(readLog(dir)) {
		if (c.Result != nil) != (c.Number%3 != 0) || c.Result != nil && c.Result.Call != c.Number {
			t.Errorf("call %d has result %+v", c.Number, c.Result)
		}
	}
	report, err := VerifyChain(filepath.Join(dir, "session_chain.json"), VerifyOptions{Options: runpack.Options{Keys: sign.KeySet{public}}})
	if err != nil || report.CheckpointsChecked != 5 {
		t.Fatal(report, err)
	}
	run := must(runpack.OpenFile(report.Runpacks[4], runpack.Options{}))
	defer run.Close()
	if got := must(run.Inspect()).Entries; len(got) != 1 || got[0].IntentID != "call_5" || got[0].ToolName != "read" || got[0].ArgsDigest != someIntent().Digest() {
		t.Errorf("got %+v", got)
	}
}

func TestLogRefusesASecondResult(t *testing.T) {
	dir := t.TempDir()
	l := openLog(t, dir, LogOptions{})
	number := must(l.Append(newCall("")))
	check(t, l.Finish(succeeded(number)))
	if l.Finish(succeeded(number)) == nil || l.Finish(succeeded(number+1)) == nil {
		t.Error("the log took a result that was not due")
	}
	if _, unjoined := readAll(t, dir, 0); len(unjoined) != 0 {
		t.Errorf("it wrote %+v", unjoined)
	}
}

func TestLogRefusesATraceThatNoReaderWouldTake(t *testing.T) {
	l := openLog(t, t.TempDir(), LogOptions{})
	if _, err := l.Append(newCall(strings.Repeat("x", canon.DefaultMaxBytes))); !errors.Is(err, canon.ErrLimit) {
		t.Error(err)
	}
	if _, err := l.Append(&Call{TraceJSON: []byte("{\n}")}); err == nil {
		t.Error("a trace of two lines was taken")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(must(os.ReadFile(closedLog(f, 2, LogOptions{}).segment(1))))
	f.Fuzz(func(t *testing.T, data []byte) {
		var n int64
		span, err := NewReader([]Segment{{Name: segmentName(1), Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}}, nil).Read(1,
			func(*Call) error { n++; return nil })
		if err == nil && span.Calls != n || err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatal(span, n, err)
		}
	})
}

func TestBothWaysOfLockingExcludeEachOther(t *testing.T) {
	l := openLog(t, t.TempDir(), LogOptions{})
	check(t, l.locked(func() error {
		if _, err := waitFor(l.dir.lock(), time.Millisecond); !errors.Is(err, ErrLocked) {
			t.Errorf("a second writer got the lock: %v", err)
		}
		return nil
	}))
	other := must(waitFor(l.dir.lock(), time.Minute))
	defer other.Close()
	if l.quick.try(l.dir) {
		t.Error("two writers hold the lock")
	}
}

func TestPanicInACommitAcknowledgesNothing(t *testing.T) {
	var g group[int]
	outcomes := make(chan error, 2)
	g.turn.Lock()
	for i := range 2 {
		go func() {
			defer func() {
				if recover() != nil {
					outcomes <- errAbandoned
				}
			}()
			outcomes <- g.do(i, func([]int) { panic("a hook") })
		}()
	}
	g.awaitItems(2)
	g.turn.Unlock()
	if first, second := <-outcomes, <-outcomes; first == nil || second == nil {
		t.Error("a caller was told that its item had been committed")
	}
}

func (g *group[T]) awaitItems(want int) {
	for n := 0; n < want; runtime.Gosched() {
		g.mu.Lock()
		if g.filling != nil {
			n = len(g.filling.items)
		}
		g.mu.Unlock()
	}
}

// The line that takes the place of one taken back is as long, so the size tells nothing.
func TestLogDoesNotContinueFromALineThatWasTakenBack(t *testing.T) {
	dir, call := t.TempDir(), newCall("same")
	failing := openLog(t, dir, LogOptions{})
	var follower *Log
	d := &faultyDisk{onSync: sync.OnceFunc(func() { follower = openLog(t, dir, LogOptions{}) })}
	d.noSync.Store(true)
	failing.wrap = d.wrap
	if _, err := failing.Append(call); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	call.TraceJSON = bytes.Replace(call.TraceJSON, []byte(`"same"`), []byte(`"else"`), 1)
	must(openLog(t, dir, LogOptions{}).Append(call))
	if _, err := follower.Append(call); err == nil {
		t.Error("the log went on from a line that is gone")
	}
	if calls, err := readLog(dir); err != nil || len(calls) != 1 {
		t.Errorf("%d calls, %v", len(calls), err)
	}
}
