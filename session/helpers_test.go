package session

import (
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/trace"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var someIntent = sync.OnceValue(func() *intent.Normalized {
	return must(intent.Normalize(intent.Request{ToolName: "read", Context: intent.Context{Identity: "ann", Workspace: "/w", RiskClass: intent.RiskLow}}))
})

// newCall returns an allowed call whose trace has that correlation id.
func newCall(id string) *Call {
	key, _ := testkit.Key(1)
	t := trace.New(someIntent(), canon.Sum(nil), gate.Outcome{Verdict: gate.Allow}, time.Now())
	t.CorrelationID = id
	return &Call{TraceJSON: must(t.Sign(key)), ReasonCodes: []gate.Reason{"fine"}, Runs: true}
}

func readLog(dir string) (calls []*Call, err error) {
	segments, err := Segments(dir, 0)
	if err != nil {
		return nil, err
	}
	_, err = NewReader(segments, nil).Read(len(segments), func(c *Call) error {
		calls = append(calls, c)
		return nil
	})
	return calls, err
}

func edit(t testing.TB, path string, change func([]byte) []byte) {
	t.Helper()
	check(t, os.WriteFile(path, change(must(os.ReadFile(path))), 0o600))
}

// A faultyDisk fills up in the middle of a write, or fails to sync.
type faultyDisk struct {
	full, noSync atomic.Bool
	syncs        atomic.Int64
	onSync       func()
}

func (d *faultyDisk) wrap(f *os.File) disk { return faultyFile{f, d} }

type faultyFile struct {
	*os.File
	disk *faultyDisk
}

func (f faultyFile) WriteAt(p []byte, at int64) (int, error) {
	if f.disk.full.Load() && len(p) > 0 {
		n, _ := f.File.WriteAt(p[:len(p)/2], at)
		return n, syscall.ENOSPC
	}
	return f.File.WriteAt(p, at)
}

func (f faultyFile) Sync() error {
	if f.disk.syncs.Add(1); f.disk.onSync != nil {
		f.disk.onSync()
	}
	if f.disk.noSync.Load() {
		return syscall.EIO
	}
	return f.File.Sync()
}
