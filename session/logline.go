package session

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
)

// LogSchemaID is the schema_id of a [SegmentHeader].
const LogSchemaID = "toolgate.session.call_log"

// A logVersion is the major version of a segment's format. Members that a reader
// may ignore are added without a new one.
type logVersion int

const (
	logV1 logVersion = 1
	logV2 logVersion = 2

	// logSchemaVersion is the schema_version of new segments.
	logSchemaVersion = "2.0.0"
)

const (
	maxLogLine    = 64 << 20
	maxLinePrefix = 128
	// maxLogDepth leaves room for whatever nesting a host's limits let into a call.
	maxLogDepth = 10000

	chainOpen = `{"chain":"`
	callsOpen = `","calls":`
	endsOpen  = `,"ends":`
	chainEnd  = len(chainOpen) + 2*sha256.Size
)

// A LogLine is one line of a segment, with exactly one of Segment, Call, Result and Closed.
// Its members stand in this order, with no white space.
type LogLine struct {
	// Chain is the SHA-256 of the previous line's chain, as hex text, followed by
	// this line's bytes from just after its own chain's digits up to its newline.
	Chain canon.Digest `json:"chain"`
	// Calls counts the log's calls so far, this line included.
	Calls int64 `json:"calls"`
	// Segment is the first line of each segment.
	Segment *SegmentHeader `json:"segment,omitzero"`
	// Call is a decision.
	Call *Call `json:"call,omitzero"`
	// Result is the end of an earlier call.
	Result *Result `json:"result,omitzero"`
	// Closed is the last line of a segment that is full.
	Closed bool `json:"closed,omitzero"`
	// Ends is the number in this log of the call that Result ends, if its writer knew
	// the call by another: a database numbers its records after they are written.
	Ends int64 `json:"ends,omitzero"`
}

// A SegmentHeader places a segment in its log.
type SegmentHeader struct {
	// SchemaID is "toolgate.session.call_log".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format of this segment's lines: 1.x or 2.x.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the segment was started.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that started it.
	ProducerVersion string `json:"producer_version"`
	// LogID is the same random text in every segment of one log.
	LogID string `json:"log_id"`
	// Index counts the segments from 1.
	Index int `json:"index"`
	// Previous is the chain of the line before this one; the first segment has none.
	Previous canon.Digest `json:"previous,omitempty"`
}

// version is that of a header that has been checked.
func (h *SegmentHeader) version() logVersion {
	if strings.HasPrefix(h.SchemaVersion, "2") {
		return logV2
	}
	return logV1
}

// A lineKind is how a line goes on after its count.
type lineKind string

const (
	kindSegment lineKind = `"segment":`
	kindCall    lineKind = `"call":`
	kindResult  lineKind = `"result":`
	kindClosed  lineKind = `"closed":true`
)

func (l *LogLine) kind() lineKind {
	switch {
	case l.Segment != nil:
		return kindSegment
	case l.Call != nil:
		return kindCall
	case l.Result != nil:
		return kindResult
	}
	return kindClosed
}

// A link is the state of the chain after some line.
type link struct {
	chain canon.Digest
	calls int64
	kind  lineKind
}

func chainOf(previous canon.Digest, line []byte) (digits [2 * sha256.Size]byte) {
	h := sha256.New()
	h.Write([]byte(previous))
	h.Write(line[chainEnd:])
	var sum [sha256.Size]byte
	hex.Encode(digits[:], h.Sum(sum[:0]))
	return digits
}

// add appends the line that holds member, and moves on to it.
func (k *link) add(dst []byte, kind lineKind, member []byte) []byte {
	if k.kind = kind; kind == kindCall {
		k.calls++
	}
	start := len(dst)
	dst = append(append(append(dst, chainOpen...), make([]byte, 2*sha256.Size)...), callsOpen...)
	dst = append(append(append(strconv.AppendInt(dst, k.calls, 10), ','), member...), '}')
	digits := chainOf(k.chain, dst[start:])
	copy(dst[start+len(chainOpen):], digits[:])
	k.chain = canon.Digest(digits[:])
	return append(dst, '\n')
}

var errNoLogLine = errors.New("it is not a line of a call log")

// linkOf reads what a line, without its newline, claims.
func linkOf(line []byte) (link, error) {
	if len(line) < chainEnd || !bytes.HasPrefix(line, []byte(chainOpen)) {
		return link{}, errNoLogLine
	}
	rest, ok := bytes.CutPrefix(line[chainEnd:], []byte(callsOpen))
	count, rest, _ := bytes.Cut(rest, []byte(","))
	calls, err := strconv.ParseInt(string(count), 10, 64)
	if !ok || err != nil || calls < 0 {
		return link{}, errNoLogLine
	}
	for _, kind := range []lineKind{kindCall, kindResult, kindSegment, kindClosed} {
		if bytes.HasPrefix(rest, []byte(kind)) {
			return link{canon.Digest(line[len(chainOpen):chainEnd]), calls, kind}, nil
		}
	}
	return link{}, errNoLogLine
}

// follow moves on to a line, if it is one that may come next.
func (k *link) follow(line []byte) error {
	next, err := linkOf(line)
	if err != nil {
		return err
	}
	want := k.calls
	if next.kind == kindCall {
		want++
	}
	switch digits := chainOf(k.chain, line); {
	case string(digits[:]) != string(next.chain):
		return errors.New("the hash chain breaks here: a line was changed, removed, added or moved")
	case next.calls != want:
		return fmt.Errorf("it counts %d calls where there are %d", next.calls, want)
	case (next.kind == kindSegment) != (k.kind == kindClosed):
		return errors.New("a segment has one header, first, and nothing after its closing line")
	}
	*k = next
	return nil
}

func decodeLine(line []byte) (*LogLine, error) {
	l := new(LogLine)
	if err := (canon.Limits{MaxBytes: maxLogLine, MaxDepth: maxLogDepth}).Unmarshal(line, l); err != nil {
		return nil, err
	}
	held := 0
	for _, has := range []bool{l.Segment != nil, l.Call != nil, l.Result != nil, l.Closed} {
		if has {
			held++
		}
	}
	if held != 1 || l.Ends != 0 && l.Result == nil {
		return nil, errNoLogLine
	}
	if l.Ends != 0 {
		l.Result.Call = l.Ends
		l.Result.LogID = ""
	}
	return l, nil
}

// readHeader checks the first line of a segment, and returns the chain after it.
func readHeader(line []byte) (*SegmentHeader, link, error) {
	l, err := decodeLine(line)
	if err != nil {
		return nil, link{}, err
	}
	h := l.Segment
	if h == nil {
		return nil, link{}, errors.New("the segment has no header")
	}
	if _, err := wire.Major(h.SchemaID, h.SchemaVersion, LogSchemaID, int(logV2)); err != nil {
		return nil, link{}, err
	}
	if h.LogID == "" || h.Index < 1 || (h.Index == 1) != (h.Previous == "") || h.Index == 1 && l.Calls != 0 {
		return nil, link{}, errors.New("the header does not fit its place in the log")
	}
	k := link{h.Previous, l.Calls, kindClosed}
	err = k.follow(line)
	return h, k, err
}

// torn tells whether the text after a file's last newline is a line that a crash
// cut short. One that is whole, or whole but for a changed newline, is not.
func torn(rest []byte) bool {
	if jsontext.Value(rest).IsValid() {
		return false
	}
	last := len(rest) - 1
	return last < 1 || rest[last] == 0 || !jsontext.Value(rest[:last]).IsValid()
}

func damaged(where string, err error) error {
	return fmt.Errorf("%s: %w: %w", where, ErrDamaged, err)
}
