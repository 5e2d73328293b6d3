package session

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

const settledSchemaID = "toolgate.session.settled"

// A Mark is a place in a folder's log, just after a line. The zero value stands
// before the oldest segment that is left.
type Mark struct {
	// LogID names the log.
	LogID string `json:"log_id"`
	// Segment is the index of the line's segment.
	Segment int `json:"segment"`
	// Start is the offset of the line's first byte.
	Start int64 `json:"start"`
	// End is the offset that follows its newline.
	End int64 `json:"end"`
	// Chain is the line's chain.
	Chain canon.Digest `json:"chain"`
	// Closed says that the line closes its segment.
	Closed bool `json:"closed,omitzero"`
}

// A SettledLine is the line of a call or a result, without its newline.
type SettledLine struct {
	// Offset is where it starts in its segment.
	Offset int64
	// Text is the line.
	Text []byte
}

// ReadSettled returns the records that follow a mark, as far as one segment has
// them, and the mark after them. At the log's end that is the same mark. It checks
// the chain, syncs the lines, and keeps their writers from taking them back, so
// neither a failed write nor a power cut can remove what it has returned.
func ReadSettled(dir string, from Mark) ([]SettledLine, Mark, error) {
	f := folder(dir)
	if from == (Mark{}) {
		return f.readOldest(from)
	}
	followed := f.hasSegment(from.Segment + 1)
	at, size, err := f.checkMark(from)
	if errors.Is(err, fs.ErrNotExist) {
		return f.readOldest(from)
	}
	if err != nil {
		return nil, from, err
	}
	switch {
	case size > from.End, followed && !from.Closed:
		return f.readOn(from, at)
	case followed:
		return f.readOn(Mark{LogID: from.LogID, Segment: from.Segment + 1, Chain: from.Chain}, at)
	case from.Closed:
		return nil, from, f.checkEndsAt(from.Segment)
	}
	return nil, from, nil
}

// checkMark reads the mark's line again, and returns its link and the segment's size.
func (f folder) checkMark(m Mark) (link, int64, error) {
	file, info, err := openJournal(f.segment(m.Segment), os.O_RDONLY)
	if err != nil {
		return link{}, 0, err
	}
	defer file.Close()
	changed := damaged(file.Name(), errors.New("lines were changed or removed after a checkpoint covered them"))
	lineEnd := m.End - 1 // a crash may have left the newline to the next writer
	if m.Start < 0 || lineEnd < m.Start || info.Size() < lineEnd {
		return link{}, 0, changed
	}
	start, err := readRange(file, m.Start, min(m.Start+maxLinePrefix, lineEnd))
	if err != nil {
		return link{}, 0, err
	}
	at, err := linkOf(start)
	if err != nil || at.chain != m.Chain {
		return link{}, 0, changed
	}
	return at, info.Size(), nil
}

// checkEndsAt tells a writer that died before it started the next segment from a gap.
func (f folder) checkEndsAt(index int) error {
	newest, err := f.newest()
	if err != nil || newest <= index {
		return err
	}
	_, err = os.Stat(f.segment(index + 1)) // it may have been started just now
	return missing(f.segment(index+1), err)
}

// readOldest starts at the oldest segment. It also serves a mark whose own segment was pruned.
func (f folder) readOldest(from Mark) ([]SettledLine, Mark, error) {
	oldest, _, err := f.ends()
	if from.Segment > 0 && oldest <= from.Segment {
		return nil, from, missing(f.segment(from.Segment), fs.ErrNotExist)
	}
	if err == nil && oldest == 0 {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, from, fmt.Errorf("%s holds no call log: %w", f, err)
	}
	return f.readOn(Mark{LogID: from.LogID, Segment: oldest}, link{})
}

// readOn reads the rest of a mark's segment. at is the chain at the mark, if that is known.
func (f folder) readOn(m Mark, at link) ([]SettledLine, Mark, error) {
	path := f.segment(m.Segment)
	followed := f.hasSegment(m.Segment + 1)
	data, err := f.settle(m.Segment, m.End)
	if err != nil {
		return nil, m, missing(path, err)
	}
	if len(data) == 0 && m.End == 0 {
		return nil, m, damaged(path, errors.New("the segment is empty"))
	}
	var records []SettledLine
	for line := range bytes.Lines(data) {
		text := bytes.TrimSuffix(line, []byte("\n"))
		if m.End == 0 {
			m.LogID, at, err = m.enter(text)
		} else {
			err = at.follow(text)
		}
		if err != nil {
			return nil, m, damaged(fmt.Sprintf("%s, at byte %d", path, m.End), err)
		}
		if at.kind == kindCall || at.kind == kindResult {
			records = append(records, SettledLine{Offset: m.End, Text: text})
		}
		m.Start = m.End
		m.End += int64(len(text)) + 1
		m.Chain = at.chain
		m.Closed = at.kind == kindClosed
	}
	if followed && !m.Closed {
		return nil, m, damaged(path, errors.New("its last lines are missing"))
	}
	return records, m, nil
}

