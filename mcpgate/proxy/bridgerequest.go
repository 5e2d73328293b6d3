package proxy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// lingerAfterResponse is how long a server has to end a stream that has answered its
// request. Reading to the end lets the connection be used again.
const lingerAfterResponse = time.Second

// answer sends a client's request, and calls settle once: with the response, with an
// error that stands for it, or with nil if the request was withdrawn.
func (b *bridge) answer(ctx context.Context, m *message, settle func(response []byte)) {
	session := b.currentSession()
	deliver := func(response *message) { settle(response.raw) }
	err := b.roundTrip(ctx, m, session, deliver)
	if refused, ok := errors.AsType[*statusError](err); ok && b.remedy(ctx, m, session, refused) {
		err = b.roundTrip(ctx, m, b.currentSession(), deliver)
	}
	refused, isRefused := errors.AsType[*statusError](err)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		settle(nil)
	case isRefused && refused.failure != nil:
		settle(errorResponse(m.id, refused.failure))
	default:
		b.log.Warn("a request to the server failed", "error", err)
		b.failure.Store(&err)
		if errors.Is(err, ErrOldTransport) {
			b.isOld.Store(true)
			defer b.abort()
		}
		settle((&fault{codeInternal, err.Error()}).response(m.id).raw)
	}
}

// remedy removes the cause of a refusal if it can. The server has then not run the
// request, so it is safe to send again.
func (b *bridge) remedy(ctx context.Context, m *message, session remoteSession, refused *statusError) bool {
	switch {
	case refused.status == http.StatusNotFound && session.id != "":
		return b.renew(session)
	case refused.status == http.StatusBadRequest && m.method == methodCall && refused.code() == codeHeaderMismatch:
		call, err := parseCall(m.params)
		if err != nil {
			return false
		}
		_, err = listTools(ctx, b.ask, call.envelope()) // which learns the headers that the tool wants
		return err == nil
	}
	return false
}

// renew repeats the client's handshake, which a client on streams has no way to do.
func (b *bridge) renew(lost remoteSession) bool {
	b.renewal.Lock()
	defer b.renewal.Unlock()
	b.mu.Lock()
	current, greeting := b.session, b.greeting
	b.mu.Unlock()
	if current != lost {
		return true
	}
	b.log.Info("the server has ended the session, so another is started")
	ctx, cancel := context.WithTimeout(b.ctx, listPatience)
	defer cancel()
	if _, err := b.ask(ctx, methodInitialize, greeting); err != nil {
		b.log.Warn("no session could be started", "error", err)
		return false
	}
	b.tellOwn([]byte(`{"jsonrpc":"2.0","method":"` + methodInitialized + `"}`))
	return true
}

// ask sends a request of the bridge's own.
func (b *bridge) ask(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	m, f := lenient.parse(request(b.ownIDs.newID(), method, params))
	if f != nil {
		return nil, f
	}
	var session remoteSession
	if method != methodInitialize {
		session = b.currentSession()
	}
	var response *message
	if err := b.roundTrip(ctx, m, session, func(got *message) { response = got }); err != nil {
		return nil, err
	}
	return response.outcome()
}

