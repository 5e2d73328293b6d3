package session

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/toolgate/toolgate/internal/durable"
)

// commitCalls syncs with no lock held, so that results and other processes can write meanwhile.
func (l *Log) commitCalls(batch []*logAppend) {
	before, after := l.writeCalls(batch)
	if l.opts.NoSync || batch[0].err != nil {
		return
	}
	err := l.wrap.sync(after.file)
	l.mu.Lock()
	defer l.mu.Unlock()
	if errors.Is(err, fs.ErrClosed) { // the tail has moved on, and all before it is synced
		err = l.wrap.sync(l.tail.file)
	}
	if err == nil && l.tail.chain == after.chain {
		l.tail.unsynced = false // which spares Close a sync
	}
	if err != nil && l.broken == nil {
		l.broken = &durable.WriteError{Path: after.file.Name(), Err: errors.Join(err, l.undo(before, after))}
	}
	for _, a := range batch {
		a.err = cmp.Or(a.err, l.broken) // another sync may have been told of our failure
	}
}

// undo takes back lines whose sync failed, unless another record has followed
// them or they were settled meanwhile.
func (l *Log) undo(before, after tail) error {
	return l.locked(func() error {
		if l.tail.chain != after.chain || before.file != l.tail.file || l.dir.settledPast(before.index, before.size) {
			return nil
		}
		l.tail = before
		return l.wrap.disk(before.file).Truncate(before.size)
	})
}

// writeCalls returns the tail as it stood around the lines that await their sync.
func (l *Log) writeCalls(batch []*logAppend) (before, after tail) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.owed) > 0 {
		l.commit(kindResult, nil) // apart, so that undo leaves them alone
	}
	l.commit(kindCall, batch)
	for _, a := range batch {
		if a.runs && a.err == nil {
			l.due[a.number] = struct{}{}
		}
	}
	return l.previous, l.tail
}

func (l *Log) commitResults(batch []*logAppend) {
	l.mu.Lock()
	defer l.mu.Unlock()
	accepted := batch[:0]
	for _, a := range batch {
		_, due := l.due[a.number]
		if !due && !a.resumed {
			a.err = fmt.Errorf("no result is due for call %d", a.number)
			continue
		}
		delete(l.due, a.number)
		accepted = append(accepted, a)
	}
	l.commit(kindResult, accepted)
}

// commit writes a batch, after the results that are owed. The caller holds l.mu.
func (l *Log) commit(kind lineKind, batch []*logAppend) {
	if len(l.owed) > 0 {
		batch, l.owed = slices.Concat(l.owed, batch), nil
	}
	err := l.lockedFor(kind, func() error {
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
		if a.err = err; a.kind == kindResult {
			l.owed = append(l.owed, &logAppend{kind: a.kind, member: bytes.Clone(a.member)})
		}
	}
}

// locked runs fn with the folder to itself, and the tail up to date.
func (l *Log) locked(fn func() error) error { return l.lockedFor(kindCall, fn) }

// lockedFor is locked for a write of that kind of line.
func (l *Log) lockedFor(kind lineKind, fn func() error) error {
	if l.closed {
		return fmt.Errorf("the call log: %w", fs.ErrClosed)
	}
	if l.broken != nil {
		return l.broken
	}
	if l.quick.try(l.dir) {
		defer l.quick.unlock()
	} else {
		lock, err := waitFor(l.dir.lock(), logLockTimeout)
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	var err error
	// A call is refused once the folder has been moved. A result belongs with its call, wherever that is.
	if t := &l.tail; t.file == nil || t.kind == kindClosed || t.borrowed != 0 || !t.untouched(kind == kindCall) {
		err = l.catchUp()
	}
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
	// Version 1 readers would misread today's lines, so those start a segment of their own.
	if t.kind == kindClosed || t.version == logV1 || l.full(batch[0].kind, t.link, t.size) {
		if err := l.rotate(); err != nil {
			return 0, err
		}
	}
	at, buf := t.link, l.buf[:0]
	for _, a := range batch {
		if l.full(a.kind, at, t.size+int64(len(buf))) {
			break
		}
		if buf = at.add(buf, a.kind, a.member); a.kind == kindCall {
			a.number = at.calls
		}
		written++
	}
	if cap(buf) <= 1<<20 {
		l.buf = buf
	}
	return written, l.extend(buf, at, false)
}

// full reports whether a tail of that size, with its chain at that link, must be
// closed before the next line. Results stay beside their calls while there is room.
func (l *Log) full(next lineKind, at link, size int64) bool {
	if size >= maxSegmentBytes {
		return true
	}
	return next == kindCall && at.calls > l.tail.callsBefore && size >= l.opts.SegmentBytes
}

// extend adds lines to the tail, after which the chain stands at end.
func (l *Log) extend(lines []byte, end link, sync bool) error {
	t := &l.tail
	if err := l.wrap.extend(t.file, t.size, lines, sync); err != nil {
		return err
	}
	if l.previous = *t; len(lines) > 0 {
		t.borrowed = 0
	}
	t.link, t.size, t.unsynced = end, t.size+int64(len(lines)), !sync
	return nil
}
