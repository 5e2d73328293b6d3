package toolrun

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
)

// dispatch tries the call until it succeeds, fails for good or is out of attempts.
func (x *execution) dispatch(ctx context.Context) {
	backend, err := x.chooseBackend()
	if err != nil {
		x.err = err
		return
	}
	tool := &x.call.Tool
	for n := 1; ; n++ {
		x.try(ctx, backend)
		if x.err == nil || !x.err.NotRun {
			x.mayHaveRun = true
		}
		if x.err == nil || !x.err.Retryable || n >= tool.Retry.MaxAttempts {
			return
		}
		if ctx.Err() == nil {
			wait := tool.Retry.wait(tool.Name, n)
			x.recordRetry(ctx, wait)
			if wait > 0 {
				x.opts.Sleep(ctx, wait)
			}
		}
		if ctx.Err() != nil {
			x.err = interrupted(ctx)
			return
		}
		x.attempt = max(x.attempt, x.attempt+1) // a caller's number may be the largest int
	}
}

func (x *execution) chooseBackend() (Backend, *Error) {
	var backend Backend
	switch x.backend {
	case BackendNative:
		backend = x.opts.Native
	case BackendContainer:
		backend = x.opts.Container
	case BackendWasm:
		backend = x.opts.Wasm
	case BackendExternal:
		backend = x.opts.External
	}
	switch {
	case backend != nil:
		return backend, nil
	case x.backend.isolates():
		return nil, Errorf(CodeIsolationUnavailable, "the tool needs the %s backend, and the runtime has none", x.backend).
			With("isolation_mode", string(x.call.Tool.Isolation))
	}
	return nil, Errorf(CodeUnsupportedTool, "the tool needs the %s backend, and the runtime has none", x.backend)
}

// An attempt is what a tool's goroutine owns, so that a tool that ignores its
// context can be left behind.
type attempt struct {
	call   Call
	result string
	err    *Error
	inTime atomic.Bool // set last: the rest may be read, and came before the context ended
}

// try makes one attempt, which ends its context when it is done.
func (x *execution) try(caller context.Context, backend Backend) {
	if caller.Err() != nil {
		x.err = interrupted(caller)
		return
	}
	a := &attempt{call: x.call}
	a.call.Request.Attempt, a.call.secrets = x.attempt, slices.Clip(x.call.secrets)
	ctx, end := attemptContext(caller, &x.call.Tool)
	go x.run(ctx, end, backend, a)

	switch <-ctx.Done(); {
	case a.inTime.Load():
		x.result, x.err, x.call.secrets = a.result, a.err, a.call.secrets
	case caller.Err() != nil:
		x.err = interrupted(caller)
	default:
		timeout := x.call.Tool.Timeout.String()
		x.err = Errorf(CodeTimeout, "the tool did not finish in %s", timeout).With("timeout", timeout)
	}
}

func attemptContext(ctx context.Context, tool *Definition) (context.Context, context.CancelFunc) {
	if tool.Timeout < 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, tool.Timeout)
}

// run gives an attempt its outcome and ends it, even if the tool panics or ends the goroutine.
func (r *Runtime) run(ctx context.Context, end context.CancelFunc, backend Backend, a *attempt) {
	finished := false
	defer func() {
		if !finished {
			a.err = crashed(recover())
		}
		a.inTime.Store(ctx.Err() == nil)
		end()
	}()
	a.result, a.err = r.authenticated(ctx, backend, &a.call)
	finished = true
}

// crashed leaves the panic's value out, since it may hold the input.
func crashed(value any) *Error {
	switch v := value.(type) {
	case nil:
		return Errorf(CodeExecutionFailed, "the tool ended its goroutine")
	case runtime.Error:
		return Errorf(CodeExecutionFailed, "the tool panicked: %v", v)
	}
	return Errorf(CodeExecutionFailed, "the tool panicked with a %T", value)
}

// authenticated gives the call its credential, runs it and redacts what comes back.
func (r *Runtime) authenticated(ctx context.Context, backend Backend, call *Call) (string, *Error) {
	token, failure := r.authenticate(ctx, call)
	if failure != nil {
		return "", failure
	}
	if ctx.Err() != nil {
		return "", interrupted(ctx)
	}
	secrets := call.secrets // safe from a backend that overwrites the call
	result, err := backend.Run(ctx, call)
	if err != nil {
		e := classify(err, func(text string) string { return secrets.clean(text, maxMessage) })
		if e.Code == CodeAuthInvalid && token != nil {
			r.tokens.rejected(token, e)
		}
		return "", e
	}
	if len(result) > MaxOutputBytes {
		return "", Errorf(CodeExecutionFailed, "the tool's output is over %d bytes", MaxOutputBytes).With("limit", "output")
	}
	return strings.TrimSpace(strings.ToValidUTF8(secrets.hide(result), "\uFFFD")), nil
}
