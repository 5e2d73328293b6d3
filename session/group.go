package session

import (
	"errors"
	"runtime"
	"sync"
)

var errAbandoned = errors.New("the write that this one was part of panicked")

// A group commits the items of concurrent callers together. The first to arrive
// waits for its turn, and commits everything that has gathered by then.
type group[T any] struct {
	// turn is held during a commit, and by whatever else uses the same state.
	turn sync.Mutex

	mu            sync.Mutex
	filling, side *batch[T]
}

type batch[T any] struct {
	items []T
	done  chan struct{}
	err   error
}

// do returns once some caller's commit has been given item. It fails only if
// that commit never returned, which must not look like success to those who waited.
func (g *group[T]) do(item T, commit func([]T)) error { return g.join(&g.filling, item, commit) }

// doAside is do for items that are quick to commit. They gather apart, so that
// their callers do not also wait for the sync that the others need.
func (g *group[T]) doAside(item T, commit func([]T)) error { return g.join(&g.side, item, commit) }

func (g *group[T]) join(filling **batch[T], item T, commit func([]T)) error {
	g.mu.Lock()
	b, leads := *filling, *filling == nil
	if leads {
		b = &batch[T]{done: make(chan struct{}), err: errAbandoned}
		*filling = b
	}
	b.items = append(b.items, item)
	g.mu.Unlock()
	if !leads {
		<-b.done
		return b.err
	}

	defer close(b.done)
	g.awaitTurn(filling == &g.filling)
	defer g.turn.Unlock()
	g.mu.Lock()
	*filling = nil
	g.mu.Unlock()
	commit(b.items)
	b.err = nil
	return nil
}

// awaitTurn takes the turn. If it had to wait, the commit before has just woken
// its callers: a slow commit lets them run first, so that they can share its sync.
func (g *group[T]) awaitTurn(slow bool) {
	if g.turn.TryLock() {
		return
	}
	if g.turn.Lock(); slow {
		g.turn.Unlock()
		runtime.Gosched()
		g.turn.Lock()
	}
}
