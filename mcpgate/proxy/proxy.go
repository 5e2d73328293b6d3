// Package proxy governs an MCP server that it did not build: a child process
// ([Proxy.Run]), a pair of streams ([Proxy.Relay]) or a Streamable HTTP endpoint
// ([Proxy.RunRemote] for a client on streams, and [Proxy.Handler] for those on HTTP).
//
// It has its own framing and links no MCP library. It parses each of the client's
// messages strictly, refuses what two programs could read differently, puts each
// tools/call to a [toolgate.Guard], and forwards the original bytes. Resources and
// prompts are held to the Guard's stops and the policy's path denylists. Everything
// else passes untouched in both directions, whatever the protocol's revision, but
// for a hidden tool, a redacted resource, and what breaks a pin.
//
// A call that needs approval is put to the client's user if the client offers
// elicitation, and otherwise to the Guard's Approver, such as a [toolgate.Inbox].
package proxy

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// Options configures a [Proxy]. The zero value works.
type Options struct {
	// PolicyFile, if set, is looked at before each call. When it has changed it
	// becomes the Guard's policy; if it is then invalid, the last good one stays.
	PolicyFile string
	// Pins, if set, blocks a tool whose definition has changed since it was first
	// seen, and withholds instructions that have.
	Pins *Pins
	// ShowChanges lets such a definition reach the client, which otherwise gets the
	// pinned one in its place. It is for a Guard in shadow mode.
	ShowChanges bool
	// Server names the server to the policy's match.servers and mcp_trust, to whoever
	// approves, and in the evidence. What a server says of itself is never used.
	Server intent.Server
	// Session is the session of every call, which then remembers every tool that runs,
	// for all the policies on the store. By default each connection, or each
	// Mcp-Session-Id, is one.
	Session string
	// NoElicitation keeps the client's user from approving calls, and leaves that
	// to the Guard's Approver.
	NoElicitation bool
	// MaxMessageBytes is the size of the largest message in either direction;
	// 16 MiB unless given.
	MaxMessageBytes int
	// Grace is how long a server has to end at each step of a shutdown; 1.5 s unless given.
	Grace time.Duration
	// Logger gets refusals, faults and a server's stray output, and never a call's
	// arguments. With nil, nothing is logged.
	Logger *slog.Logger
}

// A Proxy stands between MCP clients and one server. It is safe for concurrent use.
type Proxy struct {
	hasHeld atomic.Bool // some call has had rules on its result

	opts   Options
	gate   *govern.Gate
	log    *slog.Logger
	policy *policyfile.Reloader
	tasks  taskTable
}

// New returns a Proxy that decides with guard.
func New(guard *toolgate.Guard, opts Options) *Proxy {
	log := cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.MaxMessageBytes = cmp.Or(max(opts.MaxMessageBytes, 0), canon.DefaultMaxBytes)
	opts.Grace = cmp.Or(max(opts.Grace, 0), 1500*time.Millisecond)
	if opts.Server.Name == "" && opts.Server.ID == "" && guard != nil && guard.Policy().NamesServers() {
		log.Warn("the policy names servers, but this one has been given no name, so those rules never apply to it")
	}
	policy := policyfile.NewReloader(opts.PolicyFile, guard, log)
	return &Proxy{opts: opts, log: log, policy: policy, gate: &govern.Gate{Guard: guard, NoElicitation: opts.NoElicitation, Log: log}}
}

// Describe shows a question to a person, whole, with one argument a line. It
// escapes what could hide or reorder text in a terminal.
func Describe(q toolgate.Question) string { return govern.Describe(q) }

// A route is what a call needs of its transport.
type route interface {
	govern.Client
	// askServer sends a request of the proxy's own, and returns its result.
	askServer(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error)
	// forward sends the call, and returns the server's response. It passes that on,
	// unless w holds it.
	forward(ctx context.Context, call []byte, w watch) (*message, error)
	// answerHeld sends the client what stands for a response that was held.
	answerHeld(response []byte)
	// answer sends the client a response of the proxy's own.
	answer(response []byte)
	// reject is answer for a request that the protocol does not accept.
	reject(response []byte)
	// notify sends the client a notification of the proxy's own, ahead of the response.
	notify(notification []byte)
}

// A caller is where a call comes from.
type caller struct {
	identity, session string
	server            intent.Server
	showsForms        bool // as its handshake said
	tools             *catalog
	dirs              []string // where a local server may start relative paths
}

func (from caller) key() sessionKey { return sessionKey{identity: from.identity, id: from.session} }

func (p *Proxy) origin(from caller) govern.Origin {
	return govern.Origin{
		Identity:     from.identity,
		Session:      cmp.Or(p.opts.Session, from.session),
		NamedSession: p.opts.Session != "",
		Server:       from.server,
		Dirs:         from.dirs,
	}
}

// call takes one tools/call through the Guard.
func (p *Proxy) call(ctx context.Context, m *message, from caller, via route) {
	p.policy.Reload()
	c, rounds := m.call, govern.HasRounds(m.call.revision)
	call := govern.Call{
		Params: c.Params, Tool: c.name, Origin: p.origin(from), IsTask: c.isTask, MayBeTask: c.mayBecomeTask(),
		Options: p.vouch(ctx, c, from.tools, via), Rounds: rounds, CanElicit: from.showsForms, Client: via,
	}
	if rounds {
		call.CanElicit = showsForms(c.capabilities)
	} else {
		p.announceUnhidden(from.tools, via)
	}
	if c.malformed != nil {
		call.Malformed = c.malformed
	}
	// forward has told the client of any failure of the server's.
	var held *message
	checked := false
	reply, err := p.gate.Do(ctx, call, func(ctx context.Context, allowed govern.Allowed) (json.RawMessage, error) {
		raw := m.raw
		if allowed.Changed {
			raw = m.withParams(allowed.Params)
		}
		checked = allowed.Checked
		w := watch{holds: checked || allowed.Remembered, checks: checked}
		if checked {
			p.hasHeld.Store(true)
		}
		if rounds {
			unfinished := allowed.Unfinished
			w.seen = func(response *message) {
				if state, asks := asksForInput(response.result); asks {
					unfinished(ctx, state)
				}
			}
		}
		response, err := via.forward(ctx, raw, w)
		if err != nil {
			return nil, err
		}
		if w.holds {
			held = response
		}
		if checked {
			return heldOutcome(response)
		}
		result, err := response.outcome()
		if err == nil && reportsError(result) {
			err = govern.ErrToolFailed
		}
		return result, err
	})
	switch {
	case reply.Task != nil:
		via.answerHeld(p.startTask(from.key(), reply.Task, held).raw)
	case held != nil && !checked:
		via.answerHeld(held.raw)
	case held != nil:
		via.answerHeld(checkedResponse(held, reply))
	case ctx.Err() != nil:
	case reply.Refusal != "" && c.isTask: // whose answer must be a task or an error
		via.answer((&fault{govern.CodeRefused, reply.Refusal}).response(m.id).raw)
	case reply.Own != nil:
		via.answer(resultResponse(m.id, reply.Own))
	case c.malformed != nil && errors.Is(err, c.malformed):
		via.reject(c.malformed.response(m.id).raw)
	}
}

// errServerGone is the end of a call that the server never answered.
var errServerGone = errors.New("the MCP server ended without answering; the call may or may not have run")
