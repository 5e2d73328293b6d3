package proxy

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

const (
	methodDiscover    = "server/discover"
	methodInitialized = "notifications/initialized"
	methodListen      = "subscriptions/listen"
)

// A bridge is the client's side of Streamable HTTP. To a relay it is a server on
// streams, so a remote server is governed by the very code that a local one is.
type bridge struct {
	*Proxy
	Conn      // the relay's ends
	url       *url.URL
	header    http.Header
	transport http.RoundTripper

	ctx     context.Context
	abort   context.CancelFunc
	isOld   atomic.Bool           // the server speaks the old transport
	failure atomic.Pointer[error] // of the last request that got no response
	closed  chan struct{}
	toRelay lineWriter
	awaited sync.WaitGroup // of requests with no response yet
	ownIDs  *questions

	renewal sync.Mutex // lets one request replace a session that several have lost

	mu       sync.Mutex
	session  remoteSession
	greeting []byte                        // the params of the client's initialize
	cancels  map[string]context.CancelFunc // of open requests, by idKey
	schemas  map[string][]byte             // of the tools that want arguments in headers
}

// A remoteSession is what a handshake has settled. Revisions with none leave it empty.
type remoteSession struct{ id, revision string }

func (p *Proxy) openBridge(ctx context.Context, server Remote) (*bridge, error) {
	u, err := parseUpstream(server.URL)
	if err != nil {
		return nil, err
	}
	fromRelay, relayWrites := io.Pipe()
	relayReads, toRelay := io.Pipe()
	b := &bridge{
		Proxy: p, Conn: Conn{From: relayReads, To: relayWrites},
		url: u, header: server.Header, transport: newUpstreamTransport(server.Transport),
		closed: make(chan struct{}), toRelay: lineWriter{out: toRelay}, ownIDs: newQuestions(),
		cancels: map[string]context.CancelFunc{}, schemas: map[string][]byte{},
	}
	b.ctx, b.abort = context.WithCancel(ctx)
	context.AfterFunc(b.ctx, func() {
		_ = fromRelay.Close()
		_ = toRelay.Close()
	})
	go b.run(fromRelay)
	return b, nil
}

// close drops what is open, and returns once the server has been told.
func (b *bridge) close() {
	b.abort()
	<-b.closed
}

func (b *bridge) run(fromRelay io.Reader) {
	defer close(b.closed)
	// The relay has held the client to the limit, and may have added to a message.
	lines := newLineReader(fromRelay, 2*b.opts.MaxMessageBytes)
	for {
		line, over, err := lines.next()
		if err != nil {
			break
		}
		m, f := lenient.parse(line)
		switch {
		case over != nil:
			b.emit(tooLarge(b.opts.MaxMessageBytes).response(over.id()).raw)
		case f == nil:
			b.take(m)
		}
	}
	b.awaited.Wait()
	b.abort()
	b.endSession()
}

// take sends a message on. Requests run side by side; the handshake and anything
// that gets no response are seen through first, so that nothing overtakes them.
func (b *bridge) take(m *message) {
	switch {
	case m.method == methodInitialize && m.isRequest():
		b.mu.Lock()
		b.session, b.greeting = remoteSession{}, m.params
		b.mu.Unlock()
		<-b.start(m)
	case m.isRequest():
		b.start(m)
	case m.method == methodCancelled:
		b.cancel(m)
	default:
		b.tell(m)
	}
}

// start sends a request, and returns a channel that is closed once it has been answered.
func (b *bridge) start(m *message) <-chan struct{} {
	ctx, cancel := context.WithCancel(b.ctx)
	key := idKey(m.id)
	b.mu.Lock()
	b.cancels[key] = cancel
	b.mu.Unlock()
	answered := make(chan struct{})
	isAwaited := m.method != methodListen // which lasts as long as the client
	if isAwaited {
		b.awaited.Add(1)
	}
	settle := func(response []byte) {
		b.mu.Lock()
		delete(b.cancels, key) // before the client can use the id again
		b.mu.Unlock()
		if response != nil {
			b.emit(response)
		}
		close(answered)
		if isAwaited {
			b.awaited.Done()
		}
	}
	go func() {
		defer cancel()
		b.answer(ctx, m, settle)
	}()
	return answered
}

