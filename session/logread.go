package session

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// maxSegmentFile is the most that a full segment, its last call and late results come to.
const maxSegmentFile = 100 << 20

// A Span is an unbroken stretch of a [Log].
type Span struct {
	// LogID names the log.
	LogID string `json:"log_id"`
	// FirstSegment is the index of its first segment.
	FirstSegment int `json:"first_segment"`
	// LastSegment is the index of its last, which may have grown since.
	LastSegment int `json:"last_segment"`
	// CallsBefore counts the calls that precede it.
	CallsBefore int64 `json:"calls_before"`
	// Calls counts its own.
	Calls int64 `json:"calls"`
	// Previous is the chain before its first line, if the log starts earlier.
	Previous canon.Digest `json:"previous,omitempty"`
	// Head is the chain of its last line, which commits to every line before.
	Head canon.Digest `json:"head"`
}

// extend adds the stretch that follows s directly. A zero s takes any.
func (s *Span) extend(next Span) error {
	if *s == (Span{}) {
		*s = next
		return nil
	}
	if next.LogID != s.LogID || next.FirstSegment != s.LastSegment+1 || next.CallsBefore != s.CallsBefore+s.Calls || next.Previous != s.Head {
		return fmt.Errorf("segment %d does not continue segment %d: lines or segments were changed, removed, added or moved", next.FirstSegment, s.LastSegment)
	}
	s.LastSegment, s.Calls, s.Head = next.LastSegment, s.Calls+next.Calls, next.Head
	return nil
}

// NewReader returns a reader of consecutive segments. With keys, one of them must
// have signed every trace.
func NewReader(segments []Segment, keys sign.KeySet) *Reader {
	return &Reader{segments: segments, keys: keys, joiner: newJoiner()}
}

// Read checks the next n segments, or all that are left, and returns their span.
// It passes each call to yield, in order and with its result from whichever
// segment. The calls are proven only once every segment has been read without
// an error. Any error, yield's too, ends the reading for good; a fault in the
// segments is [ErrDamaged].
func (r *Reader) Read(n int, yield func(*Call) error) (read Span, err error) {
	if r.err != nil {
		return Span{}, r.err
	}
	defer func() { r.err = err }()
	for end := r.next + min(n, len(r.segments)-r.next); r.next < end; r.next++ {
		calls, err := r.read(r.next, &read)
		if err == nil {
			err = r.lookAhead(r.next, calls)
		}
		if err != nil {
			return Span{}, err
		}
		for _, c := range calls {
			if err := yield(c); err != nil {
				return Span{}, err
			}
		}
	}
	return read, nil
}

// Span returns all that has been read.
func (r *Reader) Span() Span { return r.span }

// A Reader checks and reads a [Log] on every processor, and holds two segments at a time.
type Reader struct {
	// OnUnjoined, if set, is given each result that ends none of the calls that are
	// read: that of a call in another log or before the first segment, a second
	// one, or a stray.
	OnUnjoined func(*Result)
	// OnRecord, if set, is given the line of each call and result, without its newline,
	// in order and from any one goroutine at a time. It must not keep the line.
	OnRecord func(line []byte)

	next     int
	segments []Segment
	keys     sign.KeySet
	span     Span
	err      error
	// While one segment is checked, the next is loaded.
	current, ahead loaded

	version logVersion // of the segment that is being read
	joiner
}

// A loaded is the lines of a segment, or why they could not be read.
type loaded struct {
	buf   bytes.Buffer
	lines [][]byte
	err   error
}

func (r *Reader) load(i int, into *loaded) {
	into.lines, into.err = r.lines(i, &into.buf)
}

