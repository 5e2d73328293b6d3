package session

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/toolgate/toolgate/internal/durable"
)

// A tail is the end of a log, as far as one process has checked it.
type tail struct {
	link
	file        *os.File
	identity    fs.FileInfo
	size        int64
	unsynced    bool
	logID       string
	index       int
	version     logVersion
	callsBefore int64
	// borrowed is where the last line starts if another Log wrote it, and else 0.
	// Its writer takes it back if its sync fails, and the next may be just as long.
	borrowed int64
}

// stands reports whether the last line is still the one that t followed.
func (t *tail) stands() bool {
	if t.borrowed == 0 {
		return true
	}
	start, err := readRange(t.file, t.borrowed, t.borrowed+int64(chainEnd))
	return err == nil && string(start[len(chainOpen):]) == string(t.chain)
}

func (t *tail) close() error {
	if t.file == nil {
		return nil
	}
	return t.file.Close()
}

// catchUp follows what other processes have written, and mends what one left
// when it died. The caller holds the lock.
func (l *Log) catchUp() error {
	t := &l.tail
	if t.file == nil {
		return l.findTail()
	}
	path := t.file.Name()
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		// Others may have closed the segment long ago, and it may have been archived since.
		if info, err = t.file.Stat(); err == nil && l.advance(t, info.Size()) == nil && t.kind == kindClosed {
			return l.findTail()
		}
		return missing(path, fs.ErrNotExist)
	case err != nil:
		return err
	case !os.SameFile(info, t.identity) || info.Size() < t.size || !t.stands():
		return damaged(path, errors.New("the segment was replaced or cut short while it was open"))
	}
	if err := l.advance(t, info.Size()); err != nil || t.kind != kindClosed {
		return err
	}
	return l.findTail()
}

// advance checks the lines up to the file's end, and mends the last.
func (l *Log) advance(t *tail, end int64) error {
	if end == t.size {
		return nil
	}
	if end-t.size > maxSegmentFile {
		return damaged(t.file.Name(), errors.New("it is longer than a segment can be"))
	}
	data, err := readRange(t.file, t.size, end)
	if err != nil {
		return err
	}
	for line := range bytes.Lines(data) {
		text, whole := bytes.CutSuffix(line, []byte("\n"))
		if !whole && torn(text) {
			return t.file.Truncate(t.size)
		}
		next := t.link
		if err := next.follow(text); err != nil {
			return damaged(fmt.Sprintf("%s, at byte %d", t.file.Name(), t.size), err)
		}
		if !whole {
			if err := l.wrap.extend(t.file, end, []byte("\n"), false); err != nil {
				return err
			}
		}
		t.link, t.borrowed, t.size = next, t.size, t.size+int64(len(text))+1
	}
	return nil
}

// findTail moves to the newest segment, and starts the log if there is none.
func (l *Log) findTail() error {
	if t := &l.tail; t.file != nil && l.left[t.index] == "" {
		l.left[t.index] = t.chain
	}
	index, err := l.dir.newest()
	switch {
	case err != nil:
		return err
	case index < l.tail.index:
		return missing(l.dir.segment(l.tail.index), fs.ErrNotExist)
	case index == 0:
		l.tail.logID = strings.ToLower(rand.Text())
		return l.startSegment()
	}
	return l.moveTo(index)
}

func (l *Log) moveTo(index int) (err error) {
	t := tail{index: index}
	if t.file, err = os.OpenFile(l.dir.segment(index), os.O_RDWR, 0); err != nil {
		return missing(l.dir.segment(index), err)
	}
	if err := l.readEnds(&t); err != nil {
		return errors.Join(err, t.close())
	}
	_ = l.tail.close() // it was synced when its closing line was written
	l.tail = t
	return nil
}

// readEnds reads a segment's header, and checks its last line against the one before.
func (l *Log) readEnds(t *tail) (err error) {
	if t.identity, err = t.file.Stat(); err != nil {
		return err
	}
	path, end := t.file.Name(), t.identity.Size()
	first, err := bufio.NewReader(io.NewSectionReader(t.file, 0, end)).ReadSlice('\n')
	if _, disk := errors.AsType[*fs.PathError](err); disk {
		return err
	}
	h, at, err := readHeader(bytes.TrimSuffix(first, []byte("\n")))
	if err != nil {
		return damaged(path+", line 1", err)
	}
	if h.Index != t.index || l.tail.logID != "" && h.LogID != l.tail.logID {
		return damaged(path, errors.New("the segment belongs to another log, or to another place in this one"))
	}
	t.link, t.size, t.logID, t.callsBefore = at, int64(len(first)), h.LogID, at.calls
	t.version = h.version()
	if !bytes.HasSuffix(first, []byte("\n")) {
		t.size++
		return l.wrap.extend(t.file, end, []byte("\n"), false)
	}
	if err := t.skipToward(end); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return l.advance(t, end)
}

// skipToward takes on trust every line before the last whole one.
func (t *tail) skipToward(end int64) (err error) {
	starts := [3]int64{} // of the unfinished rest, the last whole line, and the one before
	for i := range starts {
		if starts[i], err = lineStart(t.file, end, maxLogLine); err != nil || starts[i] < t.size {
			return err
		}
		end = starts[i] - 1
	}
	line, err := readRange(t.file, starts[2], starts[1]-1)
	if err != nil {
		return err
	}
	if t.link, err = linkOf(line); err != nil {
		return damaged(fmt.Sprintf("at byte %d", starts[2]), err)
	}
	t.size = starts[1]
	return nil
}

// rotate closes the segment, unless that has been done, and starts the next.
func (l *Log) rotate() error {
	if at := l.tail.link; at.kind != kindClosed {
		line := at.add(nil, kindClosed, []byte(kindClosed))
		if err := l.extend(line, at, true); err != nil {
			return err
		}
	} else if err := l.extend(nil, at, true); err != nil { // its writer may have died before its sync
		return err
	}
	if err := l.startSegment(); err != nil {
		return err
	}
	l.derived.request(l, l.tail.logID, l.tail.index-1)
	return nil
}

// startSegment makes the next segment appear whole, with its header, or not at all.
func (l *Log) startSegment() error {
	index := l.tail.index + 1
	at := Chainer{Head: l.tail.chain, Calls: l.tail.calls}
	header, err := at.Header(l.tail.logID, index, l.opts.Now())
	if err != nil {
		return err
	}
	if err := durable.WriteFile(l.dir.segment(index), header); err != nil {
		return err
	}
	if err := l.dir.setNewest(index); err != nil {
		l.warn(err) // the hint may lag
	}
	return l.moveTo(index)
}
