package server

import (
	"maps"
	"sync"
	"time"
)

// A limiter bounds the requests in flight, and each caller's in a fixed window.
type limiter struct {
	maxInflight, maxRequests, maxEntries int
	length                               time.Duration // 0 sets no rate limit

	mu       sync.Mutex
	inflight int
	windows  map[string]window
}

type window struct {
	end  time.Time
	used int
}

func newLimiter(v serverSettings) *limiter {
	l := &limiter{maxInflight: v.Limits.MaxInflight, windows: map[string]window{}}
	if r := v.Limits.RateLimit; r != nil {
		l.maxRequests, l.maxEntries, l.length = or(r.MaxRequests, 1000), or(r.MaxEntries, 4096), millis(or(r.WindowMS, 1000))
	}
	return l
}

// enter admits a request, which must then call leave.
func (l *limiter) enter(key string, now time.Time) *fault {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inflight == l.maxInflight {
		return inflightLimit.errorf("%d requests are in flight, which is the limit", l.inflight)
	}
	if wait := l.count(key, now); wait > 0 {
		return &fault{kind: rateLimited, message: "too many requests", retryAfter: wait}
	}
	l.inflight++
	return nil
}

// count returns how long the caller must wait, or 0.
func (l *limiter) count(key string, now time.Time) time.Duration {
	if l.length == 0 {
		return 0
	}
	w, known := l.windows[key]
	if !known && len(l.windows) == l.maxEntries {
		maps.DeleteFunc(l.windows, func(_ string, w window) bool { return !now.Before(w.end) })
		if len(l.windows) == l.maxEntries {
			return l.length // forgetting a live window would reset its count
		}
	}
	if !now.Before(w.end) {
		w = window{end: now.Add(l.length)}
	}
	if w.used == l.maxRequests {
		return w.end.Sub(now)
	}
	l.windows[key] = window{w.end, w.used + 1}
	return 0
}

func (l *limiter) leave() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inflight--
}