func (r *Reader) lines(i int, buf *bytes.Buffer) ([][]byte, error) {
	s := r.segments[i]
	content, err := s.Open()
	if err != nil {
		return nil, err
	}
	defer content.Close()
	buf.Reset()
	buf.Grow(int(min(max(s.Size, 0), maxSegmentFile)) + bytes.MinRead)
	if _, err := buf.ReadFrom(io.LimitReader(content, maxSegmentFile+1)); err != nil {
		return nil, fmt.Errorf("%s: %w", s.Name, err)
	}
	if buf.Len() > maxSegmentFile {
		return nil, damaged(s.Name, rfc8785.TooLarge(maxSegmentFile))
	}
	var lines [][]byte
	for line := range bytes.Lines(buf.Bytes()) {
		if len(line) < chainEnd {
			return nil, r.fault(i, len(lines), errNoLogLine)
		}
		lines = append(lines, bytes.TrimSuffix(line, []byte("\n")))
	}
	if lines == nil {
		return nil, damaged(s.Name, errors.New("the segment is empty"))
	}
	return lines, nil
}

func (r *Reader) fault(segment, line int, err error) error {
	return damaged(fmt.Sprintf("%s, line %d", r.segments[segment].Name, line+1), unplaced(err))
}

// read checks a segment, and returns its calls with the results that it holds.
func (r *Reader) read(i int, read *Span) (calls []*Call, err error) {
	if r.current, r.ahead = r.ahead, r.current; i == 0 {
		r.load(i, &r.current)
	}
	lines := r.current.lines
	if r.current.err != nil {
		return nil, r.current.err
	}
	// Two long tasks come first, and the lines fill the time beside them.
	const others = 2
	records := make([]*LogLine, len(lines))
	err = parallel.For(others+len(lines), func(task int) (err error) {
		switch n := task - others; {
		case task == 0:
			return r.checkChain(i, lines, read)
		case n >= 0:
			if records[n], err = r.decode(lines[n]); err != nil {
				return r.fault(i, n, err)
			}
		case i+1 < len(r.segments):
			r.load(i+1, &r.ahead)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if r.version == logV1 {
		if err := r.upgrade(i, records); err != nil {
			return nil, err
		}
	}
	return r.join(i, records), nil
}

func (r *Reader) checkChain(i int, lines [][]byte, read *Span) error {
	h, at, err := readHeader(lines[0])
	if err != nil {
		return r.fault(i, 0, err)
	}
	previous := h.Previous
	if start := r.segments[i].Start; start != nil {
		at.chain = start.Head
		at.calls = start.Calls
		previous = start.Head
	}
	before := at.calls
	for n := 1; n < len(lines); n++ {
		if err := at.follow(lines[n]); err != nil {
			return r.fault(i, n, err)
		}
		if r.OnRecord != nil && at.kind != kindClosed {
			r.OnRecord(lines[n])
		}
	}
	switch name, head := r.segments[i].Name, r.segments[i].head; {
	case head != "" && head != at.chain:
		return damaged(name, errors.New("it was rewritten while the log was open"))
	case name != segmentName(h.Index):
		return damaged(name, fmt.Errorf("it holds segment %d", h.Index))
	case at.kind != kindClosed && i+1 < len(r.segments):
		return damaged(name, errors.New("its last lines are missing"))
	}
	if h.version() < r.version {
		return damaged(r.segments[i].Name, errors.New("its format is older than that of the segment before it"))
	}
	r.version = h.version()
	span := Span{h.LogID, h.Index, h.Index, before, at.calls - before, previous, at.chain}
	if err := cmp.Or(r.span.extend(span), read.extend(span)); err != nil {
		return damaged(r.segments[i].Name, err)
	}
	return nil
}

func (r *Reader) decode(line []byte) (*LogLine, error) {
	l, err := decodeLine(line)
	if err != nil {
		return nil, err
	}
	if at, _ := linkOf(line); at.kind != l.kind() {
		return nil, errNoLogLine
	}
	if l.Result != nil {
		return l, l.Result.check()
	}
	if c := l.Call; c != nil {
		if c.Number = l.Calls; len(r.keys) > 0 {
			c.Trace, err = trace.Verify(c.TraceJSON, r.keys)
		} else if c.Trace, err = trace.Parse(c.TraceJSON); err == nil && c.Trace.Signature == nil {
			err = sign.ErrUnsigned
		}
		if err != nil {
			return nil, fmt.Errorf("the trace of call %d: %w", c.Number, err)
		}
	}
	return l, nil
}