// roundTrip posts a request, and either delivers its response or returns an error.
// The other messages in the server's answer go to the relay.
func (b *bridge) roundTrip(ctx context.Context, m *message, session remoteSession, deliver func(*message)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	resp, err := b.transport.RoundTrip(b.post(ctx, m, session))
	if errors.Is(err, ErrOldTransport) || errors.Is(err, errRedirected) {
		return err
	}
	if err != nil {
		return fmt.Errorf("the request to the MCP server failed: %w", err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return readStatusError(resp)
	}
	if m.method == methodInitialize {
		session.id = resp.Header.Get(headerSession)
	}
	source := answerSource{
		Proxy: b.Proxy, transport: b.transport, reply: b.tellOwn,
		newGet: func(ctx context.Context) *http.Request { return b.newRequest(ctx, http.MethodGet, session) },
	}
	var linger *time.Timer // is set by the response
	_, err = source.follow(ctx, resp, m.id, func() bool { return linger == nil }, func(_ []byte, got *message) error {
		switch {
		case got == nil:
		case linger == nil && answers(got, m):
			linger = time.AfterFunc(lingerAfterResponse, cancel)
			b.learn(m, got, session)
			deliver(got)
		default:
			b.emit(got.raw)
		}
		return nil
	})
	switch {
	case linger != nil:
		linger.Stop()
		return nil
	case errors.Is(err, ErrOldTransport):
		return err
	}
	return errServerGone
}

func answers(response, request *message) bool {
	return response.isResponse() && sameID(request.id, response.id)
}

// learn keeps what later requests need of a response.
func (b *bridge) learn(request, response *message, session remoteSession) {
	if response.result == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	switch request.method {
	case methodInitialize:
		session.revision = text(member(response.result, "protocolVersion"))
		b.session = session
	case methodList:
		if len(b.schemas) == 0 && !bytes.Contains(response.result, []byte(headerAnnotation)) {
			return
		}
		tools, _, _ := readPage(response.result) // the relay reports a broken listing
		for _, tool := range tools {
			delete(b.schemas, tool.Name)
			if bytes.Contains(tool.Definition, []byte(headerAnnotation)) {
				b.schemas[tool.Name] = member(tool.Definition, "inputSchema")
			}
		}
	}
}

func (b *bridge) newRequest(ctx context.Context, verb string, session remoteSession) *http.Request {
	req := &http.Request{Method: verb, URL: b.url, Header: http.Header{}}
	setCredentials(req, b.header)
	if session.id != "" {
		req.Header.Set(headerSession, session.id)
	}
	if session.revision != "" {
		req.Header.Set(headerRevision, session.revision)
	}
	return req.WithContext(ctx)
}

func (b *bridge) post(ctx context.Context, m *message, session remoteSession) *http.Request {
	req := b.newRequest(ctx, http.MethodPost, session)
	setBody(req, bytes.TrimSpace(m.raw))
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, "+eventStream)
	revision := cmp.Or(revisionOf(m), session.revision)
	if revision != "" {
		req.Header.Set(headerRevision, revision)
	}
	if !govern.HasRounds(revision) {
		return req
	}
	mirror(req.Header, m)
	if m.method == methodCall {
		name, _ := subjectOf(m)
		b.mu.Lock()
		schema := b.schemas[name]
		b.mu.Unlock()
		if schema != nil {
			mirrorArguments(req.Header, schema, member(m.params, "arguments"), 0)
		}
	}
	return req
}

// A statusError is an answer to a request with any status but 200.
type statusError struct {
	status  int
	detail  string // the challenge, or else the start of a plain text
	failure []byte // the JSON-RPC error, if that says it all
}

func readStatusError(resp *http.Response) *statusError {
	refused := &statusError{status: resp.StatusCode, detail: resp.Header.Get("WWW-Authenticate")}
	if refused.detail != "" || resp.StatusCode == http.StatusUnauthorized || isEventStream(resp) {
		return refused
	}
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxRebuffBytes)) // the status is what counts
	if m, f := lenient.parse(body); f == nil && bytes.HasPrefix(m.failure, []byte("{")) {
		refused.failure = m.failure
	} else if resp.StatusCode == http.StatusBadRequest { // other pages often repeat the URL
		refused.detail = string(bytes.TrimSpace(body))
	}
	return refused
}

func (e *statusError) code() int {
	code, _ := strconv.Atoi(string(member(e.failure, "code")))
	return code
}

func (e *statusError) Error() string {
	message := fmt.Sprintf("the MCP server answered with status %d (%s)", e.status, http.StatusText(e.status))
	if e.detail == "" {
		return message
	}
	return fmt.Sprintf("%s: %.500s", message, govern.Printable(e.detail))
}
