package ledger

import (
	"sync"
	"time"
)

const (
	// recentBytes bounds, roughly, what a [Recent] holds.
	recentBytes = 32 << 20
	// recentFor is how long a list is trusted to its tally. A database that is
	// restored from a backup can come back to a tally with other items.
	recentFor = time.Minute
	// itemOverhead is about what a decoded item takes beside its text.
	itemOverhead = 400
)

// Recent keeps the remembered calls that were read last. A call still reads its
// session's head, and takes a list from here only if the head counts exactly
// that list. The zero value is ready to use, and a nil one keeps nothing.
type Recent struct {
	mu      sync.Mutex
	lists   map[listKey]itemList
	bytes   int
	started time.Time
}

type listKey struct{ epoch, tool string }

// current returns a tool's list, if none of its items has changed since it was read.
func (r *Recent) current(h *head, tool string) (itemList, bool) {
	if r == nil {
		return itemList{}, false
	}
	r.mu.Lock()
	list, found := r.lists[listKey{h.Epoch, tool}]
	fresh := time.Since(r.started) < recentFor
	r.mu.Unlock()
	return list, found && fresh && list.tally() == h.Tools[tool]
}

// keep takes a list that nobody changes afterwards. When it is full or old, it starts afresh.
func (r *Recent) keep(h *head, tool string, list itemList) {
	if r == nil || list.bytes > recentBytes {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	key := listKey{h.Epoch, tool}
	r.bytes += list.bytes - r.lists[key].bytes
	if r.lists == nil || r.bytes > recentBytes || time.Since(r.started) >= recentFor {
		r.lists = map[listKey]itemList{}
		r.bytes = list.bytes
		r.started = time.Now()
	}
	r.lists[key] = list
}
