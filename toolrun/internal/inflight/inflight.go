// Package inflight lets a backend's Close stop its work and wait for it.
package inflight

import (
	"context"
	"sync"

	"github.com/toolgate/toolgate/toolrun"
)

// A Group is the work that a backend has begun.
type Group struct {
	closing context.Context
	stop    context.CancelFunc
	mu      sync.Mutex // orders Begin and Close
	running sync.WaitGroup
}

// New returns an open Group.
func New() *Group {
	g := new(Group)
	g.closing, g.stop = context.WithCancel(context.Background())
	return g
}

// Begin adds a piece of work, unless the group is closed. The context that it
// returns also ends on Close. Call done once.
func (g *Group) Begin(ctx context.Context) (_ context.Context, done func(), _ error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closing.Err() != nil {
		return nil, nil, toolrun.Errorf(toolrun.CodeIsolationUnavailable, "the backend is closed")
	}
	g.running.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	unhook := context.AfterFunc(g.closing, cancel)
	return ctx, func() {
		unhook()
		cancel()
		g.running.Done()
	}, nil
}

// Close ends the contexts of all the work, and waits for it.
func (g *Group) Close() {
	g.mu.Lock()
	g.stop()
	g.mu.Unlock()
	g.running.Wait()
}
