package toolrun_test

import (
	"context"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

// counting returns a tool that takes some time, and answers how often it was called.
func counting(takes time.Duration) toolFunc {
	var calls atomic.Int64
	return func(context.Context, *toolrun.Call) (string, error) {
		n := calls.Add(1)
		time.Sleep(takes)
		return strconv.FormatInt(n, 10), nil
	}
}

func deliver(t *testing.T, r *toolrun.Runtime, key, want string) {
	t.Helper()
	req := runtest.Request("t", "")
	req.IdempotencyKey, req.Runtime.TimeoutMS = key, time.Hour.Milliseconds()
	runtest.Want(t, r.Execute(t.Context(), req), want)
}

func TestAnOutcomeSurvivesARestart(t *testing.T) {
	path, tool := filepath.Join(t.TempDir(), "state.db"), counting(0)
	for range 2 {
		s, err := sqlite.Open(t.Context(), path, store.Options{Timeout: time.Minute})
		runtest.Check(t, err)
		r := serving(t, toolrun.Options{Store: s}, tool)
		deliver(t, r, "k", "ok 1")
		runtest.Check(t, s.Close())
		deliver(t, r, "other", "execution_failed retryable")
	}
}

func TestKeptOutcomesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := serving(t, toolrun.Options{KeepAtMost: 2, KeepFor: time.Hour}, counting(0))
		for _, c := range [][2]string{{"a", "1"}, {"b", "2"}, {"a", "1"}, {"c", "3"}, {"b", "2"}, {"a", "4"}, {"c", "3"}} {
			deliver(t, r, c[0], "ok "+c[1])
		}
		time.Sleep(time.Hour)
		deliver(t, r, "c", "ok 5")
		deliver(t, r, "c", "ok 5") // dropping the old c must not drop the new
	})
}

// A cutOff is a replica's view of a store, which it can lose.
type cutOff struct {
	store.Store
	lost atomic.Bool
}

func (c *cutOff) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	if c.lost.Load() {
		return store.ErrUnavailable
	}
	return c.Store.Update(ctx, keys, fn)
}

func TestAClaimLastsAsLongAsItsOwner(t *testing.T) {
	for dies, want := range map[bool]string{false: "ok 1", true: "ok 2"} {
		synctest.Test(t, func(t *testing.T) {
			shared, tool := store.NewMemory(store.Options{}), counting(10*time.Minute)
			view, notKept := &cutOff{Store: shared}, make(chan bool, 1)
			owner := serving(t, toolrun.Options{Store: view, OnRecord: func(_ context.Context, r toolrun.Record) {
				if r.Event == toolrun.EventEnd {
					notKept <- r.NotKept
				}
			}}, tool)
			go deliver(t, owner, "k", "ok 1")
			synctest.Wait()
			view.lost.Store(dies)
			deliver(t, serving(t, toolrun.Options{Store: shared}, tool), "k", want)
			if got := <-notKept; got != dies {
				t.Errorf("the owner's record has not_kept %t", got)
			}
			synctest.Wait()
		})
	}
}
