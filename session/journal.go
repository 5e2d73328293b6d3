package session

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Journal is a session's file of events and checkpoints, in Gait's format. It
// is safe for concurrent use, and holds its file and its lock only during an
// operation, so other processes, Gait's too, may use the same one and there is
// nothing to close.
type Journal struct {
	path    string // as it was given
	file    string // absolute and without links, so that every name has the same lock
	chain   string // absolute
	opts    Options
	wrap    wrapDisk
	appends group[*eventAppend]

	// These belong to whoever holds appends.turn.
	at   *position
	seen fs.FileInfo // the file as it was at that position
}

// A Status sums up a journal.
type Status struct {
	SessionID string    `json:"session_id"`
	RunID     string    `json:"run_id"`
	CreatedAt time.Time `json:"created_at"`
	StartedAt time.Time `json:"started_at"`
	// EventCount counts the events in the file, so it falls after compaction.
	EventCount      int64 `json:"event_count"`
	CheckpointCount int   `json:"checkpoint_count"`
	LastSequence    int64 `json:"last_sequence"`
}

func (p *position) status() Status {
	h := &p.header
	return Status{h.SessionID, h.RunID, h.CreatedAt, h.StartedAt, p.events, p.checkpointCount, p.last}
}

// Open returns the journal at path, which must exist. Nothing is read yet.
func Open(path string, opts Options) (*Journal, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	file, err := filepath.EvalSymlinks(absolute)
	if err != nil {
		return nil, fmt.Errorf("no journal: %w", err)
	}
	return &Journal{path: filepath.Clean(path), file: file, chain: chainPath(absolute), opts: opts.orDefault()}, nil
}

