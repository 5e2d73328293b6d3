package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/anthropics/anthropic-sdk-go/v2/toolrunner"

	"github.com/toolgate/toolgate"
)

// errPaused stands in a conversation for the result of a call that waits for a person.
var errPaused = errors.New("the call waits for a person")

// A guardedTool is a function behind the Guard, as the tool runner takes it.
type guardedTool struct {
	anthropic.BetaTool // gives the name, description and schema
	run                func(context.Context, json.RawMessage) (any, error)
}

func guarded[In, Out any](guard *toolgate.Guard, name, description string, fn func(context.Context, In) (Out, error)) (anthropic.BetaTool, error) {
	described, err := toolrunner.NewBetaToolFromJSONSchema[In](name, description, nil)
	run := toolgate.Func(guard, name, func(ctx context.Context, args json.RawMessage) (any, error) {
		in, err := toolgate.DecodeArgs[In](args)
		if err != nil {
			return nil, err
		}
		return fn(ctx, in)
	})
	return guardedTool{described, run}, err
}

// Execute runs the tool. The runner tells the model of every error and goes on, so
// a pause or a failure is also left in the context, for the agent to stop at.
func (t guardedTool) Execute(ctx context.Context, args json.RawMessage) ([]anthropic.BetaToolResultBlockParamContentUnion, error) {
	result, err := t.run(ctx, args)
	if err != nil {
		advice := toolgate.Advise(err)
		switch advice.Next {
		case toolgate.Pause:
			halt(ctx, errPaused)
			return nil, errPaused
		case toolgate.Fail:
			halt(ctx, err)
		}
		return nil, errors.New(advice.Text)
	}
	text, isText := result.(string)
	if !isText {
		encoded, err := json.Marshal(result)
		if err != nil {
			return nil, err
		}
		text = string(encoded)
	}
	return []anthropic.BetaToolResultBlockParamContentUnion{{OfText: &anthropic.BetaTextBlockParam{Text: text}}}, nil
}

// A brake holds the reason not to ask the model again.
type brake struct {
	mu     sync.Mutex
	reason error
}

type brakeKey struct{}

// halt lets the turn's other tools finish. A failure outranks a pause.
func halt(ctx context.Context, reason error) {
	b, found := ctx.Value(brakeKey{}).(*brake)
	if !found {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reason == nil || errors.Is(b.reason, errPaused) {
		b.reason = reason
	}
}

// withBrake returns a context for one run, and an option for its runner. Once a tool
// has halted the run, the context ends with that cause in place of the next request.
func withBrake(ctx context.Context) (context.Context, option.RequestOption, context.CancelCauseFunc) {
	b := new(brake)
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, brakeKey{}, b))
	stop := option.WithMiddleware(func(r *http.Request, next option.MiddlewareNext) (*http.Response, error) {
		if b.reason != nil { // no tool runs during a request
			cancel(b.reason)
			return nil, b.reason
		}
		return next(r)
	})
	return ctx, stop, cancel
}
