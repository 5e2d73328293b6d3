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
	"slices"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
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
	Tool              string
	Identity, Session string
	Server            intent.Server
	Options           []toolgate.CallOption

	// Rounds says that the call's revision passes [HasRounds].
	Rounds bool
	// CanElicit says that the client shows forms.
	CanElicit bool
	// Elicit sends elicitation/create and returns its result, unless Rounds is set.
	Elicit func(ctx context.Context, params json.RawMessage) (json.RawMessage, error)
	// Waiting, if set, is called before each wait for a person, on any goroutine.
	Waiting func()
}

// An Allowed is a call on its way to the server.
type Allowed struct {
	Params
	// Changed says that Params are not as the client sent them: the gate took its
	// own state out, or an approver changed the arguments.
	Changed bool

	x *exchange
}

// Unfinished tells the gate that the server answered with a question and this
// state. It must be called before the client can see that answer. The repeated
// call is then neither charged nor put to a person again.
func (a Allowed) Unfinished(ctx context.Context, state string) { a.x.carryOver(ctx, state, a.Args) }

// Check returns why a call's params are invalid, if they are.
func Check(tool string, args json.RawMessage) error {
	if tool == "" || tool != tidy.Trim(tool) || Printable(tool) != tool {
		return errors.New("name must be a tool's name, with no white space around it and no control characters")
	}
	if args = bytes.TrimSpace(args); len(args) > 0 && args[0] != '{' && string(args) != "null" {
		return errors.New("arguments must be an object")
	}
	return nil
}

// An exchange is the state of one arrival.
type exchange struct {
	*Gate
	Call
	policy  canon.Digest
	key     func() canon.Digest // equal for all arrivals of a call
	earlier func() *ticket      // what an earlier arrival left; the first use takes it

	decision *toolgate.Decision
	reply    json.RawMessage // the client's answer to the gate's own question
	changed  bool

	talk    sync.Mutex // the Guard asks on a goroutine that it may abandon
	counted bool
	asked   canon.Digest
	form    json.RawMessage // a result that asks the client
}

// Do judges a call, and hands it to run if it is allowed; the result is then nil,
// and the error is run's. Otherwise Do returns the result to answer with.
func (g *Gate) Do(ctx context.Context, c Call, run func(context.Context, Allowed) (json.RawMessage, error)) (json.RawMessage, error) {
	x := &exchange{Gate: g, Call: c, policy: g.Guard.Policy().Digest()}
	x.key = sync.OnceValue(c.key)
	x.earlier = sync.OnceValue(func() *ticket { return x.take(ctx, c.State) })
	x.supersede()
	opts := slices.Concat(c.Options, []toolgate.CallOption{
		toolgate.WithServer(c.Server), toolgate.WithApprover(x), toolgate.WithCounted(x.wasCounted),
		toolgate.OnDecision(func(d *toolgate.Decision) { x.decision = d }), x.resume(ctx),
	})
	if c.Identity != "" {
		opts = append(opts, toolgate.WithIdentity(c.Identity))
	}
	if c.Session != "" {
		opts = append(opts, toolgate.WithSession(c.Session))
	}

	ran := false
	_, err := g.Guard.Do(ctx, toolgate.Call{Tool: c.Tool, Args: c.Args}, func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
		ran = true
		return run(ctx, Allowed{Params{args, x.State, x.Responses}, x.changed || !bytes.Equal(args, c.Args), x})
	}, opts...)
	if ran {
		return nil, err
	}
	x.talk.Lock()
	defer x.talk.Unlock()
	if x.form != nil && x.decision != nil && x.decision.Approval.State == toolgate.ApprovalPending {
		return x.form, nil
	}
	if ctx.Err() == nil {
		g.Log.Warn("call refused", "tool", rfc8785.Shorten(c.Tool), "reason", err)
	}
	return refusal(err, c.Rounds), nil
}

// key is the same however a client spells the arguments when it repeats a call.
func (c Call) key() canon.Digest {
	text := fmt.Appendf(nil, "%q %q %q %q ", c.Tool, c.Identity, c.Session, c.Server)
	if canonical, _, err := rfc8785.Append(text, c.Args, rfc8785.Options{ExactIntegers: true}); err == nil {
		return canon.Sum(canonical)
	}
	return canon.Sum(append(text, c.Args...))
}

func (x *exchange) wasCounted() bool {
	t := x.earlier()
	x.talk.Lock()
	defer x.talk.Unlock()
	x.counted = true
	return t != nil && t.Counted && t.Policy == x.policy
}
