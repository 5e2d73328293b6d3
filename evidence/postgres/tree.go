package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/merkle"
)

// treeTables are only inserted into. A row of toolgate_tree has the key that a record
// is found by, which outlives the record, and the hashes that its leaf completes: its
// own, and then one for each level above. Only the last row of the other two counts.
const treeTables = `
	CREATE TABLE toolgate_tree (position bigint PRIMARY KEY, key bigint NOT NULL, hashes bytea NOT NULL);
	CREATE INDEX toolgate_tree_key ON toolgate_tree (key, position);
	CREATE TABLE toolgate_checkpoints (id bigint PRIMARY KEY, newest text NOT NULL, witnessed text NOT NULL);
	CREATE TABLE toolgate_pruned (before_position bigint PRIMARY KEY);`

// Tree returns the Merkle tree over the records, for checkpoints, proofs and pruning.
func (db *DB) Tree() *evidence.Tree { return (*evidence.Tree)(merkle.NewHandle(treeStore{db})) }

// A treeStore is the [merkle.Store] of a database.
type treeStore struct{ db *DB }

const (
	treeSize  = `(SELECT coalesce(max(position) + 1, 0) FROM toolgate_tree)`
	orderSize = `(SELECT coalesce(max(position) + 1, 0) FROM toolgate_order)`
	// workLeft says whether a record awaits its place, or a place its leaf.
	workLeft = `(SELECT coalesce(max(id), 0) FROM toolgate_records) > (SELECT coalesce(max(record_id), 0) FROM toolgate_settled)
		OR ` + orderSize + ` <> ` + treeSize
)

// Grow covers only committed rows. Its own commit waits for the disk, and so for theirs.
func (s treeStore) Grow(ctx context.Context) (size int64, err error) {
	var behind bool
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `SELECT `+treeSize+`, `+workLeft).Scan(&size, &behind)
	})
	if err != nil || !behind {
		return size, err
	}
	if err := s.db.number(ctx); err != nil {
		return 0, err
	}
	for more := true; more && err == nil; {
		err = s.db.withLock(ctx, func(conn *pgx.Conn) (err error) {
			size, more, err = s.growPage(ctx, conn)
			return err
		})
	}
	return size, err
}

func (s treeStore) growPage(ctx context.Context, conn *pgx.Conn) (size int64, more bool, err error) {
	var numbered int64
	const sizes = `SELECT ` + treeSize + `, ` + orderSize
	if err := conn.QueryRow(ctx, sizes).Scan(&size, &numbered); err != nil {
		return 0, false, err
	}
	if numbered < size {
		return 0, false, missingPosition(numbered)
	}
	stored := tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) { return readHashes(ctx, conn, indexes) })
	frontier, err := merkle.ReadFrontier(size, stored)
	if err != nil {
		return 0, false, err
	}

	var positions, keys []int64
	var hashes [][]byte
	end := min(size+pageRecords, numbered)
	err = s.db.lines(ctx, conn, size, end, func(position int64, line []byte) error {
		facts, err := merkle.ReadFacts(line)
		if err != nil {
			return damaged(fmt.Sprintf("toolgate_order, position %d", position), err)
		}
		var completed []byte
		for _, hash := range frontier.Add(merkle.LeafOf(line)) {
			completed = append(completed, hash[:]...)
		}
		positions = append(positions, position)
		keys = append(keys, int64(facts.Key()))
		hashes = append(hashes, completed)
		return nil
	})
	if err != nil {
		return 0, false, err
	}
	const insert = `INSERT INTO toolgate_tree (position, key, hashes) SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bytea[])`
	_, err = conn.Exec(ctx, insert, positions, keys, hashes)
	return end, end < numbered, err
}

func (s treeStore) Name(ctx context.Context) (name merkle.Name, err error) {
	err = s.db.withConn(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `SELECT log_id FROM toolgate_log`).Scan(&name.LogID)
	})
	return name, err
}

func (s treeStore) ReadHashes(ctx context.Context, indexes []int64) (hashes []tlog.Hash, err error) {
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) (err error) {
		hashes, err = readHashes(ctx, conn, indexes)
		return err
	})
	return hashes, err
}

