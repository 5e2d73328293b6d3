package conformance

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/store"
)

// A brokenStore is a sound store with some methods replaced.
type brokenStore struct {
	store.Store
	list    func(context.Context, store.Query) ([]store.Entry, error)
	update  func(context.Context, []string, func(*store.Tx) error) error
	noClose bool
}

func (b *brokenStore) List(ctx context.Context, q store.Query) ([]store.Entry, error) {
	return b.list(ctx, q)
}

func (b *brokenStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	return b.update(ctx, keys, fn)
}

func (b *brokenStore) Close() error {
	if b.noClose {
		return nil
	}
	return b.Store.Close()
}

// rewrite makes an update read, decide and write in separate steps, passing each
// change through alter. With lock it holds a lock on each named key meanwhile.
func (b *brokenStore) rewrite(lock bool, alter func(*store.Change)) {
	var locks sync.Map
	b.update = func(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
		var found []store.Entry
		for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
			if mu, _ := locks.LoadOrStore(key, new(sync.Mutex)); lock {
				mu.(*sync.Mutex).Lock()
				defer mu.(*sync.Mutex).Unlock()
			}
			if e, ok, _ := b.Get(ctx, key); ok {
				found = append(found, e)
			}
		}
		changes, err := store.Apply(time.Now(), keys, found, fn)
		if err != nil {
			return err
		}
		return b.Store.Update(ctx, nil, func(tx *store.Tx) error {
			for _, c := range changes {
				if alter(&c); c.Delete {
					tx.Delete(c.Key)
				} else {
					tx.Put(c.Key, c.Value, c.TTL)
				}
			}
			return nil
		})
	}
}

func altering(alter func(*store.Change)) func(*brokenStore) {
	return func(b *brokenStore) { b.rewrite(true, alter) }
}

func querying(alter func(*store.Query)) func(*brokenStore) {
	return func(b *brokenStore) {
		b.list = func(ctx context.Context, q store.Query) ([]store.Entry, error) {
			alter(&q)
			return b.Store.List(ctx, q)
		}
	}
}

func TestStoreCatchesBrokenStores(t *testing.T) {
	unlocked := func(b *brokenStore) { b.rewrite(false, func(*store.Change) {}) }
	cases := []struct {
		check, flaw string
		apply       func(*brokenStore)
	}{
		{"values", "an empty value deletes", altering(func(c *store.Change) { c.Delete = len(c.Value) == 0 })},
		{"copies", "one buffer for every listing", func(b *brokenStore) {
			once := sync.OnceValues(func() ([]store.Entry, error) { return b.Store.List(t.Context(), store.Query{}) })
			b.list = func(context.Context, store.Query) ([]store.Entry, error) { return once() }
		}},
		{"keys", "keys ignore case", altering(func(c *store.Change) { c.Key = strings.ReplaceAll(c.Key, "A", "a") })},
		{"keys", "long keys are cut", altering(func(c *store.Change) { c.Key = c.Key[:min(len(c.Key), 1024)] })},
		{"listing", "% is a wildcard", querying(func(q *store.Query) { q.Prefix = strings.TrimSuffix(q.Prefix, "%") })},
		{"listing", "no cursor", querying(func(q *store.Query) { q.After = "" })},
		{"listing", "no limit", querying(func(q *store.Query) { q.Limit = 0 })},
		{"expiry", "the clock stands still", func(b *brokenStore) {
			b.Store = store.NewMemory(store.Options{Now: func() time.Time { return time.Unix(1, 0) }})
			b.list, b.update = b.Store.List, b.Store.Update
		}},
		{"limits", "any number of keys", altering(func(*store.Change) {})},
		{"rollback", "commits after an error", func(b *brokenStore) {
			b.update = func(ctx context.Context, keys []string, fn func(*store.Tx) error) (err error) {
				_ = b.Store.Update(ctx, keys, func(tx *store.Tx) error { err = fn(tx); return nil })
				return err
			}
		}},
		{"rollback", "wraps the error", func(b *brokenStore) {
			b.update = func(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
				if err := b.Store.Update(ctx, keys, fn); err != nil {
					return fmt.Errorf("update: %w", err)
				}
				return nil
			}
		}},
		{"context", "ignores the context", func(b *brokenStore) {
			b.update = func(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
				return b.Store.Update(context.WithoutCancel(ctx), keys, fn)
			}
		}},
		{"close", "stays open", func(b *brokenStore) { b.noClose = true }},
		{"racing counters", "no locks", unlocked},
		{"racing appends", "no locks", unlocked},
		{"wide updates", "no locks", unlocked},
		{"unnamed writes", "locks only named keys", altering(func(*store.Change) {})},
	}
	for _, check := range storeChecks() {
		tried := false
		for _, c := range cases {
			if c.check != check.name {
				continue
			}
			tried = true
			sound := store.NewMemory(store.Options{Timeout: time.Minute})
			b := &brokenStore{Store: sound, list: sound.List, update: sound.Update}
			c.apply(b)
			if len(check.faults(t.Context(), b)) == 0 {
				t.Errorf("the check %q passes a store with the flaw %q", check.name, c.flaw)
			}
		}
		if !tried {
			t.Errorf("no broken store shows that the check %q can fail", check.name)
		}
	}
}
