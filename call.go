package toolgate

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/session"
)

// A Call is a bare tool call, as a model makes it. The policy's tools section
// gives it its targets and its risk class, which is otherwise high.
type Call struct {
	// Tool is the tool's name.
	Tool string
	// Args is a JSON object. Nothing and null are judged as {}.
	Args json.RawMessage
}

// A Tool carries a call out. It gets exactly the bytes that were judged.
type Tool func(ctx context.Context, args json.RawMessage) (json.RawMessage, error)

// Do judges a call, signs and records the decision, and runs the tool if the
// verdict is allow. For any other verdict the error is a *[Denied]. If the call
// cannot be judged or the decision cannot be recorded, the tool does not run
// either. [Refused] tells a refusal of this call from one that the tool met in a
// call of its own.
//
// The tool's result and error come back as the policy's result sections leave
// them, or else the error is a *[Withheld]. They come back even if they cannot be
// recorded; [Guard.Close] reports that.
func (g *Guard) Do(ctx context.Context, call Call, tool Tool, opts ...CallOption) (json.RawMessage, error) {
	if tool == nil {
		return nil, errors.New("toolgate: Do needs a tool")
	}
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.leave()
	held, err := g.begin(ctx, call, opts)
	if err != nil {
		return nil, err
	}

	// Deferred, so that a tool which ends its goroutine is recorded too.
	ended := ending{status: session.Failed}
	defer func() { g.end(ctx, held, ended) }()
	result, err := runTool(ctx, tool, held.call.Args)
	ended = endingOf(&held.call, result, err)
	return ended.shown, ended.err
}

func runTool(ctx context.Context, tool Tool, args json.RawMessage) (_ json.RawMessage, err error) {
	defer catch(&err, "the tool")
	return tool(ctx, args)
}

// begin is the first half of Do and all of Begin. What it returns must be ended.
func (g *Guard) begin(ctx context.Context, call Call, opts []CallOption) (holdings, error) {
	o := optionsOf(ctx, opts)
	if o.Simulate {
		return holdings{}, errors.New("toolgate: a call that runs cannot be simulated; for that use Options.Shadow")
	}
	a := &arrival{Arrival: judge.Arrival{Request: g.bareRequest(call), Bare: true, Reported: true}, opts: o}
	admitted, err := g.admit(ctx, a)
	if err != nil {
		return holdings{}, err
	}
	if !admitted.permitted {
		return holdings{}, &Denied{admitted.decision}
	}
	if err := ctx.Err(); err != nil {
		g.end(ctx, admitted.held, ending{status: session.Skipped})
		return holdings{}, err
	}
	return admitted.held, nil
}

// bareRequest takes a copy, so that nobody can change the bytes between judging and running.
func (g *Guard) bareRequest(call Call) intent.Request {
	if !g.judge.TooLarge(call.Args) {
		call.Args = bytes.Clone(call.Args)
	}
	return intent.Request{ToolName: call.Tool, Args: call.Args}
}

// DecideCall is for a host that runs the tool itself and does not tell how it
// ended; [Guard.Begin] is for one that does. The error is nil for every verdict.
func (g *Guard) DecideCall(ctx context.Context, call Call, opts ...CallOption) (*Decision, error) {
	a := &arrival{Arrival: judge.Arrival{Request: g.bareRequest(call), Bare: true}, opts: optionsOf(ctx, opts)}
	return g.decide(ctx, a, assumedSuccess)
}

// Decide judges an intent, and signs and records the decision. The error is nil
// for every verdict; the caller may act only if it is nil and the verdict is
// [gate.Allow]. A decision counts against limits and spends approvals as a call
// does, and after_tools takes an allow for a call that succeeded. Among
// remembered calls it stays running, so started has it and succeeded does not.
func (g *Guard) Decide(ctx context.Context, r intent.Request, opts ...CallOption) (*Decision, error) {
	a := &arrival{Arrival: judge.Arrival{Request: r}, opts: optionsOf(ctx, opts)}
	return g.decide(ctx, a, assumedSuccess)
}

var assumedSuccess = ending{status: session.Succeeded, source: assumed}

// decide takes a call whose ending nobody reports. If it is allowed, its session
// takes it to have ended so.
func (g *Guard) decide(ctx context.Context, a *arrival, ended ending) (*Decision, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.leave()
	admitted, err := g.admit(ctx, a)
	if err != nil {
		return nil, err
	}
	if admitted.verdict == gate.Allow {
		g.end(ctx, admitted.held, ended)
	}
	return admitted.decision, nil
}
