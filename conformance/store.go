package conformance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/store"
)

// Store checks an implementation of [store.Store]. For each subtest it calls
// open, which must return an empty store on the real clock, and closes the store
// afterwards. What needs control of the backend, such as durability and
// recovery, is left to the backend's own tests.
func Store(t *testing.T, open func(t *testing.T) store.Store) {
	t.Helper()
	for _, check := range storeChecks() {
		t.Run(check.name, func(t *testing.T) {
			for _, fault := range check.faults(t.Context(), open(t)) {
				t.Error(fault)
			}
		})
	}
}

type storeCheck struct {
	name string
	run  func(*storeProbe)
}

func storeChecks() []storeCheck {
	return []storeCheck{
		{"values", (*storeProbe).values},
		{"copies", (*storeProbe).copies},
		{"keys", (*storeProbe).keys},
		{"listing", (*storeProbe).listing},
		{"expiry", (*storeProbe).expiry},
		{"limits", (*storeProbe).limits},
		{"rollback", (*storeProbe).rollback},
		{"context", (*storeProbe).cancellation},
		{"close", (*storeProbe).closing},
		{"racing counters", (*storeProbe).racingCounters},
		{"racing appends", (*storeProbe).racingAppends},
		{"unnamed writes", (*storeProbe).unnamedWrites},
		{"wide updates", (*storeProbe).wideUpdates},
	}
}

// faults runs the check on s, closes s, and returns what was wrong.
func (c storeCheck) faults(ctx context.Context, s store.Store) []string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	p := &storeProbe{ctx: ctx, s: s}
	c.run(p)
	p.wantErr("Close", s.Close(), nil)
	return p.faults
}

// A storeProbe uses a store and notes its faults, from any goroutine.
type storeProbe struct {
	ctx    context.Context
	s      store.Store
	mu     sync.Mutex
	faults []string
}

func (p *storeProbe) failf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.faults) < 20 {
		p.faults = append(p.faults, fmt.Sprintf(format, args...))
	}
}

func (p *storeProbe) wantErr(call string, got, want error) {
	if !errors.Is(got, want) {
		p.failf("%s: the error is %v, want %v", call, got, want)
	}
}

func (p *storeProbe) try(keys []string, fn func(*store.Tx)) error {
	return p.s.Update(p.ctx, keys, func(tx *store.Tx) error {
		fn(tx)
		return nil
	})
}

func (p *storeProbe) update(keys []string, fn func(*store.Tx)) {
	p.wantErr("Update", p.try(keys, fn), nil)
}

func (p *storeProbe) put(key, value string, ttl time.Duration) {
	p.update([]string{key}, func(tx *store.Tx) { tx.Put(key, []byte(value), ttl) })
}

func (p *storeProbe) list(q store.Query) []store.Entry {
	entries, err := p.s.List(p.ctx, q)
	p.wantErr("List", err, nil)
	return entries
}

// read looks key up in each of the three ways, and passes on what they find.
func (p *storeProbe) read(key string, see func(how string, e store.Entry, ok bool)) {
	e, ok, err := p.s.Get(p.ctx, key)
	p.wantErr("Get", err, nil)
	see("Get", e, ok)
	p.update([]string{key}, func(tx *store.Tx) { e, ok = tx.Get(key) })
	see("Tx.Get", e, ok)
	if page := p.list(store.Query{Prefix: key, Limit: 1}); len(page) > 0 && page[0].Key == key {
		see("List", page[0], true)
	} else {
		see("List", store.Entry{}, false)
	}
}

func (p *storeProbe) wantValue(key, want string) {
	p.read(key, func(how string, e store.Entry, ok bool) {
		if !ok || e.Key != key || string(e.Value) != want {
			p.failf("%s of %.40q: found %t, key %.40q, value %.40q; want the value %.40q", how, key, ok, e.Key, e.Value, want)
		}
	})
}

func (p *storeProbe) wantAbsent(key string) {
	p.read(key, func(how string, e store.Entry, ok bool) {
		if ok {
			p.failf("%s of %.40q: found %.40q, want no entry", how, key, e.Value)
		}
	})
}

func (p *storeProbe) wantKeys(q store.Query, want ...string) {
	var got []string
	for _, e := range p.list(q) {
		got = append(got, e.Key)
	}
	if !slices.Equal(got, want) {
		p.failf("List with prefix %.40q, after %.40q, limit %d:\n got %.20q\nwant %.20q", q.Prefix, q.After, q.Limit, got, want)
	}
}
