package session

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

const maxJournalLine = 8 << 20

type recordType string

const (
	recordHeader     recordType = "header"
	recordEvent      recordType = "event"
	recordCheckpoint recordType = "checkpoint"
)

// A record is one line of a journal.
type record struct {
	Type       recordType     `json:"record_type"`
	Header     *journalHeader `json:"header,omitzero"`
	Event      *Event         `json:"event,omitzero"`
	Checkpoint *Checkpoint    `json:"checkpoint,omitzero"`
}

// The first record of a journal.
type journalHeader struct {
	Header
	// StartedAt is when the session began.
	StartedAt time.Time `json:"started_at"`
	// Events is always empty.
	Events []struct{} `json:"events"`
}

func (r record) line() ([]byte, error) {
	line, err := json.Marshal(r)
	if err == nil && len(line) >= maxJournalLine {
		err = rfc8785.TooLarge(maxJournalLine)
	}
	return append(line, '\n'), err
}

// A position is what is known of a journal up to some line.
type position struct {
	header journalHeader
	events int64 // in the file
	last   int64 // the last sequence
	// The number of checkpoints, and the end and digest of the last.
	checkpointCount int
	covered         int64
	head            canon.Digest
	// newest is the last checkpoint, if its line was read.
	newest *Checkpoint

	size  int64
	lines int
	// The last line, by which a later reading knows the same file again.
	lastLen int
	lastSum [sha256.Size]byte
	unended bool // it has no newline

	// whole says that every line was read, rather than the state file. Only then are these known.
	whole       bool
	checkpoints []Checkpoint
	pendingAt   int64 // no event that awaits a checkpoint lies before this offset
}

// take moves on past a record, if it is one that may come next.
func (p *position) take(r *record) error {
	switch started := p.header.SessionID != ""; {
	case r.Type == recordHeader && r.Header != nil && !started:
		h := r.Header
		if p.header = *h; tidy.Trim(h.SessionID) == "" || tidy.Trim(h.RunID) == "" {
			return errors.New("the header needs a session_id and a run_id")
		}
		return checkSchema(&h.Header, JournalSchemaID)
	case !started || r.Type == recordHeader:
		return errors.New("a journal has one header, first")
	case r.Type == recordEvent && r.Event != nil:
		return p.takeEvent(r.Event)
	case r.Type == recordCheckpoint && r.Checkpoint != nil:
		return p.takeCheckpoint(r.Checkpoint)
	}
	return fmt.Errorf("record_type \"%s\" is unknown, or its record is missing", rfc8785.Shorten(string(r.Type)))
}

// checkSchema accepts a document that names no schema, as Gait does.
func checkSchema(h *Header, want string) error {
	return wire.CheckSchema(cmp.Or(h.SchemaID, want), cmp.Or(h.SchemaVersion, wire.SchemaVersion), want)
}

func (p *position) takeEvent(e *Event) error {
	if !e.sameSession(&p.header.Header) {
		return errors.New("the event is of another session or run")
	}
	if e.Sequence != p.last+1 {
		return fmt.Errorf("the event has sequence %d, want %d", e.Sequence, p.last+1)
	}
	p.events, p.last = p.events+1, e.Sequence
	return nil
}

func (p *position) takeCheckpoint(c *Checkpoint) error {
	if faults := c.faults(&p.header.Header, p.checkpointCount, p.covered, p.head); faults != nil {
		return errors.New(faults[0])
	}
	if p.last >= c.SequenceStart && p.last < c.SequenceEnd {
		return fmt.Errorf("checkpoint %d covers events %d to %d, but those after %d are missing", c.Index, c.SequenceStart, c.SequenceEnd, p.last)
	}
	p.checkpointCount, p.covered, p.head, p.last = c.Index, c.SequenceEnd, c.Digest, max(p.last, c.SequenceEnd)
	p.checkpoints = append(p.checkpoints, *c)
	p.newest = &p.checkpoints[len(p.checkpoints)-1]
	return nil
}

// pass moves on past the bytes of a line whose record has been taken.
func (p *position) pass(line []byte) {
	p.size, p.lines, p.unended = p.size+int64(len(line)), p.lines+1, !bytes.HasSuffix(line, []byte("\n"))
	if len(line) > len("\r\n") {
		p.lastLen, p.lastSum = len(line), sha256.Sum256(line)
	} else {
		p.lastLen = 0
	}
	if p.last == p.covered {
		p.pendingAt = p.size
	}
}

// continues reports whether a file still has the last line where it was.
func (p *position) continues(f io.ReaderAt) bool {
	line, err := readRange(f, p.size-int64(p.lastLen), p.size)
	return err == nil && p.lastLen > 0 && !p.unended && sha256.Sum256(line) == p.lastSum
}

// A visitor sees each record of a journal with its line, if it is not nil.
type visitor func(r *record, line []byte) error

// scan reads and checks the journal from p up to end, but for a torn last line.
func (p *position) scan(f *os.File, end int64, visit visitor) error {
	where := func() string { return fmt.Sprintf("%s, line %d", f.Name(), p.lines+1) }
	err := eachRecord(f, p.size, end, func(r *record, line []byte) error {
		if r != nil {
			if err := p.take(r); err != nil {
				return damaged(where(), err)
			}
		}
		if p.pass(line); r == nil || visit == nil {
			return nil
		}
		return visit(r, line)
	})
	if fault, ok := errors.AsType[*lineFault](err); ok {
		return damaged(where(), fault.error)
	}
	if err == nil && p.header.SessionID == "" {
		return damaged(f.Name(), errors.New("the journal has no header"))
	}
	return err
}

// A lineFault is a line that holds no record.
type lineFault struct{ error }

// eachRecord parses the lines between two offsets. A blank one has a nil record.
func eachRecord(f io.ReaderAt, from, to int64, each visitor) error {
	lines := bufio.NewScanner(io.NewSectionReader(f, from, to-from))
	lines.Buffer(nil, maxJournalLine+len("\r\n"))
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if i := bytes.IndexByte(data, '\n'); i >= 0 {
			return i + 1, data[:i+1], nil
		} else if atEOF && len(data) > 0 {
			return len(data), data, nil
		}
		return 0, nil, nil
	})
	for lines.Scan() {
		line := lines.Bytes()
		text := bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
		var r *record
		if len(text) > 0 {
			if line[len(line)-1] != '\n' && torn(text) {
				break
			}
			r = new(record)
			if err := decodeRecord(text, r); err != nil {
				return &lineFault{err}
			}
		}
		if err := each(r, line); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return &lineFault{rfc8785.TooLarge(maxJournalLine)}
	}
	return lines.Err()
}

func decodeRecord(text []byte, r *record) error {
	if bytes.Contains(text[:min(len(text), 4)], []byte{0}) {
		return errors.New("it has NUL bytes; a journal is UTF-8, not UTF-16")
	}
	return unplaced(canon.Unmarshal(text, r))
}

// unplaced drops a line number that counts only within one line.
func unplaced(err error) error {
	if e, ok := errors.AsType[*canon.Error](err); ok {
		e.Line, e.Column = 0, 0
	}
	return err
}

// scanFile reads a whole journal, without its lock.
func scanFile(path string, visit visitor) (*position, error) {
	f, info, err := openJournal(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	p := &position{whole: true}
	return p, p.scan(f, info.Size(), visit)
}

func openJournal(path string, flag int) (*os.File, fs.FileInfo, error) {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil, nil, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file", path)
	}
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	return f, info, nil
}
