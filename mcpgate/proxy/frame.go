package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// A lineReader reads lines of a bounded size.
type lineReader struct {
	in    *bufio.Reader
	limit int
}

func newLineReader(r io.Reader, limit int) *lineReader {
	return &lineReader{bufio.NewReaderSize(r, 64<<10), limit}
}

// next returns a line with its end, in memory of its own. Of a line past the
// limit it keeps only an outline.
func (r *lineReader) next() (line []byte, over *outline, err error) {
	for {
		piece, err := r.in.ReadSlice('\n')
		if over == nil && len(line)+len(bytes.TrimRight(piece, "\r\n")) > r.limit {
			over, line = outlineOf(line), nil
		}
		if over != nil {
			over.scan(piece)
		} else {
			line = append(line, piece...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if line != nil || over != nil {
			return line, over, nil // a last line needs no end, and the next read fails again
		}
		return nil, nil, err
	}
}

// A lineWriter writes whole messages for several goroutines.
type lineWriter struct {
	mu  sync.Mutex
	out io.Writer
}

func (w *lineWriter) write(line []byte) error {
	return w.writeUnless(func() error { return nil }, line)
}

// writeUnless asks stop when its turn has come, so that nothing overtakes the line.
func (w *lineWriter) writeUnless(stop func() error, line []byte) error {
	if !bytes.HasSuffix(line, []byte("\n")) {
		line = append(line[:len(line):len(line)], '\n')
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := stop(); err != nil {
		return err
	}
	_, err := w.out.Write(line)
	return err
}

// maxOutlined is the longest key or id that an outline keeps.
const maxOutlined = 1024

// An outline is the id and the kind of a message that is too large or too broken
// to parse. It only addresses the error, so that nobody waits for ever: nothing
// is forwarded on its word. It takes constant memory wherever the id stands.
type outline struct {
	rawID                 []byte
	hasMethod, hasOutcome bool

	depth            int
	quoted, escaped  bool
	token, key       []byte
	started, stopped bool
}

func outlineOf(data []byte) *outline {
	o := new(outline)
	o.scan(data)
	return o
}

// scan reads the next piece. It skips what comes before the first bracket.
func (o *outline) scan(piece []byte) {
	for _, b := range piece {
		switch {
		case o.stopped:
			return
		case !o.started:
			o.started, o.stopped, o.depth = b == '{', b == '[', 1
			continue
		case o.quoted:
			o.quoted, o.escaped = o.escaped || b != '"', !o.escaped && b == '\\'
		case b == '"':
			o.quoted = true
		case b == '{', b == '[':
			o.depth++
		case o.depth == 1 && (b == ':' || b == ',' || b == '}'):
			o.endToken(b)
			continue
		case b == '}', b == ']':
			o.depth--
		}
		if o.depth == 1 && len(o.token) <= maxOutlined {
			o.token = append(o.token, b)
		}
	}
}

func (o *outline) Write(piece []byte) (int, error) {
	o.scan(piece)
	return len(piece), nil
}

func (o *outline) endToken(by byte) {
	token := bytes.TrimSpace(o.token)
	if by == ':' {
		o.key = append(o.key[:0], token...)
		o.hasMethod = o.hasMethod || string(token) == `"method"`
		o.hasOutcome = o.hasOutcome || string(token) == `"result"` || string(token) == `"error"`
	} else if string(o.key) == `"id"` && len(o.token) <= maxOutlined {
		o.rawID = bytes.Clone(token)
	}
	o.token, o.stopped = o.token[:0], by == '}'
}

// id returns the message's id, or nil if it has no valid one.
func (o *outline) id() []byte {
	if !jsontext.Value(o.rawID).IsValid() || idKey(o.rawID) == "" {
		return nil
	}
	return o.rawID
}

// answers reports whether the message looks like a response that someone waits for.
func (o *outline) answers() bool { return o.hasOutcome && !o.hasMethod && o.id() != nil }
