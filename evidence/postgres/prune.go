package postgres

import (
	"context"
	"crypto"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/internal/merkle"
)

// prunedBefore returns the position of the oldest record that pruning has left.
func prunedBefore(ctx context.Context, conn *pgx.Conn) (position int64, err error) {
	err = conn.QueryRow(ctx, `SELECT coalesce(max(before_position), 0) FROM toolgate_pruned`).Scan(&position)
	return position, err
}

// Aged ends at the first record that is not from before that time, or has no leaf yet.
func (s treeStore) Aged(ctx context.Context, before time.Time) (aged merkle.Aged, err error) {
	const query = `SELECT least(` + treeSize + `, (SELECT position FROM toolgate_order
		WHERE position >= $1 AND (SELECT at FROM toolgate_records WHERE id = record_id) >= $2 ORDER BY position LIMIT 1))`
	err = s.db.inTransaction(ctx, func(conn *pgx.Conn) (err error) {
		aged.First, err = prunedBefore(ctx, conn)
		if err != nil {
			return err
		}
		return conn.QueryRow(ctx, query, aged.First, columnTime(before)).Scan(&aged.End)
	})
	return aged, err
}

// Remove works in short transactions, each of which leaves a log that can be sealed.
func (s treeStore) Remove(ctx context.Context, aged merkle.Aged, _ crypto.Signer) error {
	const pageDeletions = 10000
	for first := aged.First; first < aged.End; first += pageDeletions {
		end := min(first+pageDeletions, aged.End)
		err := s.db.withLock(ctx, func(conn *pgx.Conn) error {
			batch := new(pgx.Batch)
			batch.Queue(`INSERT INTO toolgate_pruned VALUES ($1) ON CONFLICT DO NOTHING`, end)
			batch.Queue(`DELETE FROM toolgate_records WHERE id = ANY (ARRAY(SELECT record_id FROM toolgate_order WHERE position >= $1 AND position < $2))`, first, end)
			batch.Queue(`DELETE FROM toolgate_segments WHERE first_position < (SELECT max(first_position) FROM toolgate_segments WHERE first_position <= $1)`, end)
			return conn.SendBatch(ctx, batch).Close()
		})
		if err != nil {
			return err
		}
	}
	return nil
}