// cancel withdraws a request. With no handshake, closing its stream is the notice.
func (b *bridge) cancel(notice *message) {
	b.mu.Lock()
	cancel := b.cancels[idKey(member(notice.params, "requestId"))]
	greeted := b.session.revision != ""
	b.mu.Unlock()
	if greeted {
		b.tell(notice)
	}
	if cancel != nil {
		cancel()
	}
}

// tell sends a notification or a response.
func (b *bridge) tell(m *message) {
	ctx, cancel := context.WithTimeout(b.ctx, listPatience)
	defer cancel()
	session := b.currentSession()
	resp, err := b.transport.RoundTrip(b.post(ctx, m, session))
	if err != nil {
		if b.ctx.Err() == nil {
			b.log.Warn("a message did not reach the server", "error", err)
		}
		return
	}
	_ = resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		b.log.Warn("the server turned a message down", "status", resp.StatusCode)
	} else if m.method == methodInitialized {
		b.openStandingStream(session)
	}
}

// tellOwn sends a message of the proxy's own.
func (b *bridge) tellOwn(raw []byte) {
	if m, f := lenient.parse(raw); f == nil {
		b.tell(m)
	}
}

func (b *bridge) emit(raw []byte) {
	_ = b.toRelay.write(oneLine(raw)) // it fails only once the bridge has ended
}

func (b *bridge) currentSession() remoteSession {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.session
}

func (b *bridge) endSession() {
	session := b.currentSession()
	if session.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(b.ctx), b.opts.Grace)
	defer cancel()
	if resp, err := b.transport.RoundTrip(b.newRequest(ctx, http.MethodDelete, session)); err == nil {
		_ = resp.Body.Close()
	}
}

const (
	// standingStreamWait is how long later messages wait for the standing stream to
	// open, since a server may drop what it has to say before that.
	standingStreamWait = 500 * time.Millisecond
	firstReconnect     = 250 * time.Millisecond
	lastReconnect      = 30 * time.Second
)

// openStandingStream listens for what the server says outside any request.
func (b *bridge) openStandingStream(session remoteSession) {
	opened := make(chan struct{})
	go b.keepListening(session, sync.OnceFunc(func() { close(opened) }))
	select {
	case <-opened:
	case <-time.After(standingStreamWait):
	}
}

func (b *bridge) keepListening(session remoteSession, opened func()) {
	defer opened()
	var at bookmark
	pause := firstReconnect
	for b.currentSession() == session {
		began := time.Now()
		if !b.listenOnce(session, &at, opened) {
			return
		}
		if time.Since(began) > lastReconnect {
			pause = firstReconnect
		}
		select {
		case <-b.ctx.Done():
			return
		case <-time.After(max(pause, at.retry)):
		}
		pause = min(2*pause, lastReconnect)
	}
}

// listenOnce reads the standing stream to its end, and reports whether to try again.
func (b *bridge) listenOnce(session remoteSession, at *bookmark, opened func()) (again bool) {
	req := b.newRequest(b.ctx, http.MethodGet, session)
	req.Header.Set("Accept", eventStream)
	resumes := at.id != ""
	if resumes {
		req.Header.Set(headerLastEvent, at.id)
	}
	resp, err := b.transport.RoundTrip(req)
	opened()
	if err != nil {
		return true
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK || !isEventStream(resp) {
		at.id = ""
		return resumes || resp.StatusCode == http.StatusConflict || resp.StatusCode >= http.StatusInternalServerError
	}
	_ = b.eachMessage(resp, nil, func(frame []byte, m *message) error {
		at.note(frame)
		if m != nil {
			b.emit(m.raw)
		}
		return nil
	}, b.tellOwn) // however the stream ends, it is opened again
	return true
}
