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
	// quick says that a commit costs too little to be worth holding back.
	quick bool

	mu      sync.Mutex
	filling *batch[T]
}

type batch[T any] struct {
	items []T
	first [1]T // room for a lone item
	done  sync.WaitGroup
	err   error
}

// do returns once some caller's commit has been given item. It fails only if
// that commit never returned, which must not look like success to those who waited.
func (g *group[T]) do(item T, commit func([]T)) error {
	g.mu.Lock()
	b, leads := g.filling, g.filling == nil
	if leads {
		b = &batch[T]{err: errAbandoned}
		b.items, g.filling = b.first[:0], b
		b.done.Add(1)
	}
	b.items = append(b.items, item)
	g.mu.Unlock()
	if !leads {
		b.done.Wait()
		return b.err
	}

	defer b.done.Done()
	g.awaitTurn()
	defer g.turn.Unlock()
	g.mu.Lock()
	g.filling = nil
	g.mu.Unlock()
	commit(b.items)
	b.err = nil
	return nil
}

// awaitTurn takes the turn. If it had to wait, the commit before has just woken
// its callers: a slow commit lets them run first, so that they can share its sync.
func (g *group[T]) awaitTurn() {
	if g.turn.TryLock() {
		return
	}
	if g.turn.Lock(); !g.quick {
		g.turn.Unlock()
		runtime.Gosched()
		g.turn.Lock()
	}
}
