package runtest

import (
	"os"
	"runtime"
	"runtime/pprof"
	"testing"
	"time"
)

// Eventually waits for a condition, for as long as a very busy machine may need.
func Eventually(t testing.TB, what string, holds func() bool) bool {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Errorf("waited in vain for %s", what)
			return false
		}
	}
	return true
}

// WatchLeaks returns a check that there are then no more goroutines, open files
// or temporary files than now.
func WatchLeaks(t *testing.T) (check func()) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	count := func(dir string) int {
		entries, _ := os.ReadDir(dir) // a system without /proc has its open files go uncounted
		return len(entries)
	}
	count("/proc/self/fd") // the first use of a file starts the poller, which keeps some open
	goroutines, files := runtime.NumGoroutine(), count("/proc/self/fd")
	return func() {
		t.Helper()
		if !Eventually(t, "the goroutines to end", func() bool { return runtime.NumGoroutine() <= goroutines }) {
			Check(t, pprof.Lookup("goroutine").WriteTo(t.Output(), 1))
		}
		Eventually(t, "the files to be closed and removed", func() bool { return count("/proc/self/fd") <= files && count(temporary) == 0 })
	}
}
