// Package linelog is an append-only file of lines that is read by byte offset, in
// either direction, at a cost that does not depend on its length.
package linelog

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/toolgate/toolgate/internal/durable"
)

const chunk = 64 << 10

// A Log has one writer and any number of readers, which see only synced lines.
type Log struct {
	file *os.File
	size atomic.Int64
}

// A Line is one line, without its newline.
type Line struct {
	Offset int64
	Text   []byte
}

// Open opens or creates a log, and cuts off a last line that a crash left unfinished.
func Open(path string) (*Log, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	l := &Log{file: file}
	if err := errors.Join(l.repair(), durable.SyncDir(filepath.Dir(path))); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return l, nil
}

func (l *Log) repair() error {
	length, err := l.file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	l.size.Store(length)
	last, err := l.Before(length, 1)
	if err != nil {
		return err
	}
	var whole int64
	if last != nil {
		whole = last[0].Offset + int64(len(last[0].Text)) + 1
	}
	if l.size.Store(whole); whole < length {
		if err := l.file.Truncate(whole); err != nil {
			return err
		}
	}
	return l.file.Sync() // a killed writer may have left lines that it had not synced
}

// Size is the offset past the last synced line.
func (l *Log) Size() int64 { return l.size.Load() }

// Append writes whole lines and syncs them. After an error none of them is kept.
func (l *Log) Append(lines []byte) error {
	_, err := l.file.WriteAt(lines, l.Size())
	if err == nil {
		err = l.file.Sync()
	}
	if err != nil {
		return errors.Join(err, l.file.Truncate(l.Size()))
	}
	l.size.Add(int64(len(lines)))
	return nil
}

// Before returns the last n lines that end at or before an offset, oldest first.
func (l *Log) Before(offset int64, n int) ([]Line, error) {
	start := min(offset, l.Size())
	var pieces [][]byte
	for newlines := 0; start > 0 && newlines <= n; {
		piece := make([]byte, min(start, chunk))
		start -= int64(len(piece))
		if _, err := l.file.ReadAt(piece, start); err != nil {
			return nil, err
		}
		pieces, newlines = append(pieces, piece), newlines+bytes.Count(piece, []byte("\n"))
	}
	slices.Reverse(pieces)
	lines := split(bytes.Join(pieces, nil), start)
	return lines[max(len(lines)-n, 0):], nil
}

// From returns some of the lines that start at or after an offset, and the offset
// to go on from. It returns no lines only at the end of the log.
func (l *Log) From(offset int64) (lines []Line, next int64, err error) {
	size := l.Size()
	if offset >= size {
		return nil, size, nil
	}
	start := max(offset-1, 0) // the byte before tells whether offset starts a line
	for length := int64(chunk); ; length *= 2 {
		data := make([]byte, min(length, size-start))
		if _, err := l.file.ReadAt(data, start); err != nil {
			return nil, offset, err
		}
		if lines = split(data, start); offset > 0 && lines != nil {
			lines = lines[1:]
		}
		if len(lines) > 0 || start+length >= size {
			return lines, start + int64(bytes.LastIndexByte(data, '\n')) + 1, nil
		}
	}
}

// split drops what follows the last newline.
func split(data []byte, offset int64) (lines []Line) {
	for {
		text, rest, found := bytes.Cut(data, []byte("\n"))
		if !found {
			return lines
		}
		lines = append(lines, Line{offset, text})
		data, offset = rest, offset+int64(len(text))+1
	}
}

// Prefix reads the first size bytes.
func (l *Log) Prefix(size int64) io.Reader { return io.NewSectionReader(l.file, 0, size) }

// Close closes the file. Later reads fail with os.ErrClosed.
func (l *Log) Close() error { return l.file.Close() }
