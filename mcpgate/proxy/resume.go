package proxy

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strconv"
	"time"
)

const (
	// maxIdleResumes is how often a stream is resumed without a new event.
	maxIdleResumes = 5
	// resumePause is added to the wait for each such time.
	resumePause = 100 * time.Millisecond
)

// A bookmark is how far an event stream has been read.
type bookmark struct {
	id    string        // of the last event that had one
	retry time.Duration // how long the server asks to be left alone
}

func (b *bookmark) note(frame []byte) {
	for line := range bytes.Lines(frame) {
		switch name, value, _ := bytes.Cut(line, []byte(":")); string(name) {
		case "id":
			b.id = string(bytes.TrimSpace(value))
		case "retry":
			if ms, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 31); err == nil {
				b.retry = time.Duration(ms) * time.Millisecond
			}
		}
	}
}

// An answerSource is a server whose answers are read on one client's behalf.
type answerSource struct {
	*Proxy
	transport http.RoundTripper
	newGet    func(context.Context) *http.Request // with the client's session and credentials
	reply     func([]byte)                        // sends the server a response of the proxy's own
}

func (x *exchange) source() answerSource {
	return answerSource{
		Proxy: x.Proxy, transport: x.http.Transport, reply: x.answerServer,
		newGet: func(ctx context.Context) *http.Request { return x.own(ctx, http.MethodGet, nil) },
	}
}

// follow reads the server's answer to the request with this id. A server may end an
// event stream early and send the rest to whoever resumes it. While open holds the
// proxy does that itself, or the evidence would lack the call's result. It reports
// whether the client could still resume the stream.
func (s answerSource) follow(ctx context.Context, resp *http.Response, id []byte, open func() bool, visit visitor) (resumable bool, err error) {
	if !isEventStream(resp) {
		return false, s.eachMessage(resp, id, visit, s.reply)
	}
	var at bookmark
	resumed := false
	noting := func(frame []byte, m *message) error {
		at.note(frame)
		if err := visit(frame, m); err != nil || !resumed || open() {
			return err
		}
		return io.EOF // a server need not end a resumed stream
	}
	err = s.eachMessage(resp, id, noting, s.reply)
	for idle := 0; open() && at.id != "" && idle < maxIdleResumes; idle++ {
		from := at.id
		rest := s.resume(ctx, from, at.retry+time.Duration(idle)*resumePause)
		if rest == nil {
			break
		}
		resumed = true
		err = s.eachMessage(rest, id, noting, s.reply)
		_ = rest.Body.Close()
		if at.id != from {
			idle = -1
		}
	}
	return at.id != "", err
}

// resume waits, and returns the stream of what follows an event, or nil.
func (s answerSource) resume(ctx context.Context, event string, wait time.Duration) *http.Response {
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
	if ctx.Err() != nil {
		return nil
	}
	req := s.newGet(ctx)
	req.Header.Set("Accept", eventStream)
	req.Header.Set(headerLastEvent, event)
	resp, err := s.transport.RoundTrip(req)
	if err != nil {
		return nil
	}
	if resp.StatusCode != http.StatusOK || !isEventStream(resp) || isCompressed(resp) {
		_ = resp.Body.Close()
		return nil
	}
	return resp
}
