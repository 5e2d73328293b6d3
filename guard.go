package toolgate

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// ErrClosed is the error of a Guard that has been closed.
var ErrClosed = errors.New("toolgate: the guard is closed")

// A Guard stands between an agent and its tools. It is safe for concurrent use.
type Guard struct {
	opts   Options
	public ed25519.PublicKey
	policy atomic.Pointer[gate.Policy]
	log    *session.Log // nil without Options.Dir
	trust  filecache.Cache[*gate.TrustSnapshot]

	lastObserved atomic.Int64

	calls   sync.RWMutex // each call holds it to read; Close takes it to write
	closing context.Context
	close   func()
	closed  func() error
}

// New returns a Guard that judges by p.
func New(p *gate.Policy, opts Options) (*Guard, error) {
	g := &Guard{opts: opts}
	err := g.configure()
	if err == nil {
		err = g.SetPolicy(p)
	}
	if err == nil {
		g.log, err = openLog(&g.opts)
	}
	if err != nil {
		return nil, err
	}
	g.closing, g.close = context.WithCancel(context.Background())
	g.closed = sync.OnceValue(func() error {
		g.calls.Lock() // never unlocked, which turns later calls away
		return g.closeLog()
	})
	return g, nil
}

func (g *Guard) configure() (err error) {
	o := &g.opts
	o.Profile = cmp.Or(tidy.Lower(o.Profile), Standard)
	switch err := wire.OneOf(o.Profile, Standard, Production); {
	case err != nil:
		return fmt.Errorf("toolgate: profile: %w", err)
	case o.Profile == Production && (o.Signer == nil || o.Shadow || o.NoSync):
		return errors.New("toolgate: the oss-prod profile needs a signing key of your own, and forbids shadow mode and NoSync")
	case o.Signer == nil && o.Dir != "":
		return errors.New("toolgate: Options.Dir needs a Signer, or nobody could verify the evidence later")
	case o.ApprovalTimeout < 0:
		return errors.New("toolgate: Options.ApprovalTimeout is negative")
	case o.Signer == nil:
		o.Signer = sign.GenerateKey()
	}
	if g.public, err = sign.PublicKey(o.Signer); err != nil {
		return err
	}
	if len(o.ApprovalKeys) == 0 && o.Profile != Production {
		o.ApprovalKeys = sign.KeySet{g.public}
	}
	if len(o.DelegationKeys) == 0 {
		o.DelegationKeys = o.ApprovalKeys
	}
	o.ApprovalKeys, o.DelegationKeys = slices.Clone(o.ApprovalKeys), slices.Clone(o.DelegationKeys)
	o.Identity, o.ApprovalTimeout, o.Limits = cmp.Or(o.Identity, "agent"), cmp.Or(o.ApprovalTimeout, 5*time.Minute), o.Limits.OrDefault()
	if o.Store == nil {
		o.Store = store.NewMemory(store.Options{Now: o.Now})
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Home == "" {
		o.Home, _ = os.UserHomeDir() // with none, a path that starts with ~ is blocked
	}
	o.Workspace, err = absolute(o.Workspace)
	return err
}

// absolute leaves alone a path that is absolute on any system, since the tool
// may run on another.
func absolute(dir string) (string, error) {
	if tidy.IsAbs(strings.ReplaceAll(dir, `\`, "/")) {
		return dir, nil
	}
	return filepath.Abs(dir)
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

// Close turns new calls away, ends the waits for approval, waits for running
// tools, and closes the evidence. A tool must therefore not call it.
func (g *Guard) Close() error {
	g.close()
	return g.closed()
}

// enter admits a call, which must end with g.calls.RUnlock.
func (g *Guard) enter(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if !g.calls.TryRLock() {
		return ErrClosed
	}
	return nil
}

// observe reads the clock for a trace. A coarse clock would give two equal calls
// one event id, so it never returns the same instant twice in a row.
func (g *Guard) observe() time.Time {
	now := g.opts.Now()
	for {
		last, at := g.lastObserved.Load(), now.UnixNano()
		var nudge int64
		if behind := last - at; behind >= 0 && behind < int64(time.Second) {
			nudge = behind + 1
		}
		if g.lastObserved.CompareAndSwap(last, at+nudge) {
			return now.Add(time.Duration(nudge))
		}
	}
}
