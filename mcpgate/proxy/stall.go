package proxy

import (
	"bytes"
	"io"
	"sync"
	"time"
)

// A watchdog acts when one piece of work has lasted for maxHold. It sets its timer
// once in that time at most, because setting one wakes another thread.
type watchdog struct {
	mu      sync.Mutex
	set     bool
	since   time.Time
	overdue func()
}

// watch replaces the work that is watched; with nil there is none.
func (w *watchdog) watch(overdue func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.overdue = overdue; overdue == nil {
		return
	}
	if w.since = time.Now(); !w.set {
		w.set = true
		time.AfterFunc(maxHold, w.look)
	}
}

func (w *watchdog) look() {
	w.mu.Lock()
	overdue, left := w.overdue, maxHold-time.Since(w.since)
	if w.set = overdue != nil && left > 0; w.set {
		time.AfterFunc(left, w.look)
		overdue = nil
	}
	w.mu.Unlock()
	if overdue != nil {
		overdue()
	}
}

// A readAhead holds 16 MiB at most.
const aheadPieces, aheadPieceBytes = 4096, 4096

// A readAhead can find the end of a stream while its reader is stuck elsewhere.
// Until it is started, it only passes reads on.
type readAhead struct {
	from io.Reader

	mu     sync.Mutex
	pieces chan []byte
	rest   []byte
	err    error // valid once pieces is closed
}

func (a *readAhead) Read(p []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.pieces == nil {
		return a.from.Read(p)
	}
	for len(a.rest) == 0 {
		var open bool
		if a.rest, open = <-a.pieces; !open {
			return 0, a.err
		}
	}
	n := copy(p, a.rest)
	a.rest = a.rest[n:]
	return n, nil
}

// run reads ahead until the stream ends or done is closed, and reports whether
// the stream ended. It must be called only once.
func (a *readAhead) run(done <-chan struct{}) (ended bool) {
	pieces := make(chan []byte, aheadPieces)
	defer close(pieces)
	a.mu.Lock()
	a.pieces, a.err = pieces, io.EOF
	a.mu.Unlock()
	for buffer := make([]byte, aheadPieceBytes); ; {
		n, err := a.from.Read(buffer)
		select {
		case pieces <- bytes.Clone(buffer[:n]):
		case <-done:
			return false
		}
		if err != nil {
			a.err = err
			return true
		}
	}
}
