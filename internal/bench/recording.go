package main

import (
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
)

func recordingRows() []row {
	return []row{
		{name: "`Guard.Do`, durable on disk, 64 callers", against: "one write and fsync for each call", atLeast: 3, measure: durableDo},
		{name: "`Guard.Do`, evidence not synced, one caller", against: oneSignature, measure: func() timing {
			dir := must(os.MkdirTemp("", "toolgate-bench-"))
			defer os.RemoveAll(dir)
			g := guardOf(policyOf(10), toolgate.Options{Dir: dir, NoSync: true})
			defer g.Close()
			return compare(do(g), signOnce())
		}},
	}
}

// durableDo runs through several segments and includes Close, so that it pays
// for their checkpoints too.
func durableDo() timing {
	rounds, callers, callsEach, syncs := sized(5), 64, sized(400), sized(2000)
	var ours, other []time.Duration
	for range rounds {
		dir := must(os.MkdirTemp("", "toolgate-bench-"))
		g := guardOf(policyOf(10), toolgate.Options{Dir: dir})
		var wg sync.WaitGroup
		call, start := do(g), time.Now()
		for range callers {
			wg.Go(func() {
				for range callsEach {
					call()
				}
			})
		}
		wg.Wait()
		check(g.Close())
		ours = append(ours, time.Since(start)/time.Duration(callers*callsEach))

		file, record := must(os.Create(filepath.Join(dir, "plain"))), make([]byte, 2048)
		start = time.Now()
		for range syncs {
			must(file.Write(record))
			check(file.Sync())
		}
		other = append(other, time.Since(start)/time.Duration(syncs))
		check(file.Close())
		check(os.RemoveAll(dir))
	}
	return timing{ours: median(ours), other: median(other)}
}
