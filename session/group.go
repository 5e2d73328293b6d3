package session

import (
	"errors"
	"sync"
)

var errAbandoned = errors.New("the write that this one was part of panicked")

// A group commits the items of concurrent callers together. The first to arrive
// waits for its turn, and commits everything that has gathered by then.
type group[T any] struct {
	// turn is held during a commit, and by whatever else uses the same state.
	turn sync.Mutex

	mu      sync.Mutex
	filling *batch[T]
}

type batch[T any] struct {
	items []T
	done  chan struct{}
	err   error
}

// do returns once some caller's commit has been given item. It fails only if
// that commit never returned, which must not look like success to those who waited.
func (g *group[T]) do(item T, commit func([]T)) error {
	g.mu.Lock()
	b, leads := g.filling, g.filling == nil
	if leads {
		b = &batch[T]{done: make(chan struct{}), err: errAbandoned}
		g.filling = b
	}
	b.items = append(b.items, item)
	g.mu.Unlock()
	if !leads {
		<-b.done
		return b.err
	}

	defer close(b.done)
	g.turn.Lock()
	defer g.turn.Unlock()
	g.mu.Lock()
	g.filling = nil
	g.mu.Unlock()
	commit(b.items)
	b.err = nil
	return nil
}
