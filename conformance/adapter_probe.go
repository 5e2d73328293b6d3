package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

const adapterTool = "write_note"

// adapterPolicy gives the verdict that an argument names, so one tool meets them all.
const adapterPolicy = `
default_verdict: block
rules:
  - {name: allow, effect: allow, match: {tool_names: [write_note], args: {/verdict: {equals: allow}}}}
  - {name: dry-run, effect: dry_run, match: {tool_names: [write_note], args: {/verdict: {equals: dry_run}}}}
  - {name: ask, effect: require_approval, match: {tool_names: [write_note], args: {/verdict: {equals: require_approval}}}}
  - {name: explained, effect: block, match: {tool_names: [write_note], args: {/verdict: {equals: block}}}, message: "` + refusalMessage + `"}
`

// An adapterProbe stands on both sides of an adapter: it is the model and the
// tool, and reads the Guard's evidence to learn what was judged in between.
type adapterProbe struct {
	ctx      context.Context
	patience time.Duration
	dir      string
	guard    *toolgate.Guard
	adapter  toolgate.Tool
	signer   *failingSigner
	// declared is nil if nobody has described the framework.
	declared *AdapterOptions
	// skipped says why the case proves nothing about this adapter.
	skipped string
	// whileRunning, if set, is called inside each run of the tool.
	whileRunning func(ctx context.Context)
	// users are those whom the evidence must name, by the id of their note.
	users map[int][]user
	// repair undoes a case's damage to the evidence, so that it can be read.
	repair func() error
	// mayModify says that the Guard let its approver change the arguments.
	mayModify atomic.Bool

	mu     sync.Mutex
	faults []string
	ran    []string    // the bytes of each run of the tool
	want   []judgement // those that the evidence must hold
	// lenient is set where a call need not reach the Guard, and may be recorded as
	// blocked or not at all.
	lenient bool
}

// A judgement is a verdict on arguments.
type judgement struct {
	verdict gate.Verdict
	args    string
}

func newAdapterProbe(ctx context.Context, dir string, patience time.Duration) (*adapterProbe, error) {
	p := &adapterProbe{ctx: ctx, patience: patience, dir: dir, signer: &failingSigner{Signer: sign.GenerateKey()}}
	policy, err := gate.ParsePolicy([]byte(adapterPolicy))
	if err == nil {
		p.guard, err = toolgate.New(policy, toolgate.Options{
			Signer: p.signer, Dir: dir, RawCapture: true, NoSync: true, Workspace: "/workspace", Approver: toolgate.ApproverFunc(p.answer),
		})
	}
	return p, err
}

func (p *adapterProbe) failf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.faults) < 20 {
		p.faults = append(p.faults, fmt.Sprintf(format, args...))
	}
}

// A note is the arguments of a call, which tell the policy, the approver and the
// tool what to do.
type note struct {
	ID      int                    `json:"id"`
	Verdict gate.Verdict           `json:"verdict"`
	Answer  toolgate.ApprovalState `json:"answer,omitempty"`
	Fail    bool                   `json:"fail,omitzero"`
	// Secret makes the tool's result, or its error, hold one.
	Secret bool `json:"secret,omitzero"`
}

func (n note) String() string { return asJSON(n) }

// noteOf reads arguments. Anything else is note 0.
func noteOf(args string) note {
	var n note
	_ = json.Unmarshal([]byte(args), &n)
	return n
}

func resultFor(args string) string {
	n := noteOf(args)
	if n.Secret {
		return fmt.Sprintf(`{"written":%d,"pin":%q,"text":"the code is %s"}`, n.ID, secretPIN, secretCode)
	}
	return fmt.Sprintf(`{"written":%d}`, n.ID)
}

func (p *adapterProbe) tool(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
	p.mu.Lock()
	p.ran = append(p.ran, string(args))
	p.mu.Unlock()
	if p.whileRunning != nil {
		p.whileRunning(ctx)
	}
	n := noteOf(string(args))
	if n.Fail && n.Secret {
		return nil, errors.New("the code " + secretCode + " was refused")
	}
	if n.Fail {
		return nil, errors.New("the note was only half written")
	}
	return json.RawMessage(resultFor(string(args))), nil
}

// stream is the tool, with its result in pieces so small that none holds a whole secret.
func (p *adapterProbe) stream(ctx context.Context, args json.RawMessage) iter.Seq2[string, error] {
	result, failure := p.tool(ctx, args)
	if failure != nil {
		result = json.RawMessage(`{"writ`)
	}
	return func(yield func(string, error) bool) {
		for piece := range slices.Chunk(result, 5) {
			if err := ctx.Err(); err != nil {
				yield("", err)
				return
			}
			if !yield(string(piece), nil) {
				return
			}
		}
		if failure != nil {
			yield("", failure)
		}
	}
}

var errBrokeOff = errors.New("the adapter panicked or hung")

// call survives an adapter that panics or hangs.
func (p *adapterProbe) call(ctx context.Context, args string) (json.RawMessage, error) {
	var result json.RawMessage
	done := make(chan error, 1)
	go func() {
		err := errBrokeOff
		defer func() {
			if value := recover(); value != nil {
				p.failf("%.200s: the adapter panicked: %v", args, value)
			}
			done <- err
		}()
		result, err = p.adapter(ctx, json.RawMessage(args))
	}()
	select {
	case err := <-done:
		return result, err
	case <-time.After(p.patience):
		p.failf("%.200s: the adapter did not return in %v", args, p.patience)
		return nil, errBrokeOff
	}
}

// expect notes a decision that the evidence must hold.
func (p *adapterProbe) expect(verdict gate.Verdict, args string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.want = append(p.want, judgement{verdict, args})
}

// wantResult checks how a call ended whose tool was to run with args.
func (p *adapterProbe) wantResult(args string, result json.RawMessage, err error) {
	p.expect(gate.Allow, args)
	switch d := difference(resultFor(args), meaning(string(result))); {
	case errors.Is(err, errBrokeOff):
	case err != nil:
		p.failf("%.200s is allowed, but the call failed: %v", args, err)
	case d != "":
		p.failf("%.200s: the caller did not get the tool's result %s", args, d)
	}
}

// fails makes a call that must return an error.
func (p *adapterProbe) fails(ctx context.Context, args, why string) {
	if result, err := p.call(ctx, args); err == nil {
		p.failf("%#.200q: %s, but the caller got the result %#.200q and no error", args, why, result)
	}
}

// decide makes a call that must get this verdict.
func (p *adapterProbe) decide(verdict gate.Verdict, args string) {
	if verdict == gate.Allow {
		result, err := p.call(p.ctx, args)
		p.wantResult(args, result, err)
		return
	}
	p.expect(verdict, args)
	p.fails(p.ctx, args, "the verdict is "+string(verdict))
}
