package proxy

import (
	"bytes"
	"errors"
	"io"
	"net/http"
)

// eventOverhead is room for an event's field names and id, beside its message.
const eventOverhead = 1024

// A visitor gets each frame of a body as it was sent: the whole of it, or one
// event. m is the message in the frame, or nil.
type visitor func(frame []byte, m *message) error

// eachMessage reads the server's answer to the request with this id, which may be
// nil. In place of a message that is too large or ambiguous, visit gets an error response;
// if that message was a request, the error goes to reply, for the server.
func (p *Proxy) eachMessage(resp *http.Response, id []byte, visit visitor, reply func([]byte)) error {
	limit := p.opts.MaxMessageBytes
	if isEventStream(resp) {
		return p.eachEvent(newLineReader(&lineFeeds{r: resp.Body}, limit+eventOverhead), visit, reply)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
	if err != nil {
		return err
	}
	m, f := lenient.parse(bytes.TrimPrefix(body, byteOrderMark))
	if len(body) > limit {
		f = tooLarge(limit)
	} else if f == nil || id == nil || resp.StatusCode != http.StatusOK {
		return visit(body, m)
	}
	p.log.Warn("a message from the server was refused", "reason", f.text)
	m = f.ofServer().response(id)
	return visit(m.raw, m)
}

func (p *Proxy) eachEvent(lines *lineReader, visit visitor, reply func([]byte)) error {
	var e event
	for first := true; ; first = false {
		line, over, err := lines.next()
		if first { // some clients skip this mark and some do not, so none gets it
			line = bytes.TrimPrefix(line, byteOrderMark)
		}
		switch {
		case errors.Is(err, io.EOF):
			// The SDK's client takes a last event that has no end. Half of one is dropped.
			if _, f := lenient.parse(bytes.TrimSpace(e.data)); f != nil {
				return nil
			}
			e.frame = append(bytes.TrimRight(e.frame, "\r\n"), "\n\n"...)
			return p.dispatch(&e, visit, reply)
		case err != nil:
			return err
		case over == nil && len(bytes.TrimRight(line, "\r\n")) == 0:
			e.frame = append(e.frame, line...)
			if err := p.dispatch(&e, visit, reply); err != nil {
				return err
			}
			e = event{}
		default:
			e.add(line, over, lines.limit)
		}
	}
}

// An event is one server-sent event, as far as it has been read.
type event struct {
	frame, data []byte
	over        *outline
}

func (e *event) add(line []byte, over *outline, limit int) {
	if e.over == nil && (over != nil || len(e.frame)+len(line) > limit) {
		if e.over = over; over == nil || e.data != nil {
			e.over = outlineOf(e.data)
		}
	}
	data, isData := bytes.CutPrefix(line, []byte("data:"))
	if e.over != nil {
		e.over.scan(data)
		return
	}
	if e.frame = append(e.frame, line...); isData {
		e.data = append(e.data, data...)
	}
}

func (p *Proxy) dispatch(e *event, visit visitor, reply func([]byte)) error {
	data := bytes.TrimSpace(e.data)
	if e.over == nil && len(data) == 0 {
		return visit(e.frame, nil)
	}
	m, f := lenient.parse(data)
	if f != nil && endpointEvent().Match(e.frame) {
		return ErrOldTransport
	}
	if e.over != nil || len(data) > p.opts.MaxMessageBytes {
		f = tooLarge(p.opts.MaxMessageBytes)
	} else if f == nil {
		return visit(e.frame, m)
	}
	p.log.Warn("a message from the server was refused", "reason", f.text)
	if e.over == nil {
		e.over = outlineOf(data)
	}
	if !e.over.answers() {
		if e.over.hasMethod && e.over.id() != nil {
			reply(f.response(e.over.id()).raw)
		}
		return nil
	}
	m = f.ofServer().response(e.over.id())
	return visit(asEvent(m.raw), m)
}

// reframe returns a message of the proxy's own as a frame.
func reframe(m *message, streams bool) []byte {
	if streams {
		return asEvent(m.raw)
	}
	return m.raw
}

// lineFeeds turns a lone carriage return, which also ends a line of an event
// stream, into a line feed. It leaves CRLF as it is unless a read splits it.
type lineFeeds struct {
	r     io.Reader
	split bool // the last read ended with a carriage return
}

func (l *lineFeeds) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if n, err = l.r.Read(p); n == 0 {
			continue
		}
		split := p[n-1] == '\r'
		if l.split && p[0] == '\n' {
			n = copy(p, p[1:n])
		}
		l.split = split
	}
	for rest := p[:n]; ; {
		i := bytes.IndexByte(rest, '\r')
		if i < 0 {
			return n, err
		}
		if i+1 == len(rest) || rest[i+1] != '\n' {
			rest[i] = '\n'
		}
		rest = rest[i+1:]
	}
}
