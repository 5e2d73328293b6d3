package agentrun

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/agentrun/internal/linelog"
	"github.com/toolgate/toolgate/internal/durable"
)

// The names in a run's folder.
const (
	logFile         = "events.jsonl"
	snapshotFile    = "state.json"
	packFile        = "pack.zip"
	artifactsFolder = "artifacts"
	evidenceFolder  = "evidence"
	scratchFolder   = "scratch"
)

const snapshotDelay = 500 * time.Millisecond

// A liveRun is a run that an engine has open. Its unexported methods that read or
// change the state must be called inside update, unless they say otherwise.
type liveRun struct {
	e       *Engine
	id      ID
	dir     string
	created time.Time
	log     *linelog.Log
	changed signal
	busy    sync.WaitGroup // the goroutines of its turns
	files   sync.Mutex     // orders the writes of the snapshot and of packs with the end of the run

	mu      sync.Mutex
	state   State
	batch   []byte   // events that are folded, and not yet on disk
	later   []func() // slow work that an update leaves for after the lock
	err     error    // why the run takes no more changes
	gone    bool     // it was closed or deleted
	due     *time.Timer
	guard   *toolgate.Guard
	workers map[ID]*worker
	turns   int // begun since the run was last resumed
	ticket  int // grows with each turn that gets a slot
}

func (e *Engine) openRun(id ID) (*liveRun, error) {
	r := &liveRun{e: e, id: id, dir: filepath.Join(e.dir, runsFolder, string(id)), workers: map[ID]*worker{}}
	err := durable.MkdirAll(r.dir)
	if err == nil {
		r.log, err = linelog.Open(filepath.Join(r.dir, logFile))
	}
	return r, err
}

// update makes one change. Its events reach the disk together before the lock is
// released, so nobody sees a state that a crash could take back.
func (r *liveRun) update(change func() error) error {
	later, err := r.transact(change)
	for _, work := range later {
		work()
	}
	return err
}

func (r *liveRun) transact(change func() error) (later []func(), err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return nil, r.err
	}
	err = change()
	r.schedule()
	err = cmp.Or(r.commit(), err)
	later, r.later = r.later, nil
	return later, err
}

// emit appends events about a node, or about none, and folds them.
func (r *liveRun) emit(node ID, bodies ...Body) {
	for _, body := range bodies {
		at := Cursor(r.log.Size() + int64(len(r.batch)))
		line, err := Event{Header: Header{newID(), r.id, now(), body.eventType(), node, at}, Body: body}.MarshalJSON()
		// Folding what was written, and not what was meant, keeps replay exact.
		var event Event
		if err = cmp.Or(err, event.UnmarshalJSON(line)); err != nil {
			r.err = cmp.Or(r.err, err)
			return
		}
		r.batch = append(append(r.batch, line...), '\n')
		if r.state.Apply(event); r.e.folded != nil {
			r.e.folded(&r.state)
		}
	}
}

func (r *liveRun) commit() error {
	batch := r.batch
	if r.batch = nil; r.err == nil && batch != nil {
		r.err = r.log.Append(batch)
	}
	if r.err != nil {
		r.breakDown()
		return r.err
	}
	if batch != nil {
		r.changed.fire()
		r.e.changed.fire()
		if r.due == nil {
			r.due = time.AfterFunc(snapshotDelay, r.snapshot)
		}
	}
	return nil
}

// breakDown halts a run whose log cannot be written, and takes back what the log
// does not have.
func (r *liveRun) breakDown() {
	r.err = fmt.Errorf("run %s is halted until a restart, since its log cannot be written: %w", r.id, r.err)
	r.e.opts.Logger.Error("agentrun: a run is halted", "error", r.err)
	for id := range r.workers {
		r.detach(id, r.err)
		r.closeSession(id)
	}
	if err := r.load(); err != nil {
		r.e.opts.Logger.Error("agentrun: a run cannot be read back", "run", r.id, "error", err)
	}
}

// view returns a copy of part of the state. It takes the lock itself.
func view[T any](r *liveRun, pick func(*State) T) T {
	r.mu.Lock()
	text := jsonText(pick(&r.state))
	r.mu.Unlock()
	return parsed[T](text)
}

// snapshot writes state.json. It takes the lock itself.
func (r *liveRun) snapshot() {
	r.files.Lock()
	defer r.files.Unlock()
	r.mu.Lock()
	r.due = nil
	gone, state := r.gone, jsonText(&r.state)
	r.mu.Unlock()
	if gone {
		return
	}
	var text bytes.Buffer
	err := json.Indent(&text, []byte(state+"\n"), "", "  ")
	if err == nil {
		err = durable.WriteFile(filepath.Join(r.dir, snapshotFile), text.Bytes())
	}
	if err != nil { // the log still has everything
		r.e.opts.Logger.Warn("agentrun: a snapshot was not written", "run", r.id, "error", err)
	}
}

// close ends the run's turns and processes. Later changes fail with cause.
func (r *liveRun) close(cause error) error {
	err := r.update(func() error { r.suspend("the engine was closed"); return nil })
	r.mu.Lock()
	r.err = cause
	for id := range r.workers {
		r.detach(id, cause)
		r.closeSession(id)
	}
	later, guard := r.later, r.guard
	r.later = nil
	r.mu.Unlock()
	for _, work := range later {
		work()
	}
	r.busy.Wait()
	r.snapshot()

	r.files.Lock()
	defer r.files.Unlock()
	r.mu.Lock()
	r.gone = true
	r.mu.Unlock()
	if guard != nil {
		err = errors.Join(err, guard.Close())
	}
	defer r.changed.fire()
	return errors.Join(err, r.log.Close(), os.RemoveAll(filepath.Join(r.dir, scratchFolder)))
}

// A signal wakes everyone who waits for it. Firing it never blocks.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next fire closes.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}
