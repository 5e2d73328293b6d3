package session

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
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
}

// A Log is a hash-chained record of calls, in a folder. It is safe for concurrent
// use, and any number of processes on one machine may have the folder open: each
// write takes a file lock, and continues from whatever the others wrote.
type Log struct {
	dir      folder
	lockPath string
	opts     LogOptions
	wrap     wrapDisk
	appends  group[*logAppend]
	derived  deriver

	// These belong to whoever holds appends.turn.
	quick quickLock
	tail  tail
	// left holds the ends of segments that others closed. What follows one is taken
	// on trust, so the tail no longer vouches for it.
	left   map[int]canon.Digest
	buf    []byte
	owed   []*logAppend // results that could not be written yet
	broken error
	closed bool
}

// A logAppend is one line on its way to the disk.
type logAppend struct {
	kind   lineKind
	member []byte
	number int64
	err    error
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
	l := &Log{dir: folder(dir), lockPath: folder(dir).lock(), opts: opts, left: map[int]canon.Digest{}}
	if err := durable.MkdirAll(l.dir.calls()); err != nil {
		return nil, err
	}
	if err := l.locked(func() error { return nil }); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// Append returns a call's number once it is on disk. After an error the call is
// not in the log. A full disk can be outlasted; after a failed sync, which leaves
// the disk's content in doubt, the log must be opened again.
func (l *Log) Append(c *Call) (int64, error) {
	w := rfc8785.NewWriter()
	defer w.Release()
	if err := c.encode(w); err != nil {
		return 0, err
	}
	a := &logAppend{kind: kindCall, member: w.Buf}
	if err := l.appends.do(a, l.commit); err != nil {
		return 0, err
	}
	return a.number, a.err
}

// Finish records the one result of a call that was appended with Runs set. It is
// written at once, and synced with the next call. If the write fails it is tried
// again with each later one, and by [Log.Close].
func (l *Log) Finish(r Result) error {
	w := rfc8785.NewWriter()
	defer w.Release()
	if err := r.encode(w); err != nil {
		return err
	}
	a := &logAppend{kind: kindResult, member: w.Buf}
	if err := l.appends.doAside(a, l.commit); err != nil {
		return err
	}
	return a.err
}

func (l *Log) commit(batch []*logAppend) {
	if len(l.owed) > 0 {
		batch, l.owed = slices.Concat(l.owed, batch), nil
	}
	err := l.locked(func() error {
		for len(batch) > 0 {
			written, err := l.write(batch)
			if err != nil {
				return err
			}
			batch = batch[written:]
		}
		return nil
	})
	for _, a := range batch {
		if a.number, a.err = 0, err; a.kind == kindResult {
			l.owed = append(l.owed, &logAppend{kind: a.kind, member: bytes.Clone(a.member)})
		}
	}
}

// locked runs fn with the folder to itself, and the tail up to date.
func (l *Log) locked(fn func() error) error {
	if l.closed {
		return fmt.Errorf("the call log: %w", fs.ErrClosed)
	}
	if l.broken != nil {
		return l.broken
	}
	if l.quick.try(l.lockPath) {
		defer l.quick.unlock()
	} else {
		lock, err := lockFile(l.lockPath, logLockTimeout)
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	err := l.catchUp()
	if err == nil {
		err = fn()
	}
	if errors.Is(err, errUnsure) {
		l.broken = err
	}
	return err
}

// write appends as much of a batch as fits the segment, and at least one line.
func (l *Log) write(batch []*logAppend) (written int, err error) {
	t := &l.tail
	// A segment closes only before a call, so each has a call to make a checkpoint of.
	full := func(a *logAppend, at link, size int64) bool {
		return a.kind == kindCall && at.calls > t.callsBefore && size >= l.opts.SegmentBytes
	}
	if t.kind == kindClosed || full(batch[0], t.link, t.size) {
		if err := l.rotate(); err != nil {
			return 0, err
		}
	}
	at, buf, sync := t.link, l.buf[:0], false
	for _, a := range batch {
		if full(a, at, t.size+int64(len(buf))) {
			break
		}
		buf = at.add(buf, a.kind, a.member)
		a.number, sync = at.calls, sync || a.kind == kindCall
		written++
	}
	if cap(buf) <= 1<<20 {
		l.buf = buf
	}
	return written, l.extend(buf, at, sync && !l.opts.NoSync)
}

// extend adds lines to the tail, after which the chain stands at end.
func (l *Log) extend(lines []byte, end link, sync bool) error {
	t := &l.tail
	if err := l.wrap.extend(t.file, t.size, lines, sync); err != nil {
		return err
	}
	t.link, t.size, t.unsynced = end, t.size+int64(len(lines)), !sync
	return nil
}

// Segments is the package's [Segments] for an open log, after a sync. A [Reader]
// holds them to the chain as this process has followed it, which nobody who
// rewrote the files in the meantime can have kept.
func (l *Log) Segments(from int) ([]Segment, error) {
	l.appends.turn.Lock()
	defer l.appends.turn.Unlock()
	// A log that can no longer be written still has everything that it acknowledged.
	if !l.closed && l.broken == nil {
		l.commit(nil)
		if err := l.locked(func() error { return l.extend(nil, l.tail.link, true) }); err != nil {
			return nil, err
		}
	}
	list, err := l.dir.segments(from, l.tail.index, l.tail.size)
	for i := range list {
		list[i].head = l.left[max(from, 1)+i]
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
	l.appends.turn.Lock()
	defer l.appends.turn.Unlock()
	if l.closed {
		return nil
	}
	if len(l.owed) > 0 {
		last := l.owed[len(l.owed)-1]
		if l.commit(nil); last.err != nil {
			err = fmt.Errorf("the results of %d calls were not recorded: %w", len(l.owed), last.err)
		}
	}
	if l.closed = true; l.tail.unsynced {
		err = errors.Join(err, l.tail.file.Sync())
	}
	l.quick.close()
	return errors.Join(err, l.tail.close(), l.derived.wait())
}
