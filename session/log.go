package session

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

const (
	defaultSegmentBytes = 8 << 20
	// maxSegmentBytes and one more line still fit an entry of a pack.
	maxSegmentBytes = 32 << 20
)

// LogOptions configures a [Log]. The zero value works.
type LogOptions struct {
	// SegmentBytes is the size at which a segment is closed: 8 MiB unless given,
	// and at most 32 MiB.
	SegmentBytes int64
	// NoSync leaves syncing to the system, a segment's end and Close. A record then
	// survives the death of the process, but not of the machine.
	NoSync bool
	// Signer signs the checkpoints that are derived from closed segments.
	Signer crypto.Signer
	// Now replaces the clock.
	Now func() time.Time
	// Warn is told when a file that is derived from the log, such as a checkpoint,
	// cannot be written. That fails no call, and is tried again when the next
	// segment closes. It must not use the Log, and may be called from any goroutine.
	// Without it, the warning goes to [slog.Default].
	Warn func(error)
}

// A Log is a hash-chained record of calls, in a folder. It is safe for concurrent
// use, and any number of processes on one machine may have the folder open: each
// write takes a lock, and continues from whatever the others wrote.
type Log struct {
	id      string
	dir     folder
	opts    LogOptions
	wrap    wrapDisk
	derived deriver
	// Calls and results gather apart, so that a result never waits for a sync.
	calls, results group[*logAppend]

	mu    sync.Mutex // guards the rest; it is taken after a group's turn
	quick quickLock
	tail  tail
	// previous is the tail before this Log's last write.
	previous tail
	// left holds the ends of segments that others closed. What follows one is taken
	// on trust, so the tail no longer vouches for it.
	left   map[int]canon.Digest
	buf    []byte
	due    map[int64]struct{} // calls of this Log that await their result
	owed   []*logAppend       // results that could not be written yet
	broken error
	closed bool
}

// A logAppend is one line on its way to the disk.
type logAppend struct {
	kind    lineKind
	member  []byte
	number  int64 // of the call, or of the call of this log that the result ends
	runs    bool
	resumed bool // the result need not be due
	err     error
}

// OpenLog continues the log in dir, or starts one. It reads only the two ends of
// the newest segment, so it costs the same however long the log is.
func OpenLog(dir string, opts LogOptions) (*Log, error) {
	if opts.SegmentBytes < 0 || opts.SegmentBytes > maxSegmentBytes {
		return nil, fmt.Errorf("a segment may have up to %d bytes, not %d", maxSegmentBytes, opts.SegmentBytes)
	}
	if opts.SegmentBytes = cmp.Or(opts.SegmentBytes, defaultSegmentBytes); opts.Now == nil {
		opts.Now = time.Now
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	l := &Log{dir: folder(dir), opts: opts, left: map[int]canon.Digest{}, due: map[int64]struct{}{}}
	l.results.quick, l.calls.quick = true, opts.NoSync
	for _, made := range []string{dir, l.dir.calls()} {
		if err := durable.MkdirIgnored(made); err != nil {
			return nil, err
		}
	}
	if err := l.locked(func() error { return nil }); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	l.id = l.tail.logID
	return l, nil
}

// ID returns the log's id, which is the same for every process that opens its folder.
func (l *Log) ID() string { return l.id }

// Dir returns the log's folder.
func (l *Log) Dir() string { return string(l.dir) }

// Append returns a call's number once it is on disk. A failed write leaves the log
// as it was, so a full disk can be outlasted. After a failed sync the log must be
// opened again; the call is taken back, unless another record has followed it.
func (l *Log) Append(c *Call) (int64, error) { return l.appendCall(c, c.Runs) }

// appendCall is Append. With awaited, Finish takes the call's result.
func (l *Log) appendCall(c *Call, awaited bool) (int64, error) {
	w := rfc8785.NewWriter()
	defer w.Release()
	if err := c.encode(w); err != nil {
		return 0, err
	}
	a := &logAppend{kind: kindCall, member: w.Buf, runs: awaited}
	if err := cmp.Or(l.calls.do(a, l.commitCalls), a.err); err != nil {
		return 0, err
	}
	return a.number, nil
}

// Finish records the one result of a call that this Log appended with Runs set. It
// is written at once, and synced with the next call. If the write fails it is tried
// again with each later one, and by [Log.Close].
func (l *Log) Finish(r Result) error {
	if r.foreign(l.id) {
		return fmt.Errorf("call %d is in another log", r.Call)
	}
	return l.finish(&r, &logAppend{kind: kindResult, number: r.Call})
}

func (l *Log) finish(r *Result, a *logAppend) error {
	w := rfc8785.NewWriter()
	defer w.Release()
	if err := r.encode(w); err != nil {
		return err
	}
	a.member = w.Buf
	if err := l.results.do(a, l.commitResults); err != nil {
		return err
	}
	return a.err
}

// pause waits for the sync that is under way, and holds off every write until resume.
func (l *Log) pause() (resume func()) {
	l.calls.turn.Lock()
	l.mu.Lock()
	return func() {
		l.mu.Unlock()
		l.calls.turn.Unlock()
	}
}

// Segments is the package's [Segments] for an open log, after a sync. A [Reader]
// holds them to the chain as this process has followed it, which nobody who
// rewrote the files in the meantime can have kept.
func (l *Log) Segments(from int) ([]Segment, error) {
	defer l.pause()()
	// A log that can no longer be written still has everything that it acknowledged.
	if !l.closed && l.broken == nil {
		l.commit(kindResult, nil)
		if err := l.locked(func() error { return l.extend(nil, l.tail.link, true) }); err != nil {
			return nil, err
		}
	}
	list, err := l.dir.segments(from, l.tail.index, l.tail.size)
	for i := range list {
		list[i].head = l.left[l.tail.index-len(list)+1+i]
	}
	if err == nil {
		last := &list[len(list)-1]
		last.head = cmp.Or(last.head, l.tail.chain)
	}
	return list, err
}

// Close syncs the log, and waits for the checkpoints of its closed segments. Its
// error also tells of results that could never be written.
func (l *Log) Close() (err error) {
	defer l.pause()()
	if l.closed {
		return nil
	}
	if len(l.owed) > 0 {
		last := l.owed[len(l.owed)-1]
		if l.commit(kindResult, nil); last.err != nil {
			err = fmt.Errorf("the results of %d calls were not recorded: %w", len(l.owed), last.err)
		}
	}
	if l.closed = true; l.tail.unsynced {
		err = errors.Join(err, l.tail.file.Sync())
	}
	l.quick.close()
	l.derived.running.Wait()
	return errors.Join(err, l.tail.close())
}

func (l *Log) warn(cause error) {
	err := fmt.Errorf("the call log is whole, but a file could not be derived from it: %w", cause)
	if l.opts.Warn == nil {
		slog.Warn("toolgate: " + err.Error())
		return
	}
	l.opts.Warn(err)
}
