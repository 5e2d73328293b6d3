package postgres

import (
	"context"
	"hash/crc32"
	"slices"

	"github.com/jackc/pgx/v5"
)

// A lockSet is a sorted list of advisory locks. Unlike row locks, they also
// cover keys that do not exist yet. Every update shares the lock wholeStore,
// and holds alone a lock for each of its keys, named by the key's checksum.
// All replicas must agree on this: a change is a new format version.
type lockSet []int32

const (
	wholeStore = 0
	// Past maxLocks an update holds wholeStore alone instead, since the server's
	// table of locks has room for only 64 a connection by default.
	maxLocks = 32
	// The table's identifier keeps the locks of stores in other schemas apart.
	lockSpace = `'toolgate_entries'::regclass::oid::integer`
)

// with returns l and the locks of keys.
func (l lockSet) with(keys []string) lockSet {
	if slices.Contains(l, wholeStore) {
		return l
	}
	more := slices.Clone(l)
	for _, key := range keys {
		more = append(more, int32(crc32.ChecksumIEEE([]byte(key))|1))
	}
	slices.Sort(more)
	if more = slices.Compact(more); len(more) > maxLocks {
		return lockSet{wholeStore}
	}
	return more
}

// queue waits for the locks. Everyone waits in one order, so none deadlock.
func (l lockSet) queue(batch *pgx.Batch) {
	if !slices.Contains(l, wholeStore) {
		batch.Queue(`SELECT pg_advisory_xact_lock_shared(`+lockSpace+`, $1)`, wholeStore)
	}
	batch.Queue(`SELECT pg_advisory_xact_lock(`+lockSpace+`, id) FROM unnest($1::integer[]) id`, []int32(l))
}

// try takes the locks if they are free or ours. Waiting would break the order.
func (l lockSet) try(ctx context.Context, conn *pgx.Conn) (ok bool, err error) {
	const query = `SELECT bool_and(pg_try_advisory_xact_lock(` + lockSpace + `, id)) FROM unnest($1::integer[]) id`
	err = conn.QueryRow(ctx, query, []int32(l)).Scan(&ok)
	return ok, err
}
