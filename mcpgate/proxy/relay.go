package proxy

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const (
	// maxHold is how long a slow decision may hold up the messages behind it. Until
	// then the server gets everything in the order in which the client sent it.
	maxHold = time.Second
	// maxOpenCalls bounds the memory that one client can tie up.
	maxOpenCalls = 10_000
)

var byteOrderMark = []byte("\xef\xbb\xbf")

// A Conn is the two streams of one peer, each with one message a line.
type Conn struct {
	// From is what the peer writes.
	From io.Reader
	// To is what the peer reads.
	To io.WriteCloser
}

// Relay carries one session between a client and a server. When the client's
// stream ends, it closes the server's. It returns when the server's stream ends,
// or ctx does, and has then closed both To streams. A read that is under way
// lasts until the caller closes its stream.
func (p *Proxy) Relay(ctx context.Context, client, server Conn) error {
	return p.newRelay(client, server).run(ctx)
}

// A relay is one session on streams.
type relay struct {
	*Proxy
	client, server     Conn
	toClient, toServer lineWriter
	ofClient, ofServer *questions
	from               caller
	calls              callTable
	unsent, active     sync.WaitGroup
	admission          sync.Mutex // keeps a call from starting as the session ends
	closeServer        func() error
	clientGone         context.Context
	clientLeaves       context.CancelFunc
}

func (p *Proxy) newRelay(client, server Conn) *relay {
	r := &relay{
		Proxy: p, client: client, server: server, ofClient: newQuestions(), ofServer: newQuestions(),
		from: caller{session: "mcp-" + rand.Text(), server: p.opts.Server, tools: new(catalog)}, closeServer: sync.OnceValue(server.To.Close),
	}
	r.toClient.out, r.toServer.out = client.To, server.To
	r.clientGone, r.clientLeaves = context.WithCancel(context.Background())
	return r
}

func (r *relay) run(ctx context.Context) (err error) {
	session, end := context.WithCancelCause(ctx)
	ended := make(chan error, 1)
	go func() {
		if err := r.readClient(session); !errors.Is(err, io.EOF) && session.Err() == nil {
			r.log.Warn("cannot read from the client", "error", err)
		}
		r.clientLeaves()
		r.unsent.Wait()
		_ = r.closeServer()
	}()
	go func() { ended <- r.readServer() }()
	select {
	case err = <-ended:
	case <-ctx.Done():
		err = ctx.Err()
		_ = r.client.To.Close() // frees a call that is stuck writing to it
	}
	r.admission.Lock()
	end(errServerGone)
	r.admission.Unlock()
	_ = r.closeServer()
	r.active.Wait()
	_ = r.client.To.Close()
	return err
}

// send writes to the client. One that no longer reads has left.
func (r *relay) send(line []byte) error {
	err := r.toClient.write(line)
	if err != nil {
		r.clientLeaves()
	}
	return err
}

func (r *relay) readClient(ctx context.Context) error {
	lines, hold := newLineReader(r.client.From, r.opts.MaxMessageBytes), time.NewTimer(maxHold)
	defer hold.Stop()
	for ctx.Err() == nil {
		line, over, err := lines.next()
		line = bytes.TrimPrefix(line, byteOrderMark)
		content := bytes.TrimSpace(line)
		switch {
		case err != nil:
			return err
		case over != nil:
			r.refuseClient(over, tooLarge(r.opts.MaxMessageBytes))
		case len(content) == 0:
		case bytes.IndexByte(content, '\r') >= 0:
			// Some servers end a line there, and would find a message inside this one.
			r.refuseClient(outlineOf(line), &fault{codeInvalidRequest, "a message must not hold a carriage return"})
		default:
			if m, f := parseClient(line); f != nil {
				r.refuseClient(outlineOf(line), f)
			} else if passed := r.fromClient(ctx, m); passed != nil {
				hold.Reset(maxHold)
				select {
				case <-passed:
				case <-hold.C:
				}
			}
		}
	}
	return ctx.Err()
}

// refuseClient sends the error to whoever waits because of a message.
func (r *relay) refuseClient(o *outline, f *fault) {
	r.log.Warn("a message from the client was refused", "reason", f.text)
	if response := f.response(o.id()); !o.answers() {
		_ = r.send(response.raw)
	} else if !r.ofClient.take(response) {
		_ = r.toServer.write(response.raw)
	}
}

// fromClient handles a message. For a call it returns a channel that is closed
// once later messages may follow it.
func (r *relay) fromClient(ctx context.Context, m *message) <-chan struct{} {
	switch {
	case r.ofClient.take(m):
		return nil
	case m.call != nil:
		return r.start(ctx, m)
	case m.isRequest() && r.calls.has(m.id):
		_ = r.send(errIDInUse.response(m.id).raw)
		return nil
	case m.method == methodCancelled:
		r.calls.cancel(m)
	case m.method == methodInitialize:
		r.from.showsForms = showsForms(member(m.params, "capabilities"))
	}
	if err := r.toServer.write(m.raw); err != nil && m.isRequest() {
		_ = r.send((&fault{codeInternal, "the MCP server no longer reads"}).response(m.id).raw)
	}
	return nil
}

