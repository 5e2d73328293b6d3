package merkle

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"time"

	"golang.org/x/mod/sumdb/tlog"
)

// A Store keeps the tree of one log. A hash, once stored, never changes, so only
// Grow and UpdateHeads exclude each other's callers. It is safe for concurrent use.
type Store interface {
	// Grow adds every record that can no longer be taken back, and returns the
	// tree's size once its hashes are durable.
	Grow(ctx context.Context) (size int64, err error)
	// Name says which tree this is. It may be called after Grow.
	Name(ctx context.Context) (Name, error)
	// ReadHashes returns hashes by their [tlog.StoredHashIndex]. One that is missing is [ErrAltered].
	ReadHashes(ctx context.Context, indexes []int64) ([]tlog.Hash, error)

	// Heads returns the checkpoints that are kept.
	Heads(ctx context.Context) (Heads, error)
	// UpdateHeads replaces them, durably, while nobody else does.
	UpdateHeads(ctx context.Context, update Update) error

	// Find returns the indexes of the leaves with that key, in order.
	Find(ctx context.Context, key Key) ([]int64, error)
	// Leaf returns a record that has the hash which the tree holds for it. One that
	// was pruned is [ErrNoRecord], and one that was changed or deleted [ErrAltered].
	Leaf(ctx context.Context, index int64, want tlog.Hash) ([]byte, error)
	// CountBefore counts the leaves before a byte of one of the call log's segments.
	CountBefore(ctx context.Context, segment int, offset int64) (int64, error)

	// Aged returns the oldest records, as far as they are all from before that time and can be removed.
	Aged(ctx context.Context, before time.Time) (Aged, error)
	// Remove removes those records, and keeps their hashes. It first closes the newest segment,
	// if that has old records. A folder signs with signer what it derives from a closed segment.
	Remove(ctx context.Context, aged Aged, signer crypto.Signer) error
}

// A Handle is what package evidence defines its Tree as, so that other packages of
// this module can make one, and no [Store] shows in the API.
type Handle struct{ store Store }

// NewHandle returns the handle of a store.
func NewHandle(s Store) *Handle { return &Handle{store: s} }

// Store returns the store.
func (h *Handle) Store() Store { return h.store }

// A Name tells a tree from every other.
type Name struct {
	LogID string
	// FirstSegment is above 1 if segments had been removed before the tree was started.
	FirstSegment int
}

// Origin returns the origin of a log that is given none.
func (n Name) Origin() string {
	if n.FirstSegment > 1 {
		return fmt.Sprintf("toolgate/%s/%d", n.LogID, n.FirstSegment)
	}
	return "toolgate/" + n.LogID
}

// An Update returns the heads that replace the old ones. It reads hashes only through stored.
type Update func(old Heads, stored tlog.HashReader) (Heads, error)

// Heads are signed notes. Each is empty until there is one.
type Heads struct {
	// Newest is the checkpoint of the largest tree.
	Newest string `json:"newest"`
	// Witnessed is the newest one that met a quorum of witnesses.
	Witnessed string `json:"witnessed,omitempty"`
}

// Aged is the records from index First up to End.
type Aged struct {
	First, End int64
	// Kept counts the old records that must stay, because their segment has a newer one too.
	Kept int64
	// Segment is the first that stays. It may be yet to start.
	Segment int
	// Open says that the newest segment has old records.
	Open bool
}

// OpenSegment returns the index of the newest segment, if Open is set.
func (a Aged) OpenSegment() int {
	if a.Kept > 0 {
		return a.Segment
	}
	return a.Segment - 1
}

// ErrGrown means that a segment took new records before it could be closed and removed.
var ErrGrown = errors.New("new records arrived in a segment that was to be pruned")

// HashReader binds a store's hashes to a context.
func HashReader(ctx context.Context, s Store) tlog.HashReader {
	return tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) { return s.ReadHashes(ctx, indexes) })
}

// LeafHashes returns the hashes of the leaves from first up to end.
func LeafHashes(ctx context.Context, s Store, first, end int64) ([]tlog.Hash, error) {
	indexes := make([]int64, 0, end-first)
	for i := first; i < end; i++ {
		indexes = append(indexes, tlog.StoredHashIndex(0, i))
	}
	return s.ReadHashes(ctx, indexes)
}
