package store

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/google/btree"
)

// NewMemory returns an empty store that lives in this process. It starts no
// goroutine, so it need not be closed.
func NewMemory(opts Options) Store {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Timeout <= 0 {
		opts.Timeout = DefaultTimeout
	}
	const degree = 16
	return &memory{
		opts:  opts,
		turn:  make(chan struct{}, 1),
		byKey: btree.NewG(degree, func(a, b record) bool { return a.key < b.key }),
		byExpiry: btree.NewG(degree, func(a, b record) bool {
			return a.expires < b.expires || a.expires == b.expires && a.key < b.key
		}),
	}
}

type memory struct {
	opts Options
	turn chan struct{} // held for a whole update; unlike a mutex, its wait can end

	mu       sync.RWMutex // never held during a callback, so reads do not wait for one
	byKey    *btree.BTreeG[record]
	byExpiry *btree.BTreeG[record] // only the records that expire
	closed   bool
}

type record struct {
	key     string
	value   []byte // never changed in place
	expires int64  // Unix microseconds; 0 for never
}

func (r record) liveAt(now int64) bool { return r.expires == 0 || r.expires > now }

func (r record) entryAt(now int64) Entry {
	e := Entry{Key: r.key, Value: bytes.Clone(r.value)}
	if r.expires != 0 {
		e.TTL = time.Duration(r.expires-now) * time.Microsecond
	}
	return e
}

// usable is called with mu held.
func (m *memory) usable(ctx context.Context) error {
	if m.closed {
		return ErrClosed
	}
	return ctx.Err()
}

func (m *memory) Get(ctx context.Context, key string) (Entry, bool, error) {
	if err := CheckKeys(key); err != nil {
		return Entry{}, false, err
	}
	found, _, err := m.read(ctx, key)
	if len(found) == 0 {
		return Entry{}, false, err
	}
	return found[0], true, nil
}

func (m *memory) read(ctx context.Context, keys ...string) (found []Entry, now int64, err error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return nil, 0, err
	}
	now = m.opts.Now().UnixMicro()
	for _, key := range keys {
		if r, ok := m.byKey.Get(record{key: key}); ok && r.liveAt(now) {
			found = append(found, r.entryAt(now))
		}
	}
	return found, now, nil
}

func (m *memory) List(ctx context.Context, q Query) ([]Entry, error) {
	from, to, err := q.Range()
	if err != nil {
		return nil, err
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return nil, err
	}
	now := m.opts.Now().UnixMicro()
	var found []Entry
	m.byKey.AscendRange(record{key: from}, record{key: to}, func(r record) bool {
		if r.liveAt(now) {
			found = append(found, r.entryAt(now))
		}
		return q.Limit == 0 || len(found) < q.Limit
	})
	return found, nil
}

func (m *memory) Update(ctx context.Context, keys []string, fn func(*Tx) error) error {
	if err := CheckKeys(keys...); err != nil {
		return err
	}
	if err := m.takeTurn(ctx); err != nil {
		return err
	}
	defer func() { <-m.turn }()
	found, now, err := m.read(ctx, keys...)
	if err != nil {
		return err
	}
	changes, err := Apply(time.UnixMicro(now).UTC(), keys, found, fn)
	if err != nil || len(changes) == 0 {
		return err
	}
	return m.commit(ctx, now, changes)
}

func (m *memory) takeTurn(ctx context.Context) error {
	select {
	case m.turn <- struct{}{}:
		return nil // the usual case needs no timer
	default:
	}
	select {
	case m.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(m.opts.Timeout):
		return fmt.Errorf("%w: other updates held the memory store for %v", ErrUnavailable, m.opts.Timeout)
	}
}

func (m *memory) commit(ctx context.Context, now int64, changes []Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.usable(ctx); err != nil {
		return err
	}
	for _, c := range changes {
		m.change(now, c)
	}
	// Every commit removes more expired records than it can add, but never so
	// many that one caller pays for a whole backlog.
	for range 64 + 2*len(changes) {
		r, ok := m.byExpiry.Min()
		if !ok || r.liveAt(now) {
			break
		}
		m.byExpiry.DeleteMin()
		m.byKey.Delete(r)
	}
	return nil
}

func (m *memory) change(now int64, c Change) {
	r := record{key: c.Key, value: c.Value}
	if c.TTL != Forever {
		r.expires = now + c.TTL.Microseconds()
	}
	var old record
	if c.Delete {
		old, _ = m.byKey.Delete(r)
	} else {
		old, _ = m.byKey.ReplaceOrInsert(r)
	}
	if old.expires == r.expires {
		return
	}
	if old.expires != 0 {
		m.byExpiry.Delete(old)
	}
	if r.expires != 0 {
		m.byExpiry.ReplaceOrInsert(record{key: r.key, expires: r.expires})
	}
}

func (m *memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.byKey.Clear(false)
	m.byExpiry.Clear(false)
	return nil
}
