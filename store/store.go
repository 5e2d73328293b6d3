// Package store keeps the state that calls, processes or machines share:
// counters, spent tokens, parked requests, logs.
//
// A [Store] maps keys to values, with atomic updates, expiry and ordered
// listing. [NewMemory] serves one process. The subpackage sqlite serves the
// processes of one machine, postgres serves replicas, and storeurl chooses
// among the three by URL.
//
// A key is any string of 1 to [MaxKeySize] bytes, text or not. Keys compare
// byte by byte. Hash a part of a key whose length you do not control.
//
// To write another backend, use [CheckKeys], [Query.Range] and [Apply], and
// test it with conformance.Store.
package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
)

// Limits of every store. Past one, the error matches [ErrInvalid] and [canon.ErrLimit].
const (
	MaxKeySize    = 2048     // bytes in a key; a PostgreSQL index holds little more
	MaxValueSize  = 32 << 20 // bytes in a value
	MaxUpdateKeys = 10_000   // keys that one update names, and keys that it writes
)

// Forever is the time to live of an entry that never expires.
const Forever time.Duration = 0

// DefaultTimeout is the default of [Options.Timeout].
const DefaultTimeout = 5 * time.Second

var (
	// ErrUnavailable means that the backend failed or did not answer in time.
	// Later calls try it again. An update that fails so has changed nothing,
	// unless its error is also [ErrUnknownOutcome].
	ErrUnavailable = errors.New("store unavailable")
	// ErrUnknownOutcome means that a commit was sent and not confirmed: the
	// update took effect entirely or not at all. It wraps [ErrUnavailable].
	ErrUnknownOutcome = fmt.Errorf("%w: outcome of the commit unknown", ErrUnavailable)
	// ErrClosed means that Close was called. It wraps [ErrUnavailable].
	ErrClosed = fmt.Errorf("%w: closed", ErrUnavailable)
	// ErrInvalid means that a key, value, query or URL breaks a rule or a limit.
	ErrInvalid = errors.New("invalid use of store")
	// ErrVersion means that the database has a format newer than this code.
	ErrVersion = errors.New("unsupported store format")

	errLimit = fmt.Errorf("%w: %w", ErrInvalid, canon.ErrLimit)
)

// A Store is safe for concurrent use. It shares no memory with its callers.
// When a call's context ends first, its error wraps the context's.
type Store interface {
	// Get returns the entry at key, and whether there is one.
	Get(ctx context.Context, key string) (Entry, bool, error)

	// List returns the entries that q selects, in order of key, as they stood
	// at one moment. Its cost does not depend on the keys outside q.
	List(ctx context.Context, q Query) ([]Entry, error)

	// Update locks keys, present or not, and calls fn to read them and to write
	// these or any others. Updates take effect as if they ran one at a time.
	// If fn returns nil its writes are committed together; otherwise nothing
	// changes, and its error or panic comes back as it is.
	//
	// Fn must be quick and must not call the store. If it writes only keys that
	// were named, it runs at most once. If not, a conflict may discard its
	// writes and run it again, so it should assign its results, not add to them.
	Update(ctx context.Context, keys []string, fn func(*Tx) error) error

	// Close releases the store's resources. Later calls fail with [ErrClosed].
	Close() error
}

// An Entry is a key with its value. An expired entry is never returned.
type Entry struct {
	// Key is any bytes.
	Key string
	// Value is the caller's own copy.
	Value []byte
	// TTL is the time that the entry had left when it was read, or [Forever].
	// Passing it to [Tx.Put] in the same update keeps the moment of expiry.
	TTL time.Duration
}

// Options configure the stores of this module. The zero value is ready to use.
type Options struct {
	// Now replaces the clock that decides expiry, for tests. The default is the
	// machine's clock, and for PostgreSQL the server's, which all replicas share.
	Now func() time.Time
	// Timeout bounds each call, waiting for locks included, whatever the deadline
	// of its context. The default is [DefaultTimeout].
	Timeout time.Duration
}

// CheckKeys returns an [ErrInvalid] unless keys are within the limits. A
// backend calls it first in Get and Update.
func CheckKeys(keys ...string) error {
	if len(keys) > MaxUpdateKeys {
		return fmt.Errorf("%w: an update names %d keys; the limit is %d", errLimit, len(keys), MaxUpdateKeys)
	}
	for _, key := range keys {
		if key == "" {
			return fmt.Errorf("%w: a key is empty", ErrInvalid)
		}
		if len(key) > MaxKeySize {
			return fmt.Errorf("%w: a key has %d bytes; the limit is %d", errLimit, len(key), MaxKeySize)
		}
	}
	return nil
}