// Start creates a journal, or continues the one at path if it has the same ids.
func Start(path, sessionID, runID string, opts Options) (*Journal, error) {
	opts = opts.orDefault()
	ids := Header{SessionID: tidy.Trim(sessionID), RunID: tidy.Trim(runID)}
	if ids.SessionID == "" || ids.RunID == "" {
		return nil, errors.New("a session needs a session id and a run id")
	}
	if strings.ContainsAny(ids.RunID, `/\`) || strings.ContainsFunc(ids.RunID, unicode.IsControl) {
		return nil, fmt.Errorf("run id \"%s\" has a slash, a backslash or a control character, so no runpack could bear it", rfc8785.Shorten(ids.RunID))
	}
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path, ids.of(JournalSchemaID, opts.Now()), &opts); err != nil {
			return nil, err
		}
	}
	j, err := Open(path, opts)
	if err != nil {
		return nil, err
	}
	err = j.alone(needEnd, func(f *os.File) error {
		if h := &j.at.header; !h.sameSession(&ids) {
			return fmt.Errorf("%s is the journal of session \"%s\" and run \"%s\"", j.path, rfc8785.Shorten(h.SessionID), rfc8785.Shorten(h.RunID))
		}
		return j.extend(f, nil, false)
	})
	if err != nil {
		return nil, err
	}
	return j, nil
}

func create(path string, h Header, opts *Options) error {
	line, err := record{Type: recordHeader, Header: &journalHeader{Header: h, StartedAt: h.CreatedAt}}.line()
	if err != nil {
		return err
	}
	if err := durable.MkdirIgnored(filepath.Dir(path)); err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	release, err := lockJournal(path, opts)
	if err != nil {
		return err
	}
	defer release()
	if _, err := os.Lstat(path); err == nil {
		return nil // another process came first
	}
	return durable.WriteFile(path, line)
}

// A need is how much of the journal an operation must know.
type need int

const (
	needEnd need = iota
	needAll
)

// alone runs fn with the journal to itself, and j.at at its end.
func (j *Journal) alone(n need, fn func(*os.File) error) error {
	j.appends.turn.Lock()
	defer j.appends.turn.Unlock()
	return j.locked(n, fn)
}

func (j *Journal) locked(n need, fn func(*os.File) error) error {
	release, err := lockJournal(j.file, &j.opts)
	if err != nil {
		return err
	}
	defer release()
	f, info, err := openJournal(j.file, os.O_RDWR)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := j.catchUp(f, info, n == needAll); err != nil {
		return err
	}
	if isBehind(j.chain) {
		// The chain is derived from the journal, so it holds up no event.
		if err := j.rewriteChain(); err != nil {
			j.opts.Warn(fmt.Sprintf("%s is behind its journal: %v", j.chain, err))
		}
	}
	return fn(f)
}

// catchUp reads as little as it must to know the journal's end.
func (j *Journal) catchUp(f *os.File, info fs.FileInfo, whole bool) error {
	at, seen := j.at, j.seen
	j.at, j.seen = nil, info
	known := at != nil && (at.whole || !whole) && os.SameFile(info, seen) && at.continues(f)
	untouched := known && info.Size() == seen.Size() && info.ModTime().Equal(seen.ModTime())
	if untouched || known && info.Size() > seen.Size() && at.whole && at.scan(f, info.Size(), nil) == nil {
		j.at = at
	} else if !whole {
		j.at = loadState(j.file, f, info)
	}
	if j.at == nil {
		at = &position{whole: true}
		if err := at.scan(f, info.Size(), nil); err != nil {
			return err
		}
		j.at = at
	}
	if extra := info.Size() - j.at.size; extra > 0 && !untouched {
		j.opts.Warn(fmt.Sprintf("%s ends in %d bytes of a line that a crash cut short; it was never acknowledged, and is dropped", j.path, extra))
	}
	return nil
}

// extend appends lines whose records j.at has taken, after mending the last line.
func (j *Journal) extend(f *os.File, lines []byte, sync bool) (err error) {
	at := j.at
	j.at = nil // until all is well
	if j.seen.Size() > at.size {
		if err := f.Truncate(at.size); err != nil {
			return &durable.WriteError{Path: j.path, Err: err}
		}
	}
	if at.unended {
		lines = append([]byte("\n"), lines...)
		at.lines--
	}
	if err := j.wrap.extend(f, at.size, lines, sync); err != nil {
		return err
	}
	for line := range bytes.Lines(lines) {
		at.pass(line)
	}
	at.saveState(j.file, j.opts.Now())
	if j.seen, err = f.Stat(); err == nil {
		j.at = at
	}
	return nil
}

// Status reads the journal, and sums it up.
func (j *Journal) Status() (s Status, err error) {
	err = j.alone(needAll, func(*os.File) error {
		s = j.at.status()
		return nil
	})
	return s, err
}

type eventAppend struct {
	event Event
	err   error
}

// Append adds an event, and returns it as it was stored, once it is on disk.
// After an error the journal is as it was.
func (j *Journal) Append(e Event) (Event, error) {
	if e.normalize(); e.Verdict != "" {
		if err := wire.OneOf(e.Verdict, e.Verdict.Values()...); err != nil {
			return Event{}, fmt.Errorf("verdict: %w", err)
		}
	}
	a := &eventAppend{event: e}
	if err := j.appends.do(a, j.commit); err != nil {
		return Event{}, err
	}
	if a.err != nil {
		return Event{}, a.err
	}
	return a.event, nil
}

func (j *Journal) commit(batch []*eventAppend) {
	err := j.locked(needEnd, func(f *os.File) error {
		var lines []byte
		now := j.opts.Now()
		for _, a := range batch {
			e := &a.event
			e.Header, e.Sequence = j.at.header.of(EventSchemaID, now), j.at.last+1
			e.Relationship = e.relate()
			var line []byte
			if line, a.err = (record{Type: recordEvent, Event: e}).line(); a.err == nil {
				lines, a.err = append(lines, line...), j.at.takeEvent(e)
			}
		}
		return j.extend(f, lines, !j.opts.NoSync)
	})
	for _, a := range batch {
		if a.err == nil {
			a.err = err
		}
	}
}
