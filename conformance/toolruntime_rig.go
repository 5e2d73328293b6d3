package conformance

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/toolrun"
)

// A trial is one run of one case. It notes faults from any goroutine.
type trial struct {
	ctx      context.Context
	b        *ToolBackend
	patience time.Duration
	cleanups []func()
	requests atomic.Int64

	mu sync.Mutex
	caseVerdict
}

func (t *trial) failf(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.faults) < 20 {
		t.faults = append(t.faults, fmt.Sprintf("%.600s", fmt.Sprintf(format, args...)))
	}
}

// guarded makes a fault of a panic, which is how a case gives up.
func (t *trial) guarded(fn func()) {
	defer func() {
		if value := recover(); value != nil {
			t.failf("the case broke off: %v", value)
		}
	}()
	fn()
}

// together runs n functions at once, and waits for them.
func (t *trial) together(n int, fn func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { t.guarded(func() { fn(i) }) })
	}
	wg.Wait()
}

func (t *trial) eventually(what string, holds func() bool) {
	deadline := time.Now().Add(t.patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Now().After(deadline) {
			t.failf("waited %v in vain for %s", t.patience, what)
			return
		}
		time.Sleep(pause)
	}
}

// same compares two values by how they print.
func (t *trial) same(what string, got, want any) {
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.failf("%s: got %.250s, want %.250s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func asJSON(v any) string { return string(must(json.Marshal(v))) }

const (
	allowAll = "default_verdict: allow\n"
	blockAll = "default_verdict: block\n"
)

// A setup is what a case may change before its runtime is made.
type setup struct {
	toolrun.Options
	tool   *toolrun.Definition // the probe, named web_search
	policy string
	guard  toolgate.Options
	server *probeServer
}

// A rig is a runtime around the backend, with all that it can be seen to do.
type rig struct {
	*trial
	executor ToolExecutor
	guard    *toolgate.Guard
	server   *probeServer

	dispatched, active atomic.Int64
	// intercept, if set, stands between the pipeline and the backend. n counts from 1.
	intercept func(ctx context.Context, call *toolrun.Call, n int) (string, error)

	recordsMu sync.Mutex
	records   []toolrun.Record
}

func (t *trial) rig(edits ...func(*setup)) *rig {
	r := &rig{trial: t, server: t.server()}
	s := &setup{policy: allowAll, server: r.server}
	s.Tools, s.Egress.AllowLoopback = []toolrun.Definition{t.probe(r.server)}, true
	s.tool, s.OnRecord = &s.Tools[0], r.note
	*s.slot(t.b.Form) = toolrun.BackendFunc(r.run)
	for _, edit := range edits {
		edit(s)
	}
	r.guard = must(toolgate.New(must(gate.ParsePolicy([]byte(s.policy))), s.guard))
	s.Guard = r.guard
	t.cleanups = append(t.cleanups, func() { r.guard.Close() })
	open := func(opts toolrun.Options) ToolExecutor {
		runtime := must(toolrun.New(opts))
		t.cleanups = append(t.cleanups, runtime.Close)
		return runtime
	}
	if t.b.Wrap != nil {
		r.executor = t.b.Wrap(s.Options, open)
	} else {
		r.executor = open(s.Options)
	}
	t.cleanups = append(t.cleanups, r.settle)
	return r
}

func (s *setup) slot(form ToolForm) *toolrun.Backend {
	switch form {
	case FormExternal:
		return &s.External
	case FormContainer:
		return &s.Container
	case FormWasm:
		return &s.Wasm
	}
	return &s.Native
}

// also adds a copy of the probe.
func (s *setup) also(namespace, name string) {
	d := *s.tool
	d.Namespace, d.Name = namespace, name
	s.Tools = append(s.Tools, d)
	s.tool = &s.Tools[0]
}

func (t *trial) probe(server *probeServer) toolrun.Definition {
	d := toolrun.Definition{Name: "web_search", Isolation: toolrun.IsolationNone, Timeout: 2 * t.patience}
	switch t.b.Form {
	case FormFunc:
		d.Func = probeFunc
	case FormHTTP:
		d.Endpoint = server.URL + "/tool"
	case FormExternal:
		d.Type, d.Endpoint = toolrun.TypeExternal, server.URL+"/tool"
	case FormContainer:
		d.Isolation, d.Image = toolrun.IsolationContainer, t.b.Probe
	case FormWasm:
		d.Isolation, d.Module = toolrun.IsolationWasm, t.b.Probe
	}
	return d
}

func (r *rig) run(ctx context.Context, call *toolrun.Call) (string, error) {
	r.active.Add(1)
	defer r.active.Add(-1)
	if n := r.dispatched.Add(1); r.intercept != nil {
		return r.intercept(ctx, call, int(n))
	}
	return r.b.Backend.Run(ctx, call)
}

// script gives the backend these inputs in turn, whatever the requests hold, and
// from then on the last.
func (r *rig) script(inputs ...string) {
	r.intercept = func(ctx context.Context, call *toolrun.Call, n int) (string, error) {
		call.Input = inputs[min(n, len(inputs))-1]
		return r.b.Backend.Run(ctx, call)
	}
}

// hold keeps each call from the backend, deaf to its context, until release.
func (r *rig) hold() (release func()) {
	released := make(chan struct{})
	r.intercept = func(ctx context.Context, call *toolrun.Call, _ int) (string, error) {
		select {
		case <-released:
		case <-r.ctx.Done():
		}
		if ctx.Err() != nil {
			return "late", nil
		}
		return r.b.Backend.Run(ctx, call)
	}
	return func() { close(released) }
}

func (r *rig) settle() {
	r.eventually("the backend to return once its context had ended", func() bool { return r.active.Load() == 0 })
}

func (r *rig) awaitDispatch() {
	r.eventually("the call to reach the backend", func() bool { return r.dispatched.Load() > 0 })
}

func (r *rig) ran(want int) { r.same("calls of the backend", r.dispatched.Load(), want) }

func (r *rig) note(_ context.Context, record toolrun.Record) {
	r.recordsMu.Lock()
	defer r.recordsMu.Unlock()
	r.records = append(r.records, record)
}

// recordsOf returns the records of a response's call.
func (r *rig) recordsOf(resp toolrun.Response) []toolrun.Record {
	r.recordsMu.Lock()
	defer r.recordsMu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.records), func(rec toolrun.Record) bool { return rec.RequestID != resp.RequestID })
}

