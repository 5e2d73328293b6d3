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
	// maxIdle is how many runners a session keeps between calls.
	maxIdle = 4
)

var (
	byteOrderMark = []byte("\xef\xbb\xbf")
	errNotReading = &fault{codeInternal, "the MCP server no longer reads"}
)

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
	calls              callTable
	key                sessionKey
	fetching           sync.Map // of the idKey of a tasks/result, to its *task

	// These belong to the worker whose turn it is.
	clientLines *lineReader
	from        caller

	hold        watchdog // of the message that the turn's worker has in hand
	clientInput readAhead
	stalled     func()

	runners        runnerPool
	tools          catalog
	unsent, active sync.WaitGroup // of calls that may yet be forwarded, and of all
	admission      sync.Mutex     // keeps a call from starting as the session ends
	closeServer    func() error
	clientGone     context.Context
	clientLeaves   context.CancelFunc
}

func (p *Proxy) newRelay(client, server Conn) *relay {
	r := &relay{
		Proxy: p, client: client, server: server, ofClient: newQuestions(), ofServer: newQuestions(),
		clientInput: readAhead{from: client.From}, runners: make(runnerPool, maxIdle), closeServer: sync.OnceValue(server.To.Close),
	}
	r.clientLines = newLineReader(&r.clientInput, p.opts.MaxMessageBytes)
	r.from = caller{session: "mcp-" + rand.Text(), server: p.opts.Server, tools: &r.tools, dirs: govern.LocalDirs(p.gate.Guard)}
	r.key = r.from.key()
	r.toClient.out, r.toServer.out = client.To, server.To
	r.clientGone, r.clientLeaves = context.WithCancel(context.Background())
	return r
}

func (r *relay) run(ctx context.Context) (err error) {
	session, end := context.WithCancelCause(ctx)
	closeClient := sync.OnceFunc(func() { _ = r.client.To.Close() })
	defer closeClient()
	defer context.AfterFunc(ctx, closeClient)() // frees a call that is stuck writing to it
	r.stalled = sync.OnceFunc(func() { go r.watchClient(session) })
	ended := make(chan error, 1)
	go r.work(session)
	go func() { ended <- r.readServer() }()
	select {
	case err = <-ended:
	case <-ctx.Done():
		err = ctx.Err()
	}
	r.admission.Lock()
	end(errServerGone)
	r.admission.Unlock()
	_ = r.closeServer()
	r.active.Wait()
	r.runners.close()
	r.dropTasks(r.key)
	return err
}

// watchClient notices that the client has left although a peer that does not read
// holds up its messages. Those get as long to pass as open calls get to finish.
func (r *relay) watchClient(session context.Context) {
	if !r.clientInput.run(session.Done()) {
		return
	}
	select {
	case <-time.After(drainGraces * r.opts.Grace):
		r.clientLeaves()
	case <-session.Done():
	}
}

// send writes to the client. One that no longer reads has left.
func (r *relay) send(line []byte) error {
	err := r.toClient.write(line)
	if err != nil {
		r.clientLeaves()
	}
	return err
}

// work has the turn to read the client's messages, and takes each call as far as
// the server. If a call is slow to get there, the turn passes to a new worker.
func (r *relay) work(session context.Context) {
	for {
		c, err := r.nextCall(session)
		if err != nil {
			if !errors.Is(err, io.EOF) && session.Err() == nil {
				r.log.Warn("cannot read from the client", "error", err)
			}
			r.clientLeaves()
			r.unsent.Wait()
			_ = r.closeServer()
			return
		}
		if keepsTurn := c.start(); !keepsTurn {
			return
		}
	}
}

// nextCall handles the client's messages until one is a call.
func (r *relay) nextCall(session context.Context) (*streamCall, error) {
	for session.Err() == nil {
		r.hold.watch(nil)
		line, over, err := r.clientLines.next()
		if err == nil {
			r.hold.watch(r.stalled)
		}
		line = bytes.TrimPrefix(line, byteOrderMark)
		switch content := bytes.TrimSpace(line); {
		case err != nil:
			return nil, err
		case over != nil && over.hasMethod && over.rawID == nil:
			// Nobody waits for a notification, and an error with no id ends the SDK's session.
			r.log.Warn("a notification from the client was dropped", "reason", tooLarge(r.opts.MaxMessageBytes).text)
		case over != nil:
			r.refuseClient(over, tooLarge(r.opts.MaxMessageBytes))
		case len(content) == 0:
		case bytes.IndexByte(content, '\r') >= 0:
			// Some servers end a line there, and would find a message inside this one.
			r.refuseClient(outlineOf(line), &fault{codeInvalidRequest, "a message must not hold a carriage return"})
		default:
			if m, f := parseClient(line); f != nil {
				r.refuseClient(outlineOf(line), f)
			} else if m.call == nil {
				r.fromClient(session, m)
			} else if c := r.admit(session, m); c != nil {
				return c, nil
			}
		}
	}
	return nil, session.Err()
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

// fromClient handles any message but a call.
func (r *relay) fromClient(ctx context.Context, m *message) {
	switch {
	case r.ofClient.take(m):
		return
	case m.isRequest() && r.calls.has(m.id):
		_ = r.send(errIDInUse.response(m.id).raw)
		return
	case m.method == methodCancelled:
		r.calls.cancel(m)
	case m.method == methodInitialize:
		r.from.showsForms = showsForms(member(m.params, "capabilities"))
	}
	if f := r.screen(ctx, m, r.from); f != nil {
		_ = r.send(f.response(m.id).raw)
		return
	}
	if fetched := r.tasks.fetchedBy(r.key, m); fetched != nil {
		r.fetching.Store(idKey(m.id), fetched)
	}
	if err := r.toServer.write(m.raw); err != nil && m.isRequest() {
		_ = r.send(errNotReading.response(m.id).raw)
	}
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
	m = r.inspect(m, &r.tools, r.key.identity)
	var c *openCall
	if m.isResponse() {
		c = r.calls.answered(m.id)
	}
	if c == nil {
		if !m.isResponse() || !r.calls.takeLate(m.id) {
			_ = r.send(r.followTasks(r.key, m, r.fetchedIn(m)).raw)
		}
		return
	}
	if c.seen != nil {
		c.seen(m)
	}
	if !c.holds {
		_ = r.send(m.raw)
	}
	c.delivered(m)
}

// fetchedIn returns the task whose result a message brings, or nil.
func (r *relay) fetchedIn(m *message) *task {
	if !m.isResponse() {
		return nil
	}
	found, _ := r.fetching.LoadAndDelete(idKey(m.id))
	fetched, _ := found.(*task)
	return fetched
}
