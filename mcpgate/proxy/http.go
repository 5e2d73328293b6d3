package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate/mcpgate/internal/authrelay"
)

const (
	headerSession   = "Mcp-Session-Id"
	headerLastEvent = "Last-Event-Id"

	// maxSessions bounds what is remembered of clients that never end their sessions.
	maxSessions = 4096
	// maxOutlinedLimits is how many times the size limit is searched for a response's id.
	maxOutlinedLimits = 8
)

// HTTPOptions configures [Proxy.Handler]. With neither Token nor Identify, the
// handler serves only requests that are from and for this machine.
type HTTPOptions struct {
	// Token, if set, is the bearer token that every client must present. Their
	// Authorization header then stops at the proxy; otherwise it is passed on.
	Token string
	// Identify, if set, returns who makes a request; an error answers it with 401.
	// Without it the caller is the Guard's Identity.
	Identify func(*http.Request) (string, error)
	// Origins are the web pages that may call, such as https://app.example.com,
	// beside those on this machine. Any other is refused, whatever its token.
	Origins []string
	// Header is set on every request to the server, such as its Authorization.
	Header http.Header
	// Transport reaches the server; [http.DefaultTransport] unless given.
	Transport http.RoundTripper
}

// Listen listens for a [Proxy.Handler] with these options. A missing host means
// 127.0.0.1, and any but a loopback one is refused unless they authenticate clients.
func Listen(ctx context.Context, addr string, opts HTTPOptions) (net.Listener, error) {
	if !strings.Contains(addr, ":") {
		addr = ":" + addr
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	host = cmp.Or(host, "127.0.0.1")
	if !isLoopback(host) && !opts.authenticates() {
		return nil, fmt.Errorf("%s is not a loopback address, so clients must be given a token", host)
	}
	return new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, port))
}

// Handler returns the front of the Streamable HTTP endpoint at upstream. A request
// to any path goes to that one URL, and only a 307 or 308 on its origin is followed.
//
// If clients bring their own credentials for the server, the handler lets them sign
// in to it under /.well-known/, so it must then be served at the root.
func (p *Proxy) Handler(upstream string, opts HTTPOptions) (http.Handler, error) {
	u, err := parseUpstream(upstream)
	if err != nil {
		return nil, err
	}
	f := &front{Proxy: p, http: opts, upstream: u, sessions: map[sessionKey]*session{}}
	transport := newUpstreamTransport(opts.Transport)
	f.http.Transport = transport
	if !opts.authenticates() && !opts.setsAuthorization() && u.User == nil {
		f.signIn = authrelay.New(u, transport.base, p.log)
	}
	return f, nil
}

type front struct {
	*Proxy
	http     HTTPOptions
	upstream *url.URL
	signIn   *authrelay.Relay // nil unless clients' own credentials reach the server

	mu       sync.Mutex
	sessions map[sessionKey]*session
}

// A sessionKey keeps callers apart, whatever session id they claim.
type sessionKey struct{ identity, id string }

// A session is one Mcp-Session-Id, or all that a caller sends without one.
type session struct {
	tools    catalog
	calls    callTable
	ofClient *questions

	// The front's lock guards these.
	showsForms bool
	used       time.Time
}

func (f *front) session(key sessionKey) *session {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.sessions[key]
	if s == nil {
		if len(f.sessions) >= maxSessions {
			f.dropOldest()
		}
		s = &session{ofClient: newQuestions()}
		f.sessions[key] = s
	}
	s.used = time.Now()
	return s
}

func (f *front) dropOldest() {
	var oldest sessionKey
	since := time.Now()
	for key, s := range f.sessions {
		if !s.used.After(since) && s.calls.size() == 0 {
			oldest, since = key, s.used
		}
	}
	delete(f.sessions, oldest)
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case !f.isWelcome(r):
		http.Error(w, "the request's Origin, Host or address is foreign", http.StatusForbidden)
	case strings.HasPrefix(r.URL.Path, "/.well-known/"):
		f.serveWellKnown(w, r)
	case r.Method == http.MethodOptions:
		f.preflight(w, r)
	default:
		f.serveEndpoint(w, r)
	}
}