func (r *relay) start(session context.Context, m *message) <-chan struct{} {
	if r.calls.size() >= maxOpenCalls {
		_ = r.send((&fault{codeInternal, fmt.Sprintf("the limit of %d open calls is reached", maxOpenCalls)}).response(m.id).raw)
		return nil
	}
	ctx, cancel := context.WithCancel(session)
	c := &streamCall{relay: r, openCall: r.calls.open(m.id, cancel), passed: make(chan struct{})}
	if c.openCall == nil {
		_ = r.send(errIDInUse.response(m.id).raw)
		return nil
	}
	r.admission.Lock()
	defer r.admission.Unlock()
	if session.Err() != nil {
		return nil
	}
	r.unsent.Add(1)
	from := r.from
	r.active.Go(func() {
		defer cancel()
		r.call(ctx, m, from, c)
		c.leaveQueue()
		if r.calls.close(c.openCall) && errors.Is(context.Cause(ctx), errServerGone) {
			_ = r.send((&fault{codeInternal, errServerGone.Error()}).response(m.id).raw)
		}
	})
	return c.passed
}

// readServer returns nil when the server's stream ends.
func (r *relay) readServer() error {
	lines := newLineReader(r.server.From, r.opts.MaxMessageBytes)
	for {
		line, over, err := lines.next()
		line = bytes.TrimPrefix(line, byteOrderMark)
		switch content := bytes.TrimSpace(line); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("reading from the MCP server: %w", err)
		case over != nil:
			r.refuseServer(over, tooLarge(r.opts.MaxMessageBytes))
		case len(content) == 0:
		case content[0] == '[' && json.Valid(content):
			jsonptr.Members(content, func(_, item []byte) { r.serverLine(item) })
		default:
			r.serverLine(line)
		}
	}
}

func (r *relay) serverLine(line []byte) {
	m, f := lenient.parse(line)
	if f == nil {
		r.fromServer(m)
	} else if o := outlineOf(line); bytes.HasPrefix(line, []byte("{")) && bytes.Contains(line, []byte(`"jsonrpc"`)) && o.id() != nil {
		r.refuseServer(o, f)
	} else {
		r.log.Info("the server wrote something other than a message", "text", govern.Printable(fmt.Sprintf("%.1000s", bytes.TrimSpace(line))))
	}
}

func (r *relay) refuseServer(o *outline, f *fault) {
	r.log.Warn("a message from the server was refused", "reason", f.text)
	if o.answers() {
		r.fromServer(f.ofServer().response(o.id()))
	} else if o.hasMethod && o.id() != nil {
		go r.toServer.write(f.response(o.id()).raw) //nolint:errcheck // the server may not read before it has been read
	}
}

// ofServer makes a fault in a server's response fit to stand in for that response.
func (f *fault) ofServer() *fault {
	return &fault{codeInternal, "the MCP server's answer was withheld: " + f.text}
}

// fromServer writes on the reader's own goroutine, which keeps progress ahead of
// its result.
func (r *relay) fromServer(m *message) {
	if r.ofServer.take(m) {
		return
	}
	m = r.inspect(m, r.from.tools)
	var c *openCall
	if m.isResponse() {
		c = r.calls.answered(m.id)
	}
	if c != nil {
		c.seen(m)
	}
	if _ = r.send(m.raw); c != nil {
		c.response <- m
	}
}

// A streamCall is the route of a call on a relay.
type streamCall struct {
	*relay
	*openCall
	passed       chan struct{}
	pass, queued sync.Once
	unwatch      atomic.Pointer[func() bool]
}

func (c *streamCall) letPass() { c.pass.Do(func() { close(c.passed) }) }

// leaveQueue says that the call has nothing more to send to the server.
func (c *streamCall) leaveQueue() {
	c.letPass()
	c.stopWatching()
	c.queued.Do(c.unsent.Done)
}

func (c *streamCall) stopWatching() {
	if stop := c.unwatch.Swap(nil); stop != nil {
		(*stop)()
	}
}

// waiting ends the call if the client leaves, since nobody is left to approve for.
func (c *streamCall) waiting() {
	c.letPass()
	c.stopWatching()
	c.unwatch.Store(new(context.AfterFunc(c.clientGone, c.cancel)))
}

func (c *streamCall) askClient(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	return c.ofClient.ask(ctx, c.send, method, params)
}

func (c *streamCall) askServer(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	return c.ofServer.ask(ctx, c.toServer.write, method, params)
}

func (c *streamCall) answer(response []byte) {
	if c.calls.close(c.openCall) {
		_ = c.send(response)
	}
}

func (c *streamCall) forward(ctx context.Context, call []byte, seen func(*message)) (*message, error) {
	c.stopWatching()
	c.calls.expect(c.openCall, seen)
	err := c.toServer.writeUnless(ctx.Err, call)
	if c.leaveQueue(); err != nil {
		c.answer((&fault{codeInternal, "the MCP server no longer reads"}).response(c.id).raw)
		return nil, err
	}
	select {
	case m := <-c.response:
		return m, nil
	case <-ctx.Done():
	}
	select {
	case m := <-c.response: // the server answered, and then ended
		return m, nil
	default:
		return nil, context.Cause(ctx)
	}
}