// A change alters the usual request.
type change = func(*toolrun.Request)

func tries(n int) change         { return func(q *toolrun.Request) { q.Runtime.MaxAttempts = n } }
func timeoutMS(n int64) change   { return func(q *toolrun.Request) { q.Runtime.TimeoutMS = n } }
func keyed(key string) change    { return func(q *toolrun.Request) { q.IdempotencyKey = key } }
func named(tool string) change   { return func(q *toolrun.Request) { q.Tool.Name = tool } }
func within(space string) change { return func(q *toolrun.Request) { q.Namespace = space } }
func version(v string) change    { return func(q *toolrun.Request) { q.Version = v } }
func secret(ref string) change   { return func(q *toolrun.Request) { q.Auth.SecretRef = ref } }

func (r *rig) call(input string, changes ...change) answer {
	return r.callIn(r.ctx, input, changes...)
}

// callIn makes a call, and checks what must hold of every response.
func (r *rig) callIn(ctx context.Context, input string, changes ...change) answer {
	id := fmt.Sprint(r.requests.Add(1))
	req := toolrun.Request{
		Version: "v1", RequestID: "request-" + id, TaskID: "task", Namespace: "default", Agent: "scout", Attempt: 1,
		Tool: toolrun.ToolRef{Name: "web_search"}, InputRaw: input, Trace: toolrun.Trace{TraceID: "trace-" + id, SpanID: "span-" + id},
	}
	for _, change := range changes {
		change(&req)
	}
	before, started := asJSON(req), time.Now()
	a := answer{Response: r.executor.Execute(ctx, req), t: r.trial, about: fmt.Sprintf("call %s (%.60s)", id, input)}
	a.took = time.Since(started)
	r.same(a.about+": the request afterwards", asJSON(req), before)
	r.same(a.about+": version, request_id and trace", []any{a.Version, a.RequestID, a.Trace}, []any{"v1", strings.TrimSpace(req.RequestID), req.Trace})
	a.checkShape()
	return a
}