// enter checks the header of the segment that the mark stands before.
func (m Mark) enter(line []byte) (logID string, at link, err error) {
	h, at, err := readHeader(line)
	if err != nil {
		return "", link{}, err
	}
	otherLog := m.LogID != "" && h.LogID != m.LogID
	if otherLog || h.Index != m.Segment || m.Chain != "" && h.Previous != m.Chain {
		return "", link{}, errors.New("the segment belongs to another log, or to another place in this one")
	}
	return h.LogID, at, nil
}

// settle returns a segment's whole lines from an offset on, once they are there for good.
func (f folder) settle(index int, from int64) ([]byte, error) {
	size, err := f.claim(index)
	if err != nil || size <= from {
		return nil, err
	}
	if size > maxSegmentFile {
		return nil, damaged(f.segment(index), errors.New("it is longer than a segment can be"))
	}
	// Results, and all records under NoSync, are not synced yet. A segment that another follows is.
	synced := f.hasSegment(index + 1)
	flag := os.O_RDWR // Windows syncs only what may be written
	if synced {
		flag = os.O_RDONLY
	}
	file, err := os.OpenFile(f.segment(index), flag, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if !synced {
		if err := file.Sync(); err != nil {
			return nil, &durable.WriteError{Path: file.Name(), Err: err}
		}
	}
	return readRange(file, from, size)
}

func (f folder) hasSegment(index int) bool {
	_, err := os.Stat(f.segment(index))
	return err == nil
}

// A settledNote tells writers how much of the newest segment they may not take
// back. Only a living process takes lines back, so the note needs no sync.
type settledNote struct {
	SchemaID      string `json:"schema_id"`
	SchemaVersion string `json:"schema_version"`
	Segment       int    `json:"segment"`
	Bytes         int64  `json:"bytes"`
}

func (f folder) settled() string { return filepath.Join(f.calls(), "settled.json") }

// claim returns the length of a segment's whole lines, and notes it for writers.
func (f folder) claim(index int) (int64, error) {
	lock, err := waitFor(f.lock(), logLockTimeout)
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	size, err := wholeLines(f.segment(index))
	if err != nil || f.hasSegment(index+1) {
		return size, err
	}
	note, err := wire.Indent(settledNote{settledSchemaID, wire.SchemaVersion, index, size})
	if err != nil {
		return 0, err
	}
	if err := os.WriteFile(f.settled(), note, 0o600); err != nil {
		return 0, &durable.WriteError{Path: f.settled(), Err: err}
	}
	return size, nil
}

// settledPast reports whether lines after that offset may have been claimed. The caller holds the lock.
func (f folder) settledPast(index int, offset int64) bool {
	data, err := textfile.Read(f.settled(), 4096)
	if errors.Is(err, fs.ErrNotExist) {
		return false
	}
	var note settledNote
	if err != nil || canon.Unmarshal(data, &note) != nil {
		return true
	}
	return note.Segment == index && note.Bytes > offset
}

// CloseSegment closes the segment of that index and starts the next, unless that has been done.
func (l *Log) CloseSegment(index int) error {
	defer l.pause()()
	return l.locked(func() error {
		if l.tail.index > index {
			return nil
		}
		return l.rotate()
	})
}

// ParseLeaf is [ParseRecord] for a line of a log that stands alone, as in a proof.
// It fills in a call's number, and who made a call that version 1 recorded.
func ParseLeaf(leaf []byte) (*LogLine, error) {
	l, err := parseCallOrResult(leaf)
	if err != nil || l.Call == nil {
		return l, err
	}
	c := l.Call
	c.Number = l.Calls
	if c.Identity == "" && c.Session == "" && c.Server == "" && !c.LeftToHost {
		c.upgrade()
	}
	return l, nil
}
