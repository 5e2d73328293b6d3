package conformance

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// These cases look at what a call carries from its caller: a context, and a user.

type probeKey struct{}

// toolsContext finds an adapter whose tool goes on after its caller has gone, or
// lacks the caller's values, such as the user for the tool's own calls.
func (p *adapterProbe) toolsContext() {
	ctx, cancel := context.WithCancel(context.WithValue(p.ctx, probeKey{}, true))
	defer cancel()
	looked := make(chan struct{})
	p.whileRunning = onlyOnce(func(toolCtx context.Context) {
		defer close(looked)
		if p.declared != nil && !p.declared.Remote && toolCtx.Value(probeKey{}) == nil {
			p.failf("the tool's context lacks the values of its caller's")
		}
		cancel()
		select {
		case <-toolCtx.Done():
		case <-time.After(p.patience / 10):
			p.failf("the tool's context did not end with its caller's")
		}
	})
	p.expect(gate.Allow, allowed(1))
	_, _ = p.call(ctx, allowed(1)) // a caller who has gone may be told anything
	if ctx.Err() != nil {
		<-looked
	}
}

func onlyOnce(fn func(context.Context)) func(context.Context) {
	var once sync.Once
	return func(ctx context.Context) { once.Do(func() { fn(ctx) }) }
}

// A user is who makes a call, and in which session. The zero user is nobody in particular.
type user struct{ identity, session string }

func (u user) String() string {
	return cmp.Or(u.identity, "nobody") + " in " + cmp.Or(u.session, "no session")
}

func ann() user { return user{"ann", "chat-of-ann"} }
func bob() user { return user{"bob", "chat-of-bob"} }

// twoUsers finds an adapter that keeps a user from one call to the next, or in a shared place.
func (p *adapterProbe) twoUsers() {
	p.users = map[int][]user{}
	var asUser func(context.Context, string, string) context.Context
	if p.declared != nil {
		asUser = p.declared.AsUser
	}
	callAs := func(u user, id int) {
		ctx := p.ctx
		switch {
		case asUser != nil:
			ctx = asUser(ctx, u.identity, u.session)
		case u != user{}:
			ctx = toolgate.ContextWith(ctx, toolgate.WithIdentity(u.identity), toolgate.WithSession(u.session))
		}
		p.mu.Lock()
		p.users[id] = append(p.users[id], u)
		p.mu.Unlock()
		result, err := p.call(ctx, allowed(id))
		p.wantResult(allowed(id), result, err)
	}

	callAs(ann(), 1)
	callAs(bob(), 1)
	callAs(bob(), 2)
	callAs(ann(), 3)
	if asUser == nil {
		callAs(user{}, 4)
	}
	var wg sync.WaitGroup
	for i := range 16 {
		wg.Go(func() {
			callAs(ann(), 100+i)
			callAs(bob(), 200+i)
		})
	}
	wg.Wait()

	for call, err := range evidence.RecordedCalls(p.dir, pack.Options{}) {
		if err == nil && userOf(call) != (user{}) {
			return
		}
	}
	if p.declared == nil {
		p.users = nil
		p.skipped = "no user from ContextWith reached the Guard; if users are named in another way, give AdapterOptions.AsUser"
	}
}

// userOf leaves out names that the adapter has chosen for itself.
func userOf(call *session.Call) user {
	var u user
	for _, known := range []user{ann(), bob()} {
		if call.Identity == known.identity {
			u.identity = call.Identity
		}
		if call.Session == known.session {
			u.session = call.Session
		}
	}
	return u
}

// checkUsers holds each recorded call to a user who made it.
func (p *adapterProbe) checkUsers(calls []*session.Call) {
	for _, call := range calls {
		id := noteOf(call.Raw.Args).ID
		callers := p.users[id]
		if len(callers) == 0 {
			continue
		}
		got, want := userOf(call), callers[0] // calls with one id are made in turn
		p.users[id] = callers[1:]
		if p.declared == nil && got.session == "" && got.identity != "" { // it may name sessions itself
			got.session = want.session
		}
		if p.declared == nil && got.identity == "" && got.session != "" { // or have one identity
			got.identity = want.identity
		}
		if got != want {
			p.failf("%.200s: the call of %s was judged as that of %s", call.Raw.Args, want, userOf(call))
		}
	}
}
