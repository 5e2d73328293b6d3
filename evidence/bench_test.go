package evidence_test

import (
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
)

// BenchmarkSeal records, seals and verifies 20,000 calls, or TOOLGATE_SEAL_CALLS.
func BenchmarkSeal(b *testing.B) {
	const callers = 50
	calls, err := strconv.Atoi(os.Getenv("TOOLGATE_SEAL_CALLS"))
	if err != nil {
		calls = 20000
	}
	timed := func(unit string, fn func()) {
		start := time.Now()
		fn()
		b.ReportMetric(time.Since(start).Seconds(), unit)
	}
	for b.Loop() {
		r := startRecording(b, toolgate.Options{})
		timed("record-s", func() {
			var wg sync.WaitGroup
			for range callers {
				wg.Go(func() { r.reads(calls / callers) })
			}
			if wg.Wait(); r.Close() != nil {
				b.Fatal(r.Close())
			}
		})
		timed("seal-s", func() { b.ReportMetric(float64(len(r.seal(evidence.SealOptions{}).Packs)), "packs") })
		timed("verify-s", func() {
			if seal, err := evidence.VerifySeal(b.Context(), r.pack, r.trust); err != nil || seal.Calls != int64(calls/callers*callers) {
				b.Fatal(seal, err)
			}
		})
	}
}