func readHashes(ctx context.Context, conn *pgx.Conn, indexes []int64) ([]tlog.Hash, error) {
	levels := make([]int, len(indexes))
	positions := make([]int64, len(indexes))
	for i, index := range indexes {
		level, n := tlog.SplitStoredHashIndex(index)
		levels[i] = level
		positions[i] = (n+1)<<level - 1 // the subtree's last leaf
	}
	completed := map[int64][]byte{}
	var position int64
	var stored []byte
	rows, _ := conn.Query(ctx, `SELECT position, hashes FROM toolgate_tree WHERE position = ANY ($1)`, positions)
	_, err := pgx.ForEachRow(rows, []any{&position, &stored}, func() error {
		completed[position] = slices.Clone(stored)
		return nil
	})
	if err != nil {
		return nil, err
	}
	hashes := make([]tlog.Hash, len(indexes))
	for i, position := range positions {
		start := levels[i] * tlog.HashSize
		if len(completed[position]) < start+tlog.HashSize {
			return nil, fmt.Errorf("%w: toolgate_tree, position %d: the row was changed or deleted", merkle.ErrAltered, position)
		}
		hashes[i] = tlog.Hash(completed[position][start:])
	}
	return hashes, nil
}

func (s treeStore) Heads(ctx context.Context) (heads merkle.Heads, err error) {
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) (err error) {
		_, heads, err = readHeads(ctx, conn)
		return err
	})
	return heads, err
}

func readHeads(ctx context.Context, conn *pgx.Conn) (id int64, heads merkle.Heads, err error) {
	const query = `SELECT id, newest, witnessed FROM toolgate_checkpoints ORDER BY id DESC LIMIT 1`
	err = conn.QueryRow(ctx, query).Scan(&id, &heads.Newest, &heads.Witnessed)
	if errors.Is(err, pgx.ErrNoRows) {
		return 0, merkle.Heads{}, nil
	}
	return id, heads, err
}

func (s treeStore) UpdateHeads(ctx context.Context, update merkle.Update) error {
	return s.db.withLock(ctx, func(conn *pgx.Conn) error {
		id, old, err := readHeads(ctx, conn)
		if err != nil {
			return err
		}
		// A second connection could wait for ever behind those that wait for this lock.
		stored := tlog.HashReaderFunc(func(indexes []int64) ([]tlog.Hash, error) { return readHashes(ctx, conn, indexes) })
		heads, err := update(old, stored)
		if err != nil || heads == old {
			return err
		}
		_, err = conn.Exec(ctx, `INSERT INTO toolgate_checkpoints VALUES ($1, $2, $3)`, id+1, heads.Newest, heads.Witnessed)
		return err
	})
}

func (s treeStore) Find(ctx context.Context, key merkle.Key) (positions []int64, err error) {
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, `SELECT position FROM toolgate_tree WHERE key = $1`, int64(key))
		positions, err = pgx.CollectRows(rows, pgx.RowTo[int64])
		return err
	})
	slices.Sort(positions)
	return positions, err
}

func (s treeStore) Leaf(ctx context.Context, position int64, want tlog.Hash) (leaf []byte, err error) {
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) error {
		readErr := s.db.lines(ctx, conn, position, position+1, func(_ int64, line []byte) error {
			leaf = merkle.LeafOf(line)
			return nil
		})
		if readErr == nil {
			return nil
		}
		pruned, err := prunedBefore(ctx, conn)
		switch {
		case err == nil && position < pruned:
			return fmt.Errorf("%w: it was pruned", merkle.ErrNoRecord)
		case errors.Is(readErr, fs.ErrNotExist):
			return damaged("toolgate_segments", errors.New("the row of the record's segment was deleted, and not by pruning"))
		}
		return readErr
	})
	if err == nil && tlog.RecordHash(leaf) != want {
		return nil, fmt.Errorf("%w: toolgate_order, position %d: the record was changed after a checkpoint covered it", merkle.ErrAltered, position)
	}
	return leaf, err
}

func (s treeStore) CountBefore(ctx context.Context, segment int, offset int64) (count int64, err error) {
	const query = `SELECT least(` + treeSize + `, (SELECT coalesce(
			(SELECT position FROM toolgate_order WHERE position >= first_position AND (segment > $1 OR segment_bytes > $2::bigint) ORDER BY position LIMIT 1),
			` + orderSize + `)
		FROM toolgate_segments WHERE index = $1))`
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, query, segment, offset).Scan(&count)
	})
	return count, err
}
