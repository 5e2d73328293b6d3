// Package parallel spreads independent pieces of work over the processors.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// For calls fn with 0 to n-1, starting them in order, and waits for them all.
// It returns the error of the lowest that failed, as a plain loop would, and
// starts no more once one has.
func For(n int, fn func(i int) error) error {
	var (
		wg    sync.WaitGroup
		next  atomic.Int64
		mu    sync.Mutex
		at    = n
		first error
	)
	work := func() {
		for i := int(next.Add(1) - 1); i < n; i = int(next.Add(1) - 1) {
			if err := fn(i); err != nil {
				next.Store(int64(n))
				mu.Lock()
				if i < at {
					at, first = i, err
				}
				mu.Unlock()
			}
		}
	}
	for range min(runtime.GOMAXPROCS(0), n) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
	return first
}

// Do is [For] over a few different functions.
func Do(fns ...func() error) error { return For(len(fns), func(i int) error { return fns[i]() }) }
