package proxy

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
)

const eventStream = "text/event-stream"

// An exchange is one HTTP request of a client. It is the route of a call.
type exchange struct {
	*front
	r          *http.Request
	key        sessionKey
	session    *session
	message    *message // that the request holds, if any
	heldStatus int      // the HTTP status of a response that is held
	rebuff     *rebuff  // of the listing that the call needed
	release    func()   // frees a call's id, which the client may reuse once it has the response

	writing             sync.Mutex // a question to the client is sent from another goroutine
	w                   http.ResponseWriter
	streaming, finished bool
}

func (x *exchange) finish() {
	x.writing.Lock()
	defer x.writing.Unlock()
	x.finished = true
}

// write sends part of an event stream at once, and starts the stream if need be.
func (x *exchange) write(data []byte) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	if x.finished {
		return net.ErrClosed
	}
	if h := x.w.Header(); !x.streaming && h.Get("Content-Type") == "" {
		h.Set("Content-Type", eventStream)
		h.Set("Cache-Control", "no-cache")
	}
	x.streaming = true
	if _, err := x.w.Write(data); err != nil {
		return err
	}
	return http.NewResponseController(x.w).Flush()
}

// event sends a message in an event stream; nil only starts the stream.
func (x *exchange) event(message []byte) error {
	if message == nil {
		return x.write(nil)
	}
	return x.write(asEvent(message))
}

func asEvent(message []byte) []byte {
	return slices.Concat([]byte("event: message\ndata: "), oneLine(message), []byte("\n\n"))
}

func (x *exchange) isStreaming() bool {
	x.writing.Lock()
	defer x.writing.Unlock()
	return x.streaming
}

// respond ends the exchange with a body, as an event if a stream has begun.
func (x *exchange) respond(status int, body []byte) {
	if x.release != nil {
		x.release()
	}
	x.writing.Lock()
	streaming := x.streaming
	x.finished = !streaming
	if !streaming {
		if h := x.w.Header(); h.Get("Content-Type") == "" && len(body) > 0 {
			h.Set("Content-Type", "application/json")
		}
		x.w.WriteHeader(status)
		_, _ = x.w.Write(body)
	}
	x.writing.Unlock()
	if streaming {
		_ = x.event(body)
	}
}

func (x *exchange) Waiting()               {}
func (x *exchange) reject(response []byte) { x.respond(http.StatusBadRequest, response) }

func (x *exchange) answer(response []byte) {
	if x.rebuff != nil && !x.isStreaming() {
		x.passRebuff(x.rebuff)
		return
	}
	x.respond(http.StatusOK, response)
}

func (x *exchange) answerHeld(response []byte) { x.respond(x.heldStatus, response) }

func (x *exchange) Elicit(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	return x.session.ofClient.ask(ctx, x.event, methodElicit, params)
}

// askServer asks as the client would, with its session and its credentials.
func (x *exchange) askServer(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	id := newQuestions().newID()
	resp, err := x.postOwn(ctx, method, request(id, method, params))
	if err != nil {
		return nil, faultOfUpstream(err, errUnreachable)
	}
	defer resp.Body.Close()
	x.rebuff = rebuffOf(resp)
	if x.rebuff != nil {
		x.track(resp)
		return nil, fmt.Errorf("the MCP server answered with status %d", resp.StatusCode)
	}
	var got *message
	_, _ = x.source().follow(ctx, resp, id, func() bool { return got == nil }, func(_ []byte, m *message) error {
		if m != nil && m.isResponse() && sameID(id, m.id) {
			got = m
			return io.EOF
		}
		return nil
	})
	if got == nil {
		return nil, fmt.Errorf("the MCP server answered with status %d and no response", resp.StatusCode)
	}
	return got.outcome()
}

// answerServer sends a response of the proxy's own to one of the server's requests.
func (x *exchange) answerServer(response []byte) {
	if resp, err := x.postOwn(x.r.Context(), "", response); err == nil {
		_ = resp.Body.Close()
	}
}

