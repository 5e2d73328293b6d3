package session

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// Record returns the call as it is kept outside a folder: {"call":{…}}, on one line.
func (c *Call) Record() ([]byte, error) { return encodeRecord(c.encode) }

// Record returns the result as it is kept outside a folder: {"result":{…}}, on one line.
func (r *Result) Record() ([]byte, error) { return encodeRecord(r.encode) }

func encodeRecord(encode func(*rfc8785.Writer) error) ([]byte, error) {
	w := rfc8785.NewWriter()
	defer w.Release()
	if err := encode(w); err != nil {
		return nil, err
	}
	text := make([]byte, 0, len(w.Buf)+len("{}"))
	text = append(text, '{')
	text = append(text, w.Buf...)
	return append(text, '}'), nil
}

var errNoRecord = errors.New("it is not the record of a call or a result")

// ParseRecord reads what [Call.Record] or [Result.Record] returned, into the line's
// Call or Result. It parses a call's trace, and checks no signature.
func ParseRecord(record []byte) (*LogLine, error) {
	l, err := parseCallOrResult(record)
	if err == nil && !hasOneMember(record) {
		return nil, errNoRecord // another could clash with those that its line adds
	}
	return l, err
}

func parseCallOrResult(text []byte) (*LogLine, error) {
	l, err := decodeLine(text)
	if err != nil {
		return nil, err
	}
	if l.Result != nil {
		return l, l.Result.check()
	}
	if l.Call == nil {
		return nil, errNoRecord
	}
	l.Call.Trace, err = trace.Parse(l.Call.TraceJSON)
	if err == nil && l.Call.Trace.Signature == nil {
		err = sign.ErrUnsigned
	}
	if err != nil {
		return nil, fmt.Errorf("the trace: %w", err)
	}
	return l, nil
}

// hasOneMember is for an object that has been decoded.
func hasOneMember(object []byte) bool {
	d := jsontext.NewDecoder(bytes.NewBuffer(object), jsontext.AllowDuplicateNames(true))
	_, openErr := d.ReadToken()
	nameErr := d.SkipValue()
	valueErr := d.SkipValue()
	return errors.Join(openErr, nameErr, valueErr) == nil && d.PeekKind() == '}'
}

// A Chainer makes the lines of a call log from records that are kept elsewhere,
// so that a [Reader] can read them. Each method returns one line, with its
// newline, and moves past it. The zero value stands before a log's first line.
type Chainer struct {
	// Head is the chain of the last line.
	Head canon.Digest
	// Calls counts the calls so far.
	Calls int64
}

// Header returns the first line of a segment.
func (c *Chainer) Header(logID string, index int, createdAt time.Time) ([]byte, error) {
	header, err := canon.Marshal(SegmentHeader{
		SchemaID:        LogSchemaID,
		SchemaVersion:   logSchemaVersion,
		CreatedAt:       createdAt.UTC(),
		ProducerVersion: wire.Producer,
		LogID:           logID,
		Index:           index,
		Previous:        c.Head,
	})
	if err != nil {
		return nil, err
	}
	return c.line(kindSegment, append([]byte(kindSegment), header...)), nil
}

// Line returns a record's line. For a result whose call is in this log, ends is
// that call's number; otherwise it is 0.
func (c *Chainer) Line(record []byte, ends int64) ([]byte, error) {
	member, opened := bytes.CutPrefix(record, []byte("{"))
	member, closed := bytes.CutSuffix(member, []byte("}"))
	switch {
	case !opened || !closed || bytes.IndexByte(member, '\n') >= 0:
		return nil, errNoRecord
	case bytes.HasPrefix(member, []byte(kindCall)) && ends == 0:
		return c.line(kindCall, member), nil
	case !bytes.HasPrefix(member, []byte(kindResult)):
		return nil, errNoRecord
	case ends != 0:
		member = append(bytes.Clone(member), endsOpen...)
		member = strconv.AppendInt(member, ends, 10)
	}
	return c.line(kindResult, member), nil
}

// Closing returns the last line of a segment that another follows.
func (c *Chainer) Closing() []byte { return c.line(kindClosed, []byte(kindClosed)) }

func (c *Chainer) line(kind lineKind, member []byte) []byte {
	at := link{chain: c.Head, calls: c.Calls}
	line := at.add(make([]byte, 0, len(member)+maxLinePrefix), kind, member)
	c.Head = at.chain
	c.Calls = at.calls
	return line
}
