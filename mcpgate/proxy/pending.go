package proxy

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// questions are the proxy's own requests to one peer. Their ids start with text
// that the other peer never sees, so it can neither collide with one nor answer it.
type questions struct {
	prefix  string
	count   atomic.Int64
	waiting sync.Map // of idKey to chan *message
}

func newQuestions() *questions { return &questions{prefix: `"toolgate-` + rand.Text() + "-"} }

func (q *questions) newID() []byte {
	return []byte(q.prefix + strconv.FormatInt(q.count.Add(1), 10) + `"`)
}

// ask sends a request and waits. If ctx ends first, it withdraws the request.
func (q *questions) ask(ctx context.Context, send func([]byte) error, method string, params json.RawMessage) (json.RawMessage, error) {
	id, reply := q.newID(), make(chan *message, 1)
	q.waiting.Store(idKey(id), reply)
	defer q.waiting.Delete(idKey(id))
	if err := send(request(id, method, params)); err != nil {
		return nil, err
	}
	select {
	case m := <-reply:
		return m.outcome()
	case <-ctx.Done():
		_ = send(cancellation(id)) // a peer that has gone needs no notice
		return nil, ctx.Err()
	}
}

// take reports whether a response is to one of these requests, however late.
func (q *questions) take(m *message) bool {
	if !m.isResponse() || len(m.id) < len(q.prefix) {
		return false
	}
	key := idKey(m.id)
	if reply, ok := q.waiting.LoadAndDelete(key); ok {
		reply.(chan *message) <- m
	}
	return strings.HasPrefix(key, q.prefix)
}

// An openCall is a tools/call that the client waits for.
type openCall struct {
	id     []byte
	key    string
	cancel context.CancelFunc

	// These are set, under the table's lock, when the call is forwarded.
	// delivered gets its response after the client does, or in the client's place.
	watch
	delivered func(*message)
}

// A callTable holds one client's open calls by id.
type callTable struct {
	mu    sync.Mutex
	calls map[string]*openCall

	abandoned        map[string][]byte // the ids of held calls that got no response, by key
	abandonedInOrder []string
}

var errIDInUse = &fault{codeInvalidRequest, "the id belongs to a call that is still open"}

// open returns nil if the id is in use.
func (t *callTable) open(id []byte, cancel context.CancelFunc) *openCall {
	c := &openCall{id: id, key: idKey(id), cancel: cancel}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.calls[c.key] != nil || t.abandoned[c.key] != nil {
		return nil
	}
	if t.calls == nil {
		t.calls = map[string]*openCall{}
	}
	t.calls[c.key] = c
	return c
}

func (t *callTable) has(id []byte) bool {
	key := idKey(id)
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.calls[key] != nil || t.abandoned[key] != nil
}

// close frees a call's id, and reports whether the call was still open.
func (t *callTable) close(c *openCall) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := t.calls[c.key] == c
	if open {
		delete(t.calls, c.key)
		t.abandon(c)
	}
	return open
}

// cancel ends the call that a notifications/cancelled names.
func (t *callTable) cancel(notice *message) {
	key := idKey(member(notice.params, "requestId"))
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.calls[key]; c != nil {
		c.cancel()
		delete(t.calls, key)
		t.abandon(c)
	}
}

// expect marks a call as forwarded.
func (t *callTable) expect(c *openCall, w watch, delivered func(*message)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.watch = w
	c.delivered = delivered
}

// answered closes and returns the forwarded call that a response is for, if any.
func (t *callTable) answered(id []byte) *openCall {
	key := idKey(id)
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.calls[key]
	if c == nil && len(id) >= roundedDigits {
		for _, other := range t.calls {
			if other.delivered != nil && sameID(other.id, id) {
				c = other
			}
		}
	}
	if c == nil || c.delivered == nil {
		return nil
	}
	delete(t.calls, c.key)
	return c
}

func (t *callTable) size() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.calls)
}

// roundedDigits is the length from which a double cannot hold every integer.
const roundedDigits = 16

// sameID allows for a server that reads ids as doubles, and answers a rounded one.
func sameID(sent, answered []byte) bool {
	a, errA := strconv.ParseFloat(string(sent), 64)
	b, errB := strconv.ParseFloat(string(answered), 64)
	return errA == nil && errB == nil && a == b || idKey(sent) == idKey(answered)
}