func (f *front) serveEndpoint(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost { // a page can post JSON only if the server's preflight let it
		shareWithPage(w, r)
	}
	identity, ok := f.authenticate(r)
	if !ok {
		w.Header().Set("WWW-Authenticate", "Bearer")
		http.Error(w, http.StatusText(http.StatusUnauthorized), http.StatusUnauthorized)
		return
	}
	if len(r.Header.Values(headerSession)) > 1 { // the server might go by another than the proxy
		http.Error(w, "want at most one "+headerSession, http.StatusBadRequest)
		return
	}
	x := &exchange{front: f, w: w, r: r, key: sessionKey{identity, r.Header.Get(headerSession)}}
	x.session = f.session(x.key)
	defer x.finish()
	switch r.Method {
	case http.MethodPost:
		x.post()
	case http.MethodGet, http.MethodDelete:
		_, _ = x.pass(r.Context(), nil, nil, watch{})
	default:
		w.Header().Set("Allow", "GET, POST, DELETE")
		http.Error(w, "want GET, POST or DELETE", http.StatusMethodNotAllowed)
	}
}

func (x *exchange) post() {
	m, o, status, f := x.readMessage()
	switch {
	case f != nil:
		x.refuse(o, status, f)
	case x.session.ofClient.take(m):
		x.w.WriteHeader(http.StatusAccepted)
	case m.call != nil:
		x.govern(m)
	default:
		from := caller{identity: x.key.identity, session: x.key.id, server: x.opts.Server}
		if f := x.screen(x.r.Context(), m, from); f != nil {
			x.answer(f.response(m.id).raw)
			return
		}
		if m.method == methodCancelled {
			// The server hears first, so that it does not take the end of the call's
			// request for a broken connection.
			defer x.session.calls.cancel(m)
		}
		var awaited []byte
		x.message = m
		if m.isRequest() {
			awaited = m.id
		}
		_, _ = x.pass(x.r.Context(), m.raw, awaited, watch{})
	}
}

// refuse sends the error to the client, and to whoever else waits because of its message.
func (x *exchange) refuse(o *outline, status int, f *fault) {
	x.log.Warn("a message from the client was refused", "reason", f.text)
	response := f.response(o.id())
	if o.answers() {
		if !x.session.ofClient.take(response) {
			x.answerServer(response.raw)
		}
		response = f.response(nil)
	}
	x.respond(status, response.raw)
}

// readMessage returns the request's message, or how to refuse it.
func (x *exchange) readMessage() (m *message, o *outline, status int, f *fault) {
	h := x.r.Header
	kind, params, _ := mime.ParseMediaType(h.Get("Content-Type"))
	if kind != "application/json" || !strings.EqualFold(cmp.Or(params["charset"], "utf-8"), "utf-8") || len(h.Values("Content-Type")) > 1 || h.Values("Content-Encoding") != nil {
		return nil, new(outline), http.StatusUnsupportedMediaType, &fault{codeInvalidRequest, "the body must be application/json in UTF-8, and not compressed"}
	}
	limit := int64(x.opts.MaxMessageBytes)
	body, err := io.ReadAll(io.LimitReader(x.r.Body, limit+1))
	if int64(len(body)) > limit {
		if o = outlineOf(body); o.hasOutcome && o.id() == nil { // some clients put the id last
			_, _ = io.Copy(o, io.LimitReader(x.r.Body, maxOutlinedLimits*limit))
		}
		return nil, o, http.StatusRequestEntityTooLarge, tooLarge(x.opts.MaxMessageBytes)
	}
	if err != nil {
		f = &fault{codeParse, "the body could not be read"}
	} else if m, f = parseClient(bytes.TrimPrefix(body, byteOrderMark)); f == nil {
		f = agree(h, m)
	}
	if f == nil {
		return m, nil, 0, nil
	}
	return nil, outlineOf(body), http.StatusBadRequest, f
}

func (x *exchange) govern(m *message) {
	ctx, cancel := context.WithCancel(x.r.Context())
	defer cancel()
	x.message = m
	if x.key.id != "" { // with no session, ids are not one client's own
		c := x.session.calls.open(m.id, cancel)
		if c == nil {
			x.respond(http.StatusBadRequest, errIDInUse.response(m.id).raw)
			return
		}
		x.release = func() { x.session.calls.close(c) }
		defer x.release()
	}
	from := caller{identity: x.key.identity, session: x.key.id, server: x.opts.Server, tools: &x.session.tools}
	from.server.Endpoint = cmp.Or(from.server.Endpoint, endpointOf(x.upstream))
	x.mu.Lock()
	from.showsForms = x.session.showsForms
	x.mu.Unlock()
	x.call(ctx, m, from, x)
	if ctx.Err() != nil {
		_ = x.event(nil) // a cancelled call gets a stream with no response in it
	}
}
