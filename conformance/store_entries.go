package conformance

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/store"
)

// noise returns fixed bytes that do not compress.
func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func (p *storeProbe) values() {
	p.wantAbsent("k")
	for _, value := range []string{"text", "", "\x00\xff'\"\\", noise(1 << 20), "007"} {
		p.put("k", value, store.Forever)
		p.wantValue("k", value)
	}
	p.update([]string{"k", "n", "k"}, func(tx *store.Tx) {
		tx.Delete("k")
		tx.Put("n", []byte("first"), store.Forever)
		tx.Put("n", []byte("last"), store.Forever)
		_, kept := tx.Get("k")
		if e, _ := tx.Get("n"); kept || string(e.Value) != "last" {
			p.failf("Tx.Get does not see the update's own writes")
		}
		tx.Put("unnamed", nil, store.Forever)
		tx.Delete("never there")
	})
	p.wantAbsent("k")
	p.wantValue("n", "last")
	p.wantValue("unnamed", "")
	p.update(nil, func(tx *store.Tx) { tx.Delete("unnamed") })
	p.wantKeys(store.Query{}, "n")
}

func (p *storeProbe) copies() {
	value := []byte("kept")
	p.update(nil, func(tx *store.Tx) { tx.Put("k", value, store.Forever) })
	clear(value)
	p.read("k", func(_ string, e store.Entry, _ bool) { clear(e.Value) })
	p.wantValue("k", "kept")
}

