package scenario

import (
	"context"
	"sync"
)

// turns makes one engine's triggers for a run wait for each other, so that a
// repeated trigger asks no provider twice. Correctness rests on the store.
type turns struct {
	mu   sync.Mutex
	runs map[RunKey]*turn
}

type turn struct {
	held  chan struct{}
	users int
}

func (t *turns) take(ctx context.Context, key RunKey) (release func(), err error) {
	held := t.join(key, 1)
	select {
	case held <- struct{}{}:
		return func() { <-held; t.join(key, -1) }, nil
	case <-ctx.Done():
		t.join(key, -1)
		return nil, ctx.Err()
	}
}

// join adds users to a run's turn, which exists only while it has any.
func (t *turns) join(key RunKey, users int) chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.runs == nil {
		t.runs = map[RunKey]*turn{}
	}
	run := t.runs[key]
	if run == nil {
		run = &turn{held: make(chan struct{}, 1)}
		t.runs[key] = run
	}
	if run.users += users; run.users == 0 {
		delete(t.runs, key)
	}
	return run.held
}
