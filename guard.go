package toolgate

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

// ErrClosed is the error of a Guard that has been closed.
var ErrClosed = errors.New("toolgate: the guard is closed")

// A Guard stands between an agent and its tools. It is safe for concurrent use.
type Guard struct {
	opts   Options
	public ed25519.PublicKey
	policy atomic.Pointer[gate.Policy]
	judge  *judge.Judge
	ledger ledger.Ledger

	recorder evidence.Recorder // nil if no evidence is kept
	log      *session.Log      // the recorder, if that is Options.Dir

	judgeHolder

	givenWorkspace bool // Options.Workspace was not left to the default
	lastObserved   atomic.Int64

	calls        sync.RWMutex // each call holds it to read; Close takes it to write
	closing      context.Context
	startClosing context.CancelFunc
	closeOnce    func() error
}

// judgeHolder lets package mcpgate reach the judge, which is no part of the API.
type judgeHolder = judge.Holder

// New returns a Guard that judges by p.
func New(p *gate.Policy, opts Options) (*Guard, error) {
	opts.Profile = cmp.Or(tidy.Lower(opts.Profile), Standard)
	if err := opts.check(); err != nil {
		return nil, err
	}
	givenWorkspace := opts.Workspace != ""
	opts, public, err := opts.withDefaults()
	if err != nil {
		return nil, err
	}
	g := &Guard{opts: opts, public: public, ledger: ledger.Ledger{Store: opts.Store, Recent: new(ledger.Recent)}, givenWorkspace: givenWorkspace}
	g.judge = &judge.Judge{
		Identity:          opts.Identity,
		Workspace:         opts.Workspace,
		Home:              opts.Home,
		Folders:           judge.LocalFolders(),
		SharedFileSystem:  opts.SharedFileSystem,
		RefuseCredentials: opts.RefuseCredentials,
		RawCapture:        opts.RawCapture && opts.records(),
		Limits:            opts.Limits,
		Shadow:            opts.Shadow,
		Ledger:            g.ledger,
		KillSwitch:        opts.KillSwitch,
		JobRoot:           opts.JobRoot,
		Inventory:         opts.Inventory,
		Scenarios:         opts.Scenarios,
		Broker:            opts.Broker,
		ApprovalKeys:      opts.ApprovalKeys,
		DelegationKeys:    opts.DelegationKeys,
		Scripts:           opts.Scripts,
		Now:               opts.Now,
	}
	g.judgeHolder = judge.Hold(g.judge)
	if opts.Facts != nil {
		g.judge.Facts = func(ctx context.Context, tool string, args json.RawMessage) (json.RawMessage, error) {
			return opts.Facts(ctx, Call{Tool: tool, Args: args})
		}
	}
	g.closing, g.startClosing = context.WithCancel(context.Background())
	g.closeOnce = sync.OnceValue(g.close)
	if err := g.SetPolicy(p); err != nil {
		return nil, err
	}
	if err := g.startRecording(); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// SetPolicy makes p the policy of the calls that start from now on. Each call is
// judged, and its trace is signed, under one policy alone. After an error the
// old policy stays.
func (g *Guard) SetPolicy(p *gate.Policy) error {
	if p == nil || p.Digest() == "" {
		return errors.New("toolgate: no policy; make one with gate.ParsePolicy or gate.LoadPolicy")
	}
	if g.opts.Profile == Production {
		if err := p.CheckProduction(g.opts.Broker != nil); err != nil {
			return fmt.Errorf("toolgate: %w", err)
		}
	}
	if err := g.recordPolicy(p); err != nil {
		return err
	}
	g.policy.Store(p)
	return nil
}

// Policy returns the policy that is in force.
func (g *Guard) Policy() *gate.Policy { return g.policy.Load() }

// Store returns the store that the Guard keeps its state in.
func (g *Guard) Store() store.Store { return g.opts.Store }

// Approver returns Options.Approver, for a call's own approver to fall back on.
func (g *Guard) Approver() Approver { return g.opts.Approver }

// PublicKey returns the key that verifies the Guard's evidence.
func (g *Guard) PublicKey() ed25519.PublicKey { return slices.Clone(g.public) }

// Close turns new calls away, ends the waits for approval, waits for the tools
// that [Guard.Do] is running, and closes the evidence. A tool must therefore not
// call it. It does not wait for permits.
func (g *Guard) Close() error {
	g.startClosing()
	return g.closeOnce()
}

func (g *Guard) close() error {
	g.calls.Lock() // never unlocked, which turns later calls away
	if g.log == nil {
		return nil
	}
	if err := g.log.Close(); err != nil {
		return fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return nil
}

// enter lets a call in, which holds off Close until it leaves.
func (g *Guard) enter(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if !g.calls.TryRLock() {
		return ErrClosed
	}
	return nil
}

func (g *Guard) leave() { g.calls.RUnlock() }

// CheckServer applies the policy's mcp_trust alone to a server, as a host might
// before it connects. An empty risk stands for one that needs trust. It decides
// no call, so nothing is signed.
func (g *Guard) CheckServer(server intent.Server, risk intent.RiskClass) gate.Outcome {
	p := g.policy.Load()
	return p.CheckServer(*g.judge.TrustFacts(p, server), risk, g.opts.Now())
}
