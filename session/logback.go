package session

import (
	"bytes"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/sign"
)

// decodeBatch is how many calls are decoded together. A search for the newest
// few pays for no more than one batch.
const decodeBatch = 128

// BackwardOptions lets [ReadBackward] skip work. It may still yield calls that they describe as unwanted.
type BackwardOptions struct {
	// Keys, if given, must have signed each trace that is yielded.
	Keys sign.KeySet
	// Since leaves out the segments that were closed before it.
	Since time.Time
	// Texts leaves out the calls whose record lacks one of them.
	Texts []string
}

// ReadBackward yields the calls of consecutive segments from the newest to the
// oldest, each with its result. It opens a segment only when it gets there, and
// checks its chain before it yields any of its calls. An error is its last pair.
func ReadBackward(segments []Segment, opts BackwardOptions) iter.Seq2[*Call, error] {
	return func(yield func(*Call, error) bool) {
		b := backwardReader{
			Reader:  NewReader(segments, opts.Keys),
			texts:   literalTexts(opts.Texts),
			results: map[int64][]resultLine{},
		}
		for i := range slices.Backward(segments) {
			header, err := b.readSegment(i, func(c *Call) bool { return yield(c, nil) })
			if errors.Is(err, errStopped) {
				return
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if header.CreatedAt.Before(opts.Since) {
				return
			}
		}
	}
}

var errStopped = errors.New("the caller has enough")

// literalTexts keeps the texts that any JSON encoder writes as they are.
func literalTexts(texts []string) [][]byte {
	mayBeEscaped := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }
	var literal [][]byte
	for _, text := range texts {
		if text != "" && !strings.ContainsFunc(text, mayBeEscaped) {
			literal = append(literal, []byte(text))
		}
	}
	return literal
}

// A backwardReader meets each result before its call, and keeps it until then.
type backwardReader struct {
	*Reader
	texts   [][]byte
	later   Span                   // the segment that was read last
	results map[int64][]resultLine // by the number of their call, newest first
}

type resultLine struct {
	text  []byte
	place place
}

// A callLine is a wanted call that has not been decoded, with the results that have its number.
type callLine struct {
	text    []byte
	place   place
	results []resultLine
}

func (b *backwardReader) readSegment(segment int, yield func(*Call) bool) (*SegmentHeader, error) {
	lines, header, err := b.open(segment)
	if err != nil {
		return nil, err
	}
	wanted, err := b.collect(segment, lines)
	if err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(wanted, decodeBatch) {
		calls := make([]*Call, len(batch))
		err := parallel.For(len(batch), func(i int) (err error) {
			calls[i], err = b.decodeCall(batch[i], header)
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, c := range calls {
			if !yield(c) {
				return nil, errStopped
			}
		}
	}
	b.copyWaitingResults(segment)
	return header, nil
}

// open reads a segment, and checks its chain and that the later one continues it.
func (b *backwardReader) open(segment int) ([][]byte, *SegmentHeader, error) {
	lines, err := b.lines(segment, &b.current.buf)
	if err != nil {
		return nil, nil, err
	}
	b.span = Span{}
	b.version = 0
	var span Span
	if err := b.checkChain(segment, lines, &span); err != nil {
		return nil, nil, err
	}
	if b.later != (Span{}) {
		if err := b.span.extend(b.later); err != nil {
			return nil, nil, damaged(b.segments[segment].Name, err)
		}
	}
	b.later = span
	header, _, err := readHeader(lines[0])
	return lines, header, err
}

// collect returns a checked segment's wanted calls, newest first.
func (b *backwardReader) collect(segment int, lines [][]byte) ([]callLine, error) {
	var wanted []callLine
	for n, line := range slices.Backward(lines) {
		here := place{segment, n}
		at, _ := linkOf(line)
		if at.kind == kindResult {
			if err := b.keepResult(line, here); err != nil {
				return nil, err
			}
		}
		if at.kind != kindCall {
			continue
		}
		if b.hasTexts(line) {
			wanted = append(wanted, callLine{text: line, place: here, results: b.results[at.calls]})
		}
		delete(b.results, at.calls)
	}
	return wanted, nil
}

func (b *backwardReader) keepResult(line []byte, here place) error {
	number, found := resultNumber(line)
	if !found {
		l, err := b.decodeAt(line, here)
		if err != nil {
			return err
		}
		number = l.Result.Call
	}
	b.results[number] = append(b.results[number], resultLine{line, here})
	return nil
}

// copyWaitingResults saves the results of earlier segments' calls, since the next
// segment is read into the same memory.
func (b *backwardReader) copyWaitingResults(segment int) {
	for _, waiting := range b.results {
		for i, result := range waiting {
			if result.place.segment == segment {
				waiting[i].text = bytes.Clone(result.text)
			}
		}
	}
}

func (b *backwardReader) hasTexts(line []byte) bool {
	lacks := func(text []byte) bool { return !bytes.Contains(line, text) }
	return !slices.ContainsFunc(b.texts, lacks)
}

func (b *backwardReader) decodeAt(line []byte, here place) (*LogLine, error) {
	l, err := b.decode(line)
	if err != nil {
		return nil, b.fault(here.segment, here.line, err)
	}
	return l, nil
}

func (b *backwardReader) decodeCall(line callLine, header *SegmentHeader) (*Call, error) {
	l, err := b.decodeAt(line.text, line.place)
	if err != nil {
		return nil, err
	}
	c := l.Call
	if header.version() == logV1 {
		c.upgrade()
	}
	for _, result := range slices.Backward(line.results) {
		l, err := b.decodeAt(result.text, result.place)
		if err != nil {
			return nil, err
		}
		if !l.Result.foreign(header.LogID) && c.endedBy(l.Result) {
			c.Result = l.Result
		}
	}
	return c, nil
}
