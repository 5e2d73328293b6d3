package proxy_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const (
	allowAll = "default_verdict: allow"
	onlyRead = "{default_verdict: block, rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]}"
	// patience only bounds a test that has already failed.
	patience = 30 * time.Second
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func contains(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Fatalf("got %.800q, want %q in it", got, part)
		}
	}
}

func newGuard(t testing.TB, policy string, opts toolgate.Options) *toolgate.Guard {
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte(policy))), opts))
	t.Cleanup(func() { guard.Close() })
	return guard
}

// A peer is a client or a server that the test plays byte by byte.
type peer struct {
	t     testing.TB
	out   io.WriteCloser
	lines chan string
}

func newPeer(t testing.TB) (*peer, proxy.Conn) {
	peerIn, proxyOut := io.Pipe()
	proxyIn, peerOut := io.Pipe()
	p := &peer{t, peerOut, make(chan string, 1000)}
	t.Cleanup(func() { peerOut.Close() })
	go func() {
		defer close(p.lines)
		for in := bufio.NewReader(peerIn); ; {
			line, err := in.ReadString('\n')
			if err != nil {
				return
			}
			p.lines <- line
		}
	}()
	return p, proxy.Conn{From: proxyIn, To: proxyOut}
}

func (p *peer) say(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.out, line+"\n")
	check(p.t, err)
}

func (p *peer) hear(parts ...string) string {
	p.t.Helper()
	line := receive(p.t, p.lines)
	contains(p.t, line, parts...)
	return line
}

// tell checks that a line is the next that another peer gets, byte for byte.
func (p *peer) tell(to *peer, line string) {
	p.t.Helper()
	p.say(line)
	if got := to.hear(); got != line+"\n" {
		p.t.Fatalf("sent %.300q, and the peer got %.300q", line, got)
	}
}

type logBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (l *logBuffer) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.Write(p)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.b.String()
}

// A wire is a relay between two peers.
type wire struct {
	client, server *peer
	log            logBuffer
	ended          chan error
}

func relay(t testing.TB, guard *toolgate.Guard, opts proxy.Options) *wire {
	w := &wire{ended: make(chan error, 1)}
	var client, server proxy.Conn
	w.client, client = newPeer(t)
	w.server, server = newPeer(t)
	opts.Logger = slog.New(slog.NewTextHandler(&w.log, nil))
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(cancel)
	go func() { w.ended <- proxy.New(guard, opts).Relay(ctx, client, server) }()
	return w
}

func simple(t testing.TB, policy string) *wire {
	return relay(t, newGuard(t, policy, toolgate.Options{}), proxy.Options{})
}

// quiet checks that neither peer has anything unread, and that the session lives.
func (w *wire) quiet() {
	w.client.t.Helper()
	w.client.tell(w.server, `{"jsonrpc":"2.0","id":"quiet","method":"ping"}`)
	w.server.tell(w.client, `{"jsonrpc":"2.0","id":"quiet","result":{}}`)
}

// roundTrip checks that a call goes through.
func (w *wire) roundTrip(tool, args string) {
	w.client.t.Helper()
	w.client.tell(w.server, call(`"trip"`, tool, args))
	w.server.tell(w.client, result(`"trip"`, `{"content":[]}`))
}

func (w *wire) refused(tool, args string, words ...string) {
	w.client.t.Helper()
	w.client.say(call(`"no"`, tool, args))
	w.client.hear(append(words, `"id":"no"`, `"isError":true`)...)
}

func call(id any, tool, args string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"method":"tools/call","params":{"name":%q,"arguments":%s}}`, id, tool, args)
}

func result(id any, body string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"result":%s}`, id, body)
}

// idOf returns the id of a request that the proxy wrote.
func idOf(line string) string {
	_, rest, _ := strings.Cut(line, `"id":`)
	id, _, _ := strings.Cut(rest, ",")
	return id
}
