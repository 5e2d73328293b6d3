// Package sqlstore holds what the SQL stores have in common: time limits,
// set-up that waits for the database, and the meaning of errors.
package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/store"
)

// A Backend speaks to one database. Every context that it gets has a deadline.
type Backend interface {
	// Migrate brings the tables to the current format. Other calls wait for it.
	Migrate(ctx context.Context) error
	// Transient reports whether an error of Migrate may pass by itself.
	Transient(err error) bool
	// Range reads the live entries with from <= key < to; a limit of 0 is none.
	Range(ctx context.Context, from, to string, limit int) ([]store.Entry, error)
	// Update locks and reads keys, and commits what decide returns.
	Update(ctx context.Context, keys []string, decide Decide) error
	Close() error
}

// Decide turns what an update found into its changes.
type Decide func(found Snapshot) ([]store.Change, error)

// ErrNoTables from a Backend makes the next call migrate again.
var ErrNoTables = errors.New("the tables are gone")

// WithDefaults fills in the timeout.
func WithDefaults(opts store.Options) store.Options {
	if opts.Timeout <= 0 {
		opts.Timeout = store.DefaultTimeout
	}
	return opts
}

// Open returns the store on b, which errors call name. After a transient
// failure it leaves the migration to the first call that finds the database up.
func Open(ctx context.Context, name string, b Backend, timeout time.Duration) (store.Store, error) {
	s := &sqlStore{name: name, backend: b, timeout: timeout, migrating: make(chan struct{}, 1)}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := s.migrate(limited)
	if err == nil || ctx.Err() == nil && !errors.Is(err, store.ErrVersion) && b.Transient(err) {
		return s, nil
	}
	return nil, errors.Join(s.explain(ctx, err), b.Close())
}

type sqlStore struct {
	name          string
	backend       Backend
	timeout       time.Duration
	migrating     chan struct{}
	ready, closed atomic.Bool
}

func (s *sqlStore) migrate(ctx context.Context) error {
	if s.ready.Load() {
		return nil
	}
	select {
	case s.migrating <- struct{}{}:
		defer func() { <-s.migrating }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.ready.Load() {
		return nil
	}
	err := s.backend.Migrate(ctx)
	s.ready.Store(err == nil)
	return err
}

// call runs op on a migrated database, within the time limit.
func (s *sqlStore) call(ctx context.Context, op func(context.Context) error) error {
	if s.closed.Load() {
		return store.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err := s.migrate(limited)
	if err == nil {
		err = op(limited)
	}
	if err == nil {
		return nil
	}
	if errors.Is(err, ErrNoTables) {
		s.ready.Store(false)
	}
	return s.explain(ctx, err)
}

// explain gives a backend's error its sentinel. The driver's error stays text,
// since its fields may hold the password, and since the store's own time limit
// must not pass for the caller's.
func (s *sqlStore) explain(ctx context.Context, err error) error {
	if errors.Is(err, store.ErrVersion) {
		return fmt.Errorf("%s: %w", s.name, err)
	}
	kind, cause := store.ErrUnavailable, err.Error()
	if errors.As(err, new(Unconfirmed)) {
		kind = store.ErrUnknownOutcome
	} else if s.closed.Load() {
		return store.ErrClosed
	}
	if ctx.Err() != nil {
		return fmt.Errorf("%w: %s: %w", kind, s.name, ctx.Err())
	}
	if errors.Is(err, context.DeadlineExceeded) {
		cause = fmt.Sprintf("no answer within %v: %s", s.timeout, cause)
	}
	return fmt.Errorf("%w: %s: %s", kind, s.name, cause)
}

// Unconfirmed marks the error of a commit that may have taken effect.
type Unconfirmed struct{ Err error }

// Error returns the cause's text.
func (u Unconfirmed) Error() string { return u.Err.Error() }

// Unwrap returns the cause.
func (u Unconfirmed) Unwrap() error { return u.Err }

func (s *sqlStore) Get(ctx context.Context, key string) (store.Entry, bool, error) {
	if err := store.CheckKeys(key); err != nil {
		return store.Entry{}, false, err
	}
	found, err := s.read(ctx, key, key+"\x00", 1)
	if len(found) == 0 {
		return store.Entry{}, false, err
	}
	return found[0], true, nil
}

func (s *sqlStore) List(ctx context.Context, q store.Query) ([]store.Entry, error) {
	from, to, err := q.Range()
	if err != nil {
		return nil, err
	}
	return s.read(ctx, from, to, q.Limit)
}

func (s *sqlStore) read(ctx context.Context, from, to string, limit int) (found []store.Entry, err error) {
	err = s.call(ctx, func(ctx context.Context) (err error) {
		found, err = s.backend.Range(ctx, from, to, limit)
		return err
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

func (s *sqlStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	if err := store.CheckKeys(keys...); err != nil {
		return err
	}
	var refusal error // kept from the backend, so that it comes back as it is
	err := s.call(ctx, func(ctx context.Context) error {
		return s.backend.Update(ctx, keys, func(found Snapshot) (changes []store.Change, _ error) {
			changes, refusal = store.Apply(time.UnixMicro(found.Now).UTC(), keys, found.Entries, fn)
			if len(changes) == 0 {
				return nil, nil
			}
			return changes, ctx.Err()
		})
	})
	if refusal != nil {
		return refusal
	}
	return err
}

func (s *sqlStore) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	return s.backend.Close()
}
