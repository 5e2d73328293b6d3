package toolgate

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/toolgate/toolgate/internal/ledger"
)

var (
	// ErrEnded is the error for a permit that has ended already.
	ErrEnded = ledger.ErrEnded
	// ErrUnknownPermit is the error for an id that no permit was detached under,
	// or not in the last seven days.
	ErrUnknownPermit = ledger.ErrUnknownPermit
)

// A Permit lets one allowed call run, and takes its ending. One that never ends
// has no ending in the log, and reads as unknown. It is safe for concurrent use.
type Permit struct {
	guard *Guard
	call  ledger.OpenCall

	mu    sync.Mutex
	id    string // set once it is detached
	ended bool
}

// Begin is the first half of [Guard.Do], for a tool that streams or runs
// elsewhere. Its error is a *[Denied] for every verdict but allow. Run the tool
// on [Permit.Args], and then call [Permit.End].
func (g *Guard) Begin(ctx context.Context, call Call, opts ...CallOption) (*Permit, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.leave()
	held, err := g.begin(ctx, call, opts)
	if err != nil {
		return nil, err
	}
	return &Permit{guard: g, call: held.call}, nil
}

// Resume returns the permit that [Permit.Detach] stored under id, in this process
// or another. Of all who resume it, one can end it.
func (g *Guard) Resume(ctx context.Context, id string) (*Permit, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.leave()
	call, err := g.ledger.Resume(ctx, id)
	if err != nil {
		return nil, err
	}
	call.Rules.Compile(g.Policy().Engine())
	return &Permit{guard: g, call: call, id: id}, nil
}

// Args returns exactly what was judged, and must be run. An approver may have
// changed it from what the model sent.
func (p *Permit) Args() json.RawMessage { return bytes.Clone(p.call.Args) }

// Detach stores what End needs, the arguments and the rules on the result included,
// so that any Guard on the store can [Guard.Resume] the permit for seven days.
// Whoever knows the id can end the call, so keep it from the model.
func (p *Permit) Detach(ctx context.Context) (id string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ended {
		return "", ErrEnded
	}
	if p.id == "" {
		p.id, err = p.guard.ledger.Detach(ctx, p.call)
	}
	return p.id, err
}

// End records how the tool ended, and returns what the model may see: the result
// and toolErr as the policy's result sections leave them, or else a *[Withheld].
// For a stream that broke off, give what came and the error.
//
// A permit ends once, and after that the error is [ErrEnded]. A detached one
// needs the store for that; if the store fails, End can be tried again. End
// works after ctx has ended, and after [Guard.Close].
func (p *Permit) End(ctx context.Context, result json.RawMessage, toolErr error) (json.RawMessage, error) {
	e := endingOf(&p.call, result, toolErr)
	if err := p.settle(ctx, e); err != nil {
		return nil, err
	}
	if err := p.record(ctx, e); err != nil {
		return e.shown, errors.Join(e.err, err)
	}
	return e.shown, e.err
}

// settle ends the permit in the store, unless it has ended before.
func (p *Permit) settle(ctx context.Context, e ending) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ended {
		return ErrEnded
	}
	if p.id == "" {
		_ = p.guard.ledger.End(ctx, e.receipt(&p.call), e.inSession()) // as in Guard.end
	} else if err := p.guard.ledger.EndDetached(ctx, p.id, e.receipt(&p.call), e.inSession()); err != nil {
		return err
	}
	p.ended = true
	return nil
}

// record writes the ending to this Guard's log, which need not be the one that
// holds the decision. It fails only where no later Close could tell of it.
func (p *Permit) record(ctx context.Context, e ending) error {
	g := p.guard
	if g.enter(context.Background()) == nil {
		defer g.leave()
		_ = g.recordEnding(ctx, g.recorder, &p.call, e) // the recorder tries again until it is closed
		return nil
	}
	if err := p.recordAfterClose(ctx, e); err != nil {
		return fmt.Errorf("toolgate: the tool ran, but its ending could not be recorded: %w", err)
	}
	return nil
}

func (p *Permit) recordAfterClose(ctx context.Context, e ending) error {
	g := p.guard
	if g.log == nil {
		return g.recordEnding(ctx, g.recorder, &p.call, e)
	}
	log, err := g.openLog()
	if err != nil {
		return err
	}
	return errors.Join(g.recordEnding(ctx, log, &p.call, e), log.Close())
}
