// Package gaitfiles is a store in the state files of the gait command, so that a
// Guard and that command can count against the same limits.
//
// Counters are in the file that [New] names, in Gait's format and under Gait's
// lock. Spent approvals are in gate_approvals_used.json beside it, and all else
// in gate_state.json. Each update rewrites a whole file, and one that touches
// two of them is not atomic across a crash. It suits short-lived commands; a
// service should use package sqlite.
package gaitfiles

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// ErrDamaged is in the chain of the error for a state file that cannot be parsed.
var ErrDamaged = errors.New("damaged state file")

type files struct {
	counters, spent, other *file
	now                    func() time.Time
	closed                 atomic.Bool
}

// New returns the store whose counters are at path. It touches no file until it
// is used. Of opts it uses Now; it waits for a lock for three seconds, as Gait does.
func New(path string, opts store.Options) store.Store {
	dir := filepath.Dir(path)
	s := &files{
		counters: &file{path, statekey.Counter, counterFormat{}},
		spent:    &file{filepath.Join(dir, "gate_approvals_used.json"), statekey.Spent, entryFormat{}},
		other:    &file{filepath.Join(dir, "gate_state.json"), "", entryFormat{}},
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	s.now = func() time.Time { return opts.Now().Truncate(time.Microsecond) } // the grain of a time to live
	return s
}

func (s *files) home(key string) *file {
	for _, f := range []*file{s.counters, s.spent} {
		if strings.HasPrefix(key, f.prefix) {
			return f
		}
	}
	return s.other
}

func (s *files) ready(ctx context.Context, keys ...string) error {
	if s.closed.Load() {
		return store.ErrClosed
	}
	return errors.Join(ctx.Err(), store.CheckKeys(keys...))
}

func (s *files) Get(ctx context.Context, key string) (store.Entry, bool, error) {
	if err := s.ready(ctx, key); err != nil {
		return store.Entry{}, false, err
	}
	now := s.now()
	content, err := s.home(key).load(now)
	e, found := content.entry(key, now)
	return e, found, err
}

func (s *files) List(ctx context.Context, q store.Query) ([]store.Entry, error) {
	from, to, err := q.Range()
	if err := errors.Join(s.ready(ctx), err); err != nil {
		return nil, err
	}
	now, all := s.now(), content{}
	for _, f := range []*file{s.counters, s.spent, s.other} {
		content, err := f.load(now)
		if err != nil {
			return nil, err
		}
		maps.Copy(all, content)
	}
	var entries []store.Entry
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if key >= from && key < to && (q.Limit == 0 || len(entries) < q.Limit) {
			e, _ := all.entry(key, now)
			entries = append(entries, e)
		}
	}
	return entries, nil
}

func (s *files) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	if err := s.ready(ctx, keys...); err != nil {
		return err
	}
	unlock, err := lock(ctx, s.counters.path)
	if err != nil {
		return err
	}
	defer unlock()

	now, loaded := s.now(), map[*file]content{}
	contentOf := func(key string) (c content, err error) {
		f := s.home(key)
		if loaded[f] == nil {
			loaded[f], err = f.load(now)
		}
		return loaded[f], err
	}
	var found []store.Entry
	for _, key := range keys {
		c, err := contentOf(key)
		if err != nil {
			return err
		}
		if e, ok := c.entry(key, now); ok {
			found = append(found, e)
		}
	}
	changes, err := store.Apply(now, keys, found, fn)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	changed := map[*file]content{}
	for _, change := range changes {
		c, err := contentOf(change.Key)
		if err != nil {
			return err
		}
		changed[s.home(change.Key)] = c
		if delete(c, change.Key); !change.Delete {
			c[change.Key] = item{bytes.Clone(change.Value), expiry(now, change.TTL)}
		}
	}
	for f, c := range changed {
		if err := f.save(c); err != nil {
			return err
		}
	}
	return nil
}

func expiry(now time.Time, ttl time.Duration) time.Time {
	if ttl == store.Forever {
		return time.Time{}
	}
	return now.Add(ttl).UTC()
}

func (s *files) Close() error {
	s.closed.Store(true)
	return nil
}
