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

// follow reads the server's answer to the request with this id. A server may end an
// event stream early and send the rest to whoever resumes it. While open holds the
// proxy does that itself, or the evidence would lack the call's result. It reports
// whether the client could still resume the stream.
func (x *exchange) follow(ctx context.Context, resp *http.Response, id []byte, open func() bool, visit visitor) (resumable bool, err error) {
	if !isEventStream(resp) {
		return false, x.eachMessage(resp, id, visit, x.answerServer)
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
	err = x.eachMessage(resp, id, noting, x.answerServer)
	for idle := 0; open() && at.id != "" && idle < maxIdleResumes; idle++ {
		from := at.id
		rest := x.resume(ctx, from, at.retry+time.Duration(idle)*resumePause)
		if rest == nil {
			break
		}
		resumed = true
		err = x.eachMessage(rest, id, noting, x.answerServer)
		if _ = rest.Body.Close(); at.id != from {
			idle = -1
		}
	}
	return at.id != "", err
}

// resume waits, and returns the stream of what follows an event, or nil.
func (x *exchange) resume(ctx context.Context, event string, wait time.Duration) *http.Response {
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
	if ctx.Err() != nil {
		return nil
	}
	req := x.own(ctx, http.MethodGet, nil)
	req.Header.Set("Accept", eventStream)
	req.Header.Set(headerLastEvent, event)
	resp, err := x.http.Transport.RoundTrip(req)
	if err != nil {
		return nil
	}
	if resp.StatusCode != http.StatusOK || !isEventStream(resp) || isCompressed(resp) {
		_ = resp.Body.Close()
		return nil
	}
	return resp
}