// putAwkwardKeys stores keys that text columns, collations, patterns and
// truncation confuse, each as its own value, and returns them in order.
func (p *storeProbe) putAwkwardKeys() []string {
	long := noise(store.MaxKeySize - 1)
	keys := []string{
		"a", "A", "B", "a ", "a/", "a/1", "a/10", "a/2", "a0", "ab", "a%", "a%b", "a_", "a_b", "a*", `a\`, "a'; --",
		"\x00", "a\x00", "a\x00\x00", "a\x00b", "a\x7f", "a\x80", "a\xff", "a\xff\xff", "a\xffb", "b", "\xc3", "\xff",
		"1", "01", "1.0", "\u00e9", "e\u0301", "\uffff", "\U0001f600", long + "a", long + "b", strings.Repeat("\xff", store.MaxKeySize),
	}
	p.update(nil, func(tx *store.Tx) {
		for _, key := range keys {
			tx.Put(key, []byte(key), store.Forever)
		}
	})
	slices.Sort(keys)
	return keys
}

func (p *storeProbe) keys() {
	keys := p.putAwkwardKeys()
	for _, key := range keys {
		p.wantValue(key, key)
	}
	p.wantAbsent("a/3")
	p.wantKeys(store.Query{}, keys...)
}

func (p *storeProbe) listing() {
	p.wantKeys(store.Query{})
	keys := p.putAwkwardKeys()
	want := func(q store.Query) {
		selected := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
			return !strings.HasPrefix(key, q.Prefix) || key <= q.After
		})
		if q.Limit > 0 {
			selected = selected[:min(q.Limit, len(selected))]
		}
		p.wantKeys(q, selected...)
	}
	for _, key := range append([]string{"", "%", "_", "a/11", "absent"}, keys...) {
		want(store.Query{Prefix: key})
		want(store.Query{After: key, Limit: 3})
		want(store.Query{Prefix: "a/", After: key, Limit: math.MaxInt})
		want(store.Query{Prefix: key, After: key, Limit: 1})
	}
}

// expiry holds under any load: it never needs an entry to be still alive soon.
func (p *storeProbe) expiry() {
	const short = 20 * time.Millisecond
	p.put("a gone", "v", short)
	p.put("b shortened", "v", store.Forever)
	p.put("c made lasting", "v", short)
	p.put("c made lasting", "v", store.Forever)
	p.put("d extended", "v", short)
	p.put("d extended", "v", time.Hour)
	p.put("e longest", "v", math.MaxInt64)
	p.put("b shortened", "v", short)
	p.put("a gone at once", "v", time.Nanosecond)
	time.Sleep(3 * short)
	for _, key := range []string{"a gone", "a gone at once", "b shortened"} {
		p.wantAbsent(key)
	}
	p.wantKeys(store.Query{Limit: 2}, "c made lasting", "d extended")
	p.put("a gone", "back", store.Forever)
	p.wantValue("a gone", "back")
	p.wantKeys(store.Query{}, "a gone", "c made lasting", "d extended", "e longest")
	p.wantTTL("c made lasting", store.Forever, store.Forever)
	p.wantTTL("d extended", 50*time.Minute, time.Hour-short)

	var moments [2]time.Time
	for i := range moments {
		p.update([]string{"d extended"}, func(tx *store.Tx) {
			e, _ := tx.Get("d extended")
			moments[i] = tx.Now().Add(e.TTL)
			tx.Put("d extended", nil, e.TTL)
		})
	}
	if !moments[0].Equal(moments[1]) {
		p.failf("writing an entry with its own TTL moved its expiry from %v to %v", moments[0], moments[1])
	}
}

func (p *storeProbe) wantTTL(key string, least, most time.Duration) {
	p.read(key, func(how string, e store.Entry, _ bool) {
		if e.TTL < least || e.TTL > most {
			p.failf("%s of %q: the TTL is %v, want %v to %v", how, key, e.TTL, least, most)
		}
	})
}

func numberedKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("n/%05d", i)
	}
	return keys
}

func (p *storeProbe) limits() {
	long, many := strings.Repeat("k", store.MaxKeySize+1), numberedKeys(store.MaxUpdateKeys+1)
	for _, key := range []string{"", long} {
		_, _, err := p.s.Get(p.ctx, key)
		p.wantErr(fmt.Sprintf("Get of a key of %d bytes", len(key)), err, store.ErrInvalid)
	}
	for _, keys := range [][]string{{""}, {"k", long}, many} {
		p.wantErr("Update that names a bad key or too many", p.try(keys, func(*store.Tx) {}), store.ErrInvalid)
	}
	for _, q := range []store.Query{{Prefix: long}, {After: long}, {Limit: -1}} {
		_, err := p.s.List(p.ctx, q)
		p.wantErr("List with a bad query", err, store.ErrInvalid)
	}
	for name, misuse := range map[string]func(*store.Tx){
		"reads an unnamed key": func(tx *store.Tx) { tx.Get("unnamed") },
		"writes a long key":    func(tx *store.Tx) { tx.Put(long, nil, store.Forever) },
		"deletes an empty key": func(tx *store.Tx) { tx.Delete("") },
		"gives a negative TTL": func(tx *store.Tx) { tx.Put("k", nil, -time.Second) },
		"writes a huge value":  func(tx *store.Tx) { tx.Put("k", make([]byte, store.MaxValueSize+1), store.Forever) },
		"writes too many keys": func(tx *store.Tx) {
			for _, key := range many {
				tx.Delete(key)
			}
		},
	} {
		p.wantErr("Update that "+name, p.try([]string{"k"}, func(tx *store.Tx) {
			tx.Put("k", nil, store.Forever)
			misuse(tx)
		}), store.ErrInvalid)
	}
	p.wantKeys(store.Query{})
}

func (p *storeProbe) rollback() {
	p.put("changed", "old", store.Forever)
	p.put("deleted", "old", store.Forever)
	// It looks like a backend's error, to tempt a store to wrap it or try again.
	refusal := fmt.Errorf("the callback's own: %w", context.DeadlineExceeded)
	for how, end := range map[string]func() error{
		"error": func() error { return refusal },
		"panic": func() error { panic(refusal) },
	} {
		calls, got := 0, map[string]any{}
		func() {
			defer func() { got["panic"] = recover() }()
			got["error"] = p.s.Update(p.ctx, []string{"changed", "deleted"}, func(tx *store.Tx) error {
				calls++
				tx.Put("changed", []byte("new"), store.Forever)
				tx.Delete("deleted")
				tx.Put("added", nil, store.Forever)
				return end()
			})
		}()
		if got[how] != any(refusal) || calls != 1 {
			p.failf("after %d calls the callback's %s came back as %v, want it unchanged after one", calls, how, got)
		}
		p.wantValue("changed", "old")
		p.wantValue("deleted", "old")
		p.wantAbsent("added")
	}
}

// wantRefusals checks that every call fails with want.
func (p *storeProbe) wantRefusals(ctx context.Context, when string, want error) {
	_, _, err := p.s.Get(ctx, "k")
	p.wantErr("Get "+when, err, want)
	_, err = p.s.List(ctx, store.Query{})
	p.wantErr("List "+when, err, want)
	err = p.s.Update(ctx, []string{"k"}, func(*store.Tx) error { return errors.New("the callback ran") })
	p.wantErr("Update "+when, err, want)
}

func (p *storeProbe) cancellation() {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	err := p.s.Update(ctx, []string{"k"}, func(tx *store.Tx) error {
		tx.Put("k", nil, store.Forever)
		cancel()
		return nil
	})
	p.wantErr("Update cancelled before its commit", err, context.Canceled)
	cancel()
	p.wantRefusals(ctx, "with a cancelled context", context.Canceled)
	p.wantAbsent("k")
}

func (p *storeProbe) closing() {
	p.wantErr("Close", p.s.Close(), nil)
	p.wantRefusals(p.ctx, "after Close", store.ErrClosed)
}
