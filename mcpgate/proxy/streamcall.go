package proxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
)

// A streamCall is the route of a call on a relay.
type streamCall struct {
	*relay
	*openCall
	session, ctx context.Context
	message      *message

	queued  sync.Once
	passed  atomic.Bool // the call no longer holds the turn to read
	unwatch atomic.Pointer[func() bool]

	runner   *runner
	response atomic.Pointer[message]
	ended    atomic.Bool // by a response or by its context
	// A forwarded call is suspended and it ends, in either order. Whoever sees to
	// the second of these drives it on.
	oneOfTwo atomic.Bool
}

// admit returns a call that must be run, or nil if it has been turned away.
func (r *relay) admit(session context.Context, m *message) *streamCall {
	if r.calls.size() >= maxOpenCalls {
		_ = r.send((&fault{codeInternal, fmt.Sprintf("the limit of %d open calls is reached", maxOpenCalls)}).response(m.id).raw)
		return nil
	}
	ctx, cancel := context.WithCancel(session)
	open := r.calls.open(m.id, cancel)
	if open == nil {
		cancel()
		_ = r.send(errIDInUse.response(m.id).raw)
		return nil
	}
	r.admission.Lock()
	defer r.admission.Unlock()
	if session.Err() != nil {
		return nil
	}
	r.unsent.Add(1)
	r.active.Add(1)
	return &streamCall{relay: r, openCall: open, session: session, ctx: ctx, message: m}
}

// start drives the call until the server has it or it is over, and reports whether
// the caller still has the turn.
func (c *streamCall) start() (keepsTurn bool) {
	c.runner = c.runners.get(c.run)
	c.drive()
	return !c.passed.Swap(true)
}

func (c *streamCall) drive() {
	for !c.runner.resume() {
		if !c.oneOfTwo.Swap(true) {
			return
		}
	}
	c.runners.put(c.runner)
	c.active.Done()
}

// end lets a forwarded call go on.
func (c *streamCall) end() {
	if !c.ended.Swap(true) && c.oneOfTwo.Swap(true) {
		c.drive()
	}
}

func (c *streamCall) deliver(response *message) {
	c.response.Store(response)
	c.end()
}

func (c *streamCall) run() {
	defer c.cancel()
	from := c.from // while the turn is still this worker's
	c.hold.watch(c.letPass)
	c.call(c.ctx, c.message, from, c)
	c.leaveQueue()
	if c.calls.close(c.openCall) && errors.Is(context.Cause(c.ctx), errServerGone) {
		_ = c.send((&fault{codeInternal, errServerGone.Error()}).response(c.id).raw)
	}
}

// letPass lets the client's later messages follow, or overtake, the call.
func (c *streamCall) letPass() {
	if !c.passed.Swap(true) {
		go c.work(c.session)
	}
}

// leaveQueue says that the call has nothing more to send to the server.
func (c *streamCall) leaveQueue() {
	c.stopWatching()
	c.queued.Do(c.unsent.Done)
}

func (c *streamCall) stopWatching() {
	if stop := c.unwatch.Swap(nil); stop != nil {
		(*stop)()
	}
}

// Waiting ends the call if the client leaves, since nobody is left to approve for.
func (c *streamCall) Waiting() {
	c.letPass()
	c.stopWatching()
	c.unwatch.Store(new(context.AfterFunc(c.clientGone, c.cancel)))
}

func (c *streamCall) Elicit(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	return c.ofClient.ask(ctx, c.send, methodElicit, params)
}

func (c *streamCall) askServer(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	return c.ofServer.ask(ctx, c.toServer.write, method, params)
}

func (c *streamCall) reject(response []byte) { c.answer(response) }

func (c *streamCall) answer(response []byte) {
	if c.calls.close(c.openCall) {
		_ = c.send(response)
	}
}

func (c *streamCall) answerHeld(response []byte) { _ = c.send(response) }

func (c *streamCall) forward(ctx context.Context, call []byte, w watch) (*message, error) {
	c.stopWatching()
	c.calls.expect(c.openCall, w, c.deliver)
	err := c.toServer.writeUnless(ctx.Err, call)
	if c.leaveQueue(); err != nil {
		c.answer(errNotReading.response(c.id).raw)
		return nil, err
	}
	defer context.AfterFunc(ctx, c.end)()
	c.runner.suspend()
	if m := c.response.Load(); m != nil {
		return m, nil
	}
	return nil, context.Cause(ctx)
}