// postOwn sends a message that is not the client's. A response has no method.
func (x *exchange) postOwn(ctx context.Context, method string, body []byte) (*http.Response, error) {
	req := x.own(ctx, http.MethodPost, body)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, "+eventStream)
	if method != "" && x.r.Header.Get(headerMethod) != "" {
		req.Header.Set(headerMethod, method)
	}
	return x.http.Transport.RoundTrip(req)
}

// own returns a request of the proxy's own, with the client's session and credentials.
func (x *exchange) own(ctx context.Context, verb string, body []byte) *http.Request {
	req := x.outgoing(ctx, body)
	req.Method = verb
	maps.DeleteFunc(req.Header, func(name string, _ []string) bool {
		return name == headerMethod || name == headerName || name == headerLastEvent || name == "Content-Type" || strings.HasPrefix(name, headerParam)
	})
	return req
}

func (x *exchange) forward(ctx context.Context, call []byte, w watch) (*message, error) {
	return x.pass(ctx, call, x.message.id, w)
}

var errUnreachable = &fault{codeInternal, "the MCP server could not be reached"}

// pass sends the request on with this body, and relays the answer. It returns the
// response to id, which w gets first.
func (x *exchange) pass(ctx context.Context, body, id []byte, w watch) (response *message, err error) {
	resp, err := x.http.Transport.RoundTrip(x.outgoing(ctx, body)) //nolint:bodyclose // it is closed below
	if err != nil {
		if ctx.Err() == nil {
			x.log.Error(errUnreachable.text, "error", err)
			x.respond(http.StatusBadGateway, faultOfUpstream(err, errUnreachable).response(id).raw)
		}
		return nil, cmp.Or[error](ctx.Err(), errUnreachable)
	}
	defer resp.Body.Close()
	if isCompressed(resp) {
		f := &fault{codeInternal, "the MCP server compresses its answer unasked"}
		x.respond(http.StatusBadGateway, f.response(id).raw)
		return nil, f
	}
	streams := x.begin(resp)
	open := func() bool { return response == nil && x.message != nil && x.message.call != nil }
	resumable, err := x.source().follow(ctx, resp, id, open, func(frame []byte, m *message) error {
		if m != nil {
			if shown := x.shown(m, id); shown != m {
				m, frame = shown, reframe(shown, streams)
			}
			if id != nil && response == nil && m.isResponse() && sameID(id, m.id) {
				response = m
				x.settle(m, w.seen)
			}
		}
		if w.holds && response != nil {
			x.heldStatus = resp.StatusCode
			return io.EOF
		}
		if x.isUnchecked(m, w, streams) {
			frame = reframe(errUnchecked.response(idOf(m, id)), streams)
		}
		if streams {
			return x.write(frame)
		}
		if response == nil && x.isStreaming() {
			frame = (&fault{codeInternal, fmt.Sprintf("the MCP server answered with status %d", resp.StatusCode)}).response(id).raw
		}
		x.respond(resp.StatusCode, frame)
		return nil
	})
	if response != nil {
		return response, nil
	}
	// The client sees a clean end of a stream that broke, and would wait on.
	if err != nil && ctx.Err() == nil && (!streams || id != nil && !resumable || errors.Is(err, ErrOldTransport)) {
		x.respond(http.StatusBadGateway, faultOfUpstream(err, &fault{codeInternal, errServerGone.Error()}).response(id).raw)
	}
	return nil, cmp.Or(ctx.Err(), errServerGone)
}

// shown returns what the client gets of a server's message, while it waits for the response to id.
func (x *exchange) shown(m *message, id []byte) *message {
	m = x.inspect(m, &x.session.tools, x.key.identity)
	var fetched *task
	if m.isResponse() && sameID(id, m.id) {
		fetched = x.tasks.fetchedBy(x.key, x.message)
	}
	return x.followTasks(x.key, m, fetched)
}

