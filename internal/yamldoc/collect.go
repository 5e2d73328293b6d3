package yamldoc

import (
	"io"
	"runtime"
	"runtime/metrics"
)

// A collector keeps the garbage of a very large file from doubling the peak of
// memory, as the runtime would let it beside a tree of 500 MB. A nil one does nothing.
type collector struct {
	next  uint64 // the size of the heap at which to collect
	steps int
}

// newCollector returns nil for a file whose tree is too small to matter.
func newCollector(fileBytes int) *collector {
	const large, allowance = 1 << 20, 700 << 20
	if fileBytes < large {
		return nil
	}
	return &collector{next: allowance}
}

// step is called for each small piece of work.
func (c *collector) step() {
	const stepsPerLook, leastSlack = 16, 64 << 20
	if c == nil {
		return
	}
	c.steps++
	if c.steps%stepsPerLook != 0 || heapBytes() < c.next {
		return
	}
	runtime.GC()
	// The slack grows with the heap, so that a large host is not collected over and over.
	live := heapBytes()
	c.next = max(c.next, live+max(leastSlack, live/8))
}

func heapBytes() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// A collectingReader takes a step whenever the parser wants more text.
type collectingReader struct {
	text      io.Reader
	collector *collector
}

func (r collectingReader) Read(p []byte) (int, error) {
	const stepBytes = 4 << 10
	r.collector.step()
	return r.text.Read(p[:min(len(p), stepBytes)])
}
