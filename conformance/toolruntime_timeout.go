package conformance

import (
	"context"
	"time"

	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

func timeoutCases() []toolCase {
	return []toolCase{
		{name: "timeout_ms", run: func(t *trial) { t.rig().call(hanging(), timeoutMS(20)).is(timedOut).promptly() }},
		{name: "the definition's timeout", run: func(t *trial) {
			t.rig(func(s *setup) { s.tool.Timeout = 20 * time.Millisecond }).call(hanging()).is(timedOut).promptly()
		}},
		{name: "a backend that is deaf to its context", run: func(t *trial) {
			r := t.rig()
			defer r.hold()()
			r.call("hello", timeoutMS(20)).is(timedOut).promptly()
		}},
		{name: "the caller's deadline", run: func(t *trial) {
			r := t.rig()
			ctx, cancel := context.WithTimeout(t.ctx, 50*time.Millisecond)
			defer cancel()
			r.callIn(ctx, hanging(), tries(3)).is(timedOut).onAttempt(1).promptly()
		}},
		{name: "canceled beforehand", run: func(t *trial) {
			r := t.rig()
			ctx, cancel := context.WithCancel(t.ctx)
			cancel()
			r.callIn(ctx, "hello").is(canceled)
			r.ran(0)
		}},
		{name: "canceled while it waits", run: func(t *trial) { cancelMidCall(t, hanging()) }},
		{name: "canceled while it computes", on: forms(FormContainer, FormWasm), run: func(t *trial) { cancelMidCall(t, order(toolprobe.Spin)) }},
		{name: "canceled between attempts", run: cancelInBackoff},
		{name: "a deadline for each attempt", run: deadlinePerAttempt},
	}
}

// cancelMidCall also checks that the backend lets go of all that it held.
func cancelMidCall(t *trial, input string) {
	usual := t.rig().call("hello").took
	r := t.rig()
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	at := make(chan time.Time, 1)
	go func() {
		r.awaitDispatch()
		time.Sleep(min(usual, promptly) + 20*time.Millisecond) // for the tool to get going
		at <- time.Now()
		cancel()
	}()
	a := r.callIn(ctx, input, tries(3)).is(canceled)
	a.took = time.Since(<-at)
	a.promptly()
	r.settle()
	r.ran(1)
	t.eventually("the request to be aborted", func() bool { return r.server.open.Load() == 0 })
	if t.b.Leftovers != nil {
		t.eventually("nothing to be left over", func() bool { return len(t.b.Leftovers()) == 0 })
	}
}

func cancelInBackoff(t *trial) {
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	waiting := time.Now()
	r := t.rig(func(s *setup) {
		s.tool.Retry = toolrun.Retry{MaxAttempts: 3, Backoff: 10 * time.Second}
		s.OnRecord = func(_ context.Context, record toolrun.Record) {
			if record.Event == toolrun.EventRetry {
				waiting = time.Now()
				time.AfterFunc(20*time.Millisecond, cancel)
			}
		}
	})
	a := r.callIn(ctx, flaky()).is(canceled)
	a.took = time.Since(waiting)
	a.promptly()
	r.ran(1)
}

// deadlinePerAttempt widens the timeout until a quick call fits into it, however
// slow the backend or busy the machine.
func deadlinePerAttempt(t *trial) {
	for timeout := 2*t.rig().call("hello").took + 20*time.Millisecond; ; timeout *= 2 {
		r := t.rig()
		r.script(hanging(), "quick")
		if a := r.call("hello", timeoutMS(timeout.Milliseconds()), tries(2)); a.class() != timedOut && r.dispatched.Load() == 2 || timeout > t.patience/2 {
			a.gives("quick").onAttempt(2)
			return
		}
	}
}
