// Package govern takes one MCP tool call through a Guard. It holds what the
// middleware and the proxy have in common, and knows no transport.
package govern

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// roundsRevision is the first revision in which a server asks the client by
// answering the call, and the client then repeats it.
const roundsRevision = "2026-07-28"

// HasRounds reports whether a revision of the protocol asks by repeating calls.
func HasRounds(revision string) bool { return revision >= roundsRevision }

// A Gate puts calls to a Guard. It is safe for concurrent use.
type Gate struct {
	Guard *toolgate.Guard
	// NoElicitation leaves every approval to the Guard's own approver.
	NoElicitation bool
	Log           *slog.Logger

	secret  atomic.Pointer[[]byte]
	mu      sync.Mutex
	waiters map[canon.Digest]*waiter
}

// Params are the members of tools/call that a gate reads, and may have to change.
type Params struct {
	Args json.RawMessage
	// State and Responses are requestState and inputResponses.
	State     string
	Responses json.RawMessage
}

// A Call is one arrival of tools/call.
type Call struct {
	Params
	Origin
	Tool    string
	Options []toolgate.CallOption
	// Malformed is the protocol's error for arguments that it does not accept. The
	// Guard still records such a call, and in shadow mode lets it through.
	Malformed error

	// IsTask says that the client asks for a task, and will fetch the result later.
	// MayBeTask says that it would take one, asked for or not.
	IsTask, MayBeTask bool
	// Rounds says that the call's revision passes [HasRounds].
	Rounds bool
	// CanElicit says that the client shows forms.
	CanElicit bool
	Client    Client
}

// A Client is where a call comes from.
type Client interface {
	// Elicit sends elicitation/create and returns its result. It is not called if
	// Rounds is set.
	Elicit(ctx context.Context, params json.RawMessage) (json.RawMessage, error)
	// Waiting is called before each wait for a person, on any goroutine.
	Waiting()
	// Progress sends notifications/progress, if the call asked for that.
	Progress(ctx context.Context, progress float64, message string)
}

// An Allowed is a call on its way to the server.
type Allowed struct {
	Params
	// Changed says that Params are not as the client sent them: the gate took its
	// own state out, or an approver changed the arguments.
	Changed bool
	// Checked says that the policy has rules on the result. The client must then get
	// nothing but the [Reply], and run must return a JSON-RPC error as its result,
	// with [ErrToolFailed].
	Checked bool
	// Remembered says that the session keeps how the call ends, or its task. The client must not
	// have the response until [Gate.Do] returns, or its next call could be judged first.
	Remembered bool

	x *exchange
}

// Unfinished tells the gate that the server answered with a question and this
// state. It must be called before the client can see that answer. The repeated
// call is then neither charged nor put to a person again.
// This arrival gets no ending.
func (a Allowed) Unfinished(ctx context.Context, state string) {
	a.x.unfinished.Store(true)
	a.x.carryOver(ctx, state, a.Args)
}

// ErrToolFailed is for run to return with a result that has isError, which is how
// MCP reports a tool's failure, so that the evidence says so too.
var ErrToolFailed = errors.New("the tool reported an error")

// CheckName returns why a call names no tool, if it does not.
func CheckName(tool string) error {
	if tool == "" || tool != tidy.Trim(tool) || Printable(tool) != tool {
		return errors.New("name must be a tool's name, with no white space around it and no control characters")
	}
	return nil
}

// CheckArguments returns why the protocol does not accept these arguments, if it does not.
func CheckArguments(args json.RawMessage) error {
	args = bytes.TrimSpace(args)
	if len(args) > 0 && args[0] != '{' && string(args) != "null" {
		return errors.New("arguments must be an object")
	}
	return nil
}

// An exchange is the state of one arrival.
type exchange struct {
	*Gate
	Call
	ctx        context.Context
	policy     canon.Digest
	run        func(context.Context, Allowed) (json.RawMessage, error)
	ran        bool
	unfinished atomic.Bool             // the server answered with a question or a task
	room       [11]toolgate.CallOption // for the options of a usual call

	// Few calls need these, so key and earlier work them out on first use.
	keyed, looked sync.Once
	digest        canon.Digest
	left          *ticket

	decision *toolgate.Decision
	receipt  ledger.Receipt
	reply    json.RawMessage // the client's answer to the gate's own question
	changed  bool
	task     *Task // set if the call goes on as one

	talk    sync.Mutex // the Guard asks on a goroutine that it may abandon
	asked   canon.Digest
	form    json.RawMessage // a result that asks the client
	reports int             // of progress, so far
	refused bool            // so the client must hear no more of the call
}

// A Reply is what the client must be told of a call.
type Reply struct {
	// Own is a result of the gate's own: a refusal, a question, or word that the
	// tool's result is withheld.
	Own json.RawMessage
	// Checked is otherwise what run returned, as the rules on results leave it.
	Checked json.RawMessage
	// Refusal is the text of Own, if that is a refusal.
	Refusal string
	// Task is set if the call goes on as one, and must then be told how it ends.
	Task *Task
}

// describe tells the Guard who calls and how MCP gives a result, and asks for the commit's receipt.
func (x *exchange) describe(o *judge.Options) {
	x.Origin.describe(o)
	o.Form = results.MCP
	if x.IsTask {
		o.Output = judge.OutputFixed
	}
	o.Repeat.Took = func(r ledger.Receipt) { x.receipt = r }
}