// isUnchecked reports whether a frame may carry a result, or a tool's error, past
// the rules: it answers a held call and is not its response, or it comes to a client
// that resumes a stream on its own. m is nil if the frame holds no message.
func (x *exchange) isUnchecked(m *message, w watch, streams bool) bool {
	if w.checks {
		return !streams || m != nil && m.isResponse()
	}
	return x.r.Method == http.MethodGet && m != nil && x.hasHeld.Load() && mayEndCall(m)
}

// idOf returns a message's id, or else the one that is awaited.
func idOf(m *message, awaited []byte) []byte {
	if m == nil || idKey(m.id) == "" {
		return awaited
	}
	return m.id
}

// settle does what must be done before the client has a response.
func (x *exchange) settle(response *message, seen func(*message)) {
	if seen != nil {
		seen(response)
	}
	if x.release != nil {
		x.release()
	}
}

// begin takes over the server's headers, and reports whether its body is a stream.
func (x *exchange) begin(resp *http.Response) (streams bool) {
	x.track(resp)
	streams = isEventStream(resp)
	header := x.headersForClient(resp.Header)
	x.writing.Lock()
	if !x.streaming {
		maps.Copy(x.w.Header(), header)
		if streams {
			x.w.WriteHeader(resp.StatusCode)
		}
	}
	x.writing.Unlock()
	if streams {
		_ = x.write(nil)
	}
	return streams
}

// track follows the start and the end of a session.
func (x *exchange) track(resp *http.Response) {
	if id := resp.Header.Get(headerSession); id != "" && x.message != nil && x.message.method == methodInitialize {
		s := x.front.session(sessionKey{x.key.identity, id})
		x.mu.Lock()
		defer x.mu.Unlock()
		s.showsForms = showsForms(member(x.message.params, "capabilities"))
	} else if x.key.id != "" && (resp.StatusCode == http.StatusNotFound || x.r.Method == http.MethodDelete && resp.StatusCode/100 == 2) {
		x.dropTasks(x.key)
		x.mu.Lock()
		defer x.mu.Unlock()
		delete(x.sessions, x.key)
	}
}

func isCompressed(resp *http.Response) bool {
	encoding := resp.Header.Get("Content-Encoding")
	return encoding != "" && encoding != "identity"
}

func isEventStream(resp *http.Response) bool {
	kind, _, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	return kind == eventStream
}

// outgoing is the client's request as the server gets it.
func (x *exchange) outgoing(ctx context.Context, body []byte) *http.Request {
	req := &http.Request{Method: x.r.Method, URL: x.upstream, Header: endToEnd(x.r.Header)}
	setBody(req, body)
	req.Header.Del("Accept-Encoding") // the proxy must read the answer
	// With these, the transport would send a call again after a broken connection.
	req.Header.Del("Idempotency-Key")
	req.Header.Del("X-Idempotency-Key")
	if x.http.Token != "" {
		req.Header.Del("Authorization")
	}
	setCredentials(req, x.http.Header)
	return req.WithContext(ctx)
}

// endToEnd returns the headers that outlast one connection.
func endToEnd(h http.Header) http.Header {
	h = h.Clone()
	for name := range strings.SplitSeq(strings.Join(h.Values("Connection"), ","), ",") {
		h.Del(strings.TrimSpace(name))
	}
	for name := range strings.FieldsSeq("Connection Keep-Alive Proxy-Authenticate Proxy-Authorization Proxy-Connection Te Trailer Transfer-Encoding Upgrade Content-Length Expect") {
		h.Del(name)
	}
	return h
}

// encodedHeader is how MCP writes a value that a header cannot hold as it is.
func encodedHeader(value string) string {
	return "=?base64?" + base64.StdEncoding.EncodeToString([]byte(value)) + "?="
}
