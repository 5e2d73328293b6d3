package toolrun

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A Jitter says how much of a wait is spread. The spread is a hash of the tool's
// name and the attempt, so that runs repeat.
type Jitter string

// The kinds of jitter: none of the wait, all of it, or its second half.
const (
	JitterNone  Jitter = "none"
	JitterFull  Jitter = "full"
	JitterEqual Jitter = "equal"
)

// A Retry says how a retryable failure is tried again. The zero value tries once.
type Retry struct {
	// MaxAttempts is the number of tries in all.
	MaxAttempts int
	// Backoff is the first wait. It doubles after each failure, ten times at most.
	Backoff time.Duration
	// MaxBackoff bounds the wait; 30 seconds unless given.
	MaxBackoff time.Duration
	// Jitter is none unless given.
	Jitter Jitter
}

func (r *Retry) normalize() error {
	r.MaxAttempts, r.MaxBackoff = cmp.Or(r.MaxAttempts, 1), cmp.Or(r.MaxBackoff, 30*time.Second)
	r.Jitter = cmp.Or(tidy.Lower(r.Jitter), JitterNone)
	return cmp.Or(
		faultIf(r.MaxAttempts < 0, "max_attempts", "is negative"),
		faultIf(r.Backoff < 0, "backoff", "is negative"),
		faultIf(r.MaxBackoff < 0, "max_backoff", "is negative"),
		yamldoc.At("jitter", wire.OneOf(r.Jitter, JitterNone, JitterFull, JitterEqual)),
	)
}

func (r *Retry) override(o RuntimeOverride) {
	r.MaxAttempts, r.MaxBackoff = cmp.Or(o.MaxAttempts, r.MaxAttempts), cmp.Or(milliseconds(o.MaxBackoffMS), r.MaxBackoff)
	if o.Backoff != "" {
		if d, err := time.ParseDuration(o.Backoff); err == nil && d >= 0 {
			r.Backoff = d
		}
	}
	if o.Jitter != nil {
		if r.Jitter = JitterNone; *o.Jitter {
			r.Jitter = JitterFull
		}
	}
}

// wait is the time to let pass after a tool's nth failed attempt, from 1.
func (r Retry) wait(tool string, n int) time.Duration {
	if r.Backoff == 0 {
		return 0
	}
	d, doublings := r.MaxBackoff, min(n-1, 10)
	if r.Backoff <= d>>doublings {
		d = r.Backoff << doublings
	}
	h := fnv.New32a()
	fmt.Fprintf(h, "%s:%d", tool, n)
	fraction := float64(h.Sum32()%10000) / 10000
	switch r.Jitter {
	case JitterFull:
		d = time.Duration(float64(d) * fraction)
	case JitterEqual:
		d = d/2 + time.Duration(float64(d/2)*fraction)
	}
	return cmp.Or(d, time.Millisecond)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