// Do judges a call, and hands it to run if it is allowed. The error is run's, or
// the call's Malformed.
func (g *Gate) Do(ctx context.Context, c Call, run func(context.Context, Allowed) (json.RawMessage, error)) (Reply, error) {
	x := &exchange{Gate: g, Call: c, ctx: ctx, policy: g.Guard.Policy().Digest(), run: run}
	x.supersede()
	opts := append(append(x.room[:0], c.Options...),
		toolgate.WithApprover(x), judge.Option[toolgate.CallOption](x.describe),
		toolgate.OnDecision(func(d *toolgate.Decision) { x.decision = d }), x.resume(ctx))
	if c.State != "" || c.Responses != nil {
		opts = append(opts, x.carriedOptions()...)
	}
	if c.Malformed != nil { // in case the Guard can read what the protocol cannot
		opts = append(opts, toolgate.WithRefusal(gate.ReasonCallUnreadable, ""))
	}

	var result json.RawMessage
	var err error
	if c.MayBeTask {
		result, err = x.doTask(ctx, toolgate.Call{Tool: c.Tool, Args: c.Args}, opts)
	} else {
		result, err = g.Guard.Do(ctx, toolgate.Call{Tool: c.Tool, Args: c.Args}, x.tool, opts...)
	}
	if x.ran {
		return x.replyAfterRun(result, err)
	}
	x.talk.Lock()
	defer x.talk.Unlock()
	x.refused = true
	if x.form != nil && x.decision != nil && x.decision.Approval.State == toolgate.ApprovalPending {
		return Reply{Own: x.form}, nil
	}
	if ctx.Err() == nil {
		g.Log.Warn("call refused", "tool", rfc8785.Shorten(c.Tool), "reason", err)
	}
	if c.Malformed != nil {
		return Reply{}, c.Malformed
	}
	advice := advise(err)
	return Reply{Own: errorResult(advice, c.Rounds), Refusal: advice}, nil
}

func (x *exchange) replyAfterRun(result json.RawMessage, err error) (Reply, error) {
	//nolint:errorlint // one deeper in the chain is about a call that the tool made
	if withheld, ok := err.(*toolgate.Withheld); ok {
		x.Log.Warn("result withheld", "tool", rfc8785.Shorten(x.Tool), "reason", withheld.Messages)
		return Reply{Own: withholding(withheld, x.Rounds)}, nil
	}
	if x.unfinished.Load() && errors.Is(err, ledger.ErrUnfinished) {
		err = nil
	}
	return Reply{Checked: result, Task: x.task}, err
}

func (x *exchange) tool(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
	x.ran = true
	result, err := x.run(ctx, Allowed{
		Params:     Params{args, x.State, x.Responses},
		Changed:    x.changed || !bytes.Equal(args, x.Args),
		Checked:    x.resultRules() != nil && !x.IsTask,
		Remembered: x.receipt.AwaitsEnding() || x.MayBeTask,
		x:          x,
	})
	if err == nil && results.MCP.IsPromise(result) {
		x.unfinished.Store(true)
	}
	if err == nil && x.unfinished.Load() {
		return result, ledger.ErrUnfinished
	}
	return result, err
}

// resultRules returns those that change what the client gets of an allowed call, or nil.
func (x *exchange) resultRules() *results.Rules {
	isShadow := x.decision.Enforced != nil
	if isShadow {
		return nil
	}
	return results.Of(&x.decision.Outcome.Needs)
}

// key is equal for all arrivals of a call, however the client spells the arguments.
func (x *exchange) key() canon.Digest {
	x.keyed.Do(func() {
		text := fmt.Appendf(nil, "%q %q %q %q ", x.Tool, x.Identity, x.Session, x.Server)
		if canonical, _, err := rfc8785.Append(text, x.Args, rfc8785.Options{ExactIntegers: true}); err == nil {
			x.digest = canon.Sum(canonical)
		} else {
			x.digest = canon.Sum(append(text, x.Args...))
		}
	})
	return x.digest
}

// earlier returns what an earlier arrival left. The first use takes it from the store.
func (x *exchange) earlier() *ticket {
	x.looked.Do(func() { x.left = x.take(x.ctx, x.State) })
	return x.left
}

// carriedOptions tell the Guard what it knew of a call that comes again with an answer.
func (x *exchange) carriedOptions() []toolgate.CallOption {
	t := x.earlier()
	if t == nil {
		return nil
	}
	opts := []toolgate.CallOption{toolgate.WithCallID(t.CallID)}
	if x.wasCounted() {
		opts = append(opts, toolgate.WithCounted(func() bool { return true }))
	}
	return append(opts, judge.Option[toolgate.CallOption](func(o *judge.Options) {
		o.Repeat.Spent = x.hasSpent()
		o.Repeat.Earlier = x.leftInSession()
	}))
}

func (x *exchange) leftInSession() *ledger.Remembered {
	t := x.earlier()
	if t == nil || t.Policy != x.policy {
		return nil
	}
	return t.Remembered
}

func (x *exchange) hasSpent() bool {
	t := x.earlier()
	return t != nil && t.Spent && t.Policy == x.policy
}

func (x *exchange) wasCounted() bool {
	t := x.earlier()
	return t != nil && t.Counted && t.Policy == x.policy
}
