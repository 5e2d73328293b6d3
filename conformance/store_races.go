package conformance

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/store"
)

const storeRacers, storeRounds = 6, 10

// race runs step from several goroutines, several times each.
func (*storeProbe) race(step func(racer, round int)) {
	var wg sync.WaitGroup
	for racer := range storeRacers {
		wg.Go(func() {
			for round := range storeRounds {
				step(racer, round)
			}
		})
	}
	wg.Wait()
}

// readCount dawdles after reading, so that a store without locks loses updates.
func readCount(tx *store.Tx, key string) int {
	e, _ := tx.Get(key)
	n, _ := strconv.Atoi(string(e.Value))
	time.Sleep(500 * time.Microsecond)
	return n
}

func writeCount(tx *store.Tx, key string, n int) { tx.Put(key, []byte(strconv.Itoa(n)), time.Hour) }

// racingCounters admits calls under two counters, which start absent and which
// the racers name in opposite orders.
func (p *storeProbe) racingCounters() {
	const limit = storeRacers * storeRounds / 2
	var calls, admitted atomic.Int64
	p.race(func(racer, _ int) {
		keys := [][]string{{"a", "b"}, {"b", "a"}}[racer%2]
		p.update(keys, func(tx *store.Tx) {
			calls.Add(1)
			if n := readCount(tx, keys[0]); n < limit {
				admitted.Add(1)
				writeCount(tx, keys[0], n+1)
				writeCount(tx, keys[1], n+1)
			}
		})
		if both := p.list(store.Query{}); len(both) != 2 || string(both[0].Value) != string(both[1].Value) {
			p.failf("List saw a part of an update: %q", both)
		}
	})
	if calls.Load() != storeRacers*storeRounds || admitted.Load() != limit {
		p.failf("%d updates ran %d callbacks and admitted %d under a limit of %d", storeRacers*storeRounds, calls.Load(), admitted.Load(), limit)
	}
	p.wantValue("a", strconv.Itoa(limit))
}

func (p *storeProbe) racingAppends() {
	keys := numberedKeys(storeRacers * storeRounds)
	p.race(func(int, int) {
		p.update([]string{"head"}, func(tx *store.Tx) {
			n := readCount(tx, "head")
			writeCount(tx, "head", n+1)
			tx.Put(keys[n%len(keys)], nil, store.Forever)
		})
	})
	p.wantKeys(store.Query{Prefix: "n/"}, keys...)
}

// unnamedWrites has each update read one counter and write it and the other,
// which it does not name. One at a time, they never read the same number.
func (p *storeProbe) unnamedWrites() {
	p.race(func(racer, _ int) {
		named := []string{"a", "b"}[racer%2]
		p.update([]string{named}, func(tx *store.Tx) {
			n := readCount(tx, named) + 1
			writeCount(tx, "a", n)
			writeCount(tx, "b", n)
		})
	})
	p.wantValue("a", fmt.Sprint(storeRacers*storeRounds))
}

// wideUpdates races updates of many keys with updates of one of them.
func (p *storeProbe) wideUpdates() {
	wide := numberedKeys(100)
	slices.Reverse(wide)
	shared := wide[len(wide)/2]
	p.race(func(racer, round int) {
		named, written := []string{shared}, []string{shared}
		switch {
		case round%5 != 0:
		case racer%3 == 0:
			named, written = wide, wide
		case racer%3 == 1:
			written = wide
		}
		p.update(named, func(tx *store.Tx) {
			n := readCount(tx, shared) + 1
			for _, key := range written {
				writeCount(tx, key, n)
			}
		})
	})
	p.wantValue(shared, fmt.Sprint(storeRacers*storeRounds))
	p.wantKeys(store.Query{}, numberedKeys(len(wide))...)
}
