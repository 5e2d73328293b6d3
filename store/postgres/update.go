package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/toolgate/toolgate/internal/pgpool"
	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

const (
	deleteSQL = `DELETE FROM toolgate_entries WHERE key = $1`
	// The sweep comes last and waits for no row, so it cannot deadlock.
	sweepSQL = `DELETE FROM toolgate_entries WHERE key = ANY (ARRAY (
		SELECT key FROM toolgate_entries WHERE expires <= $1 ORDER BY expires LIMIT $2 FOR UPDATE SKIP LOCKED))`
)

// putSQL writes so many rows.
func putSQL(rows int) string {
	values := make([]string, rows)
	for i := range values {
		last := i * sqlstore.PutColumns
		values[i] = fmt.Sprintf("($%d, $%d, $%d)", last+1, last+2, last+3)
	}
	return `INSERT INTO toolgate_entries (key, value, expires) VALUES ` + strings.Join(values, ", ") +
		` ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires = excluded.expires`
}

func (b *backend) Update(ctx context.Context, keys []string, decide sqlstore.Decide) error {
	repeatable := true
	return b.pool.WithConn(ctx, &repeatable, func(conn *pgx.Conn) error {
		for held := (lockSet{}).with(keys); ; pgpool.Rollback(ctx, conn) {
			found, err := b.lockAndRead(ctx, conn, held, keys)
			if err != nil {
				return err
			}
			repeatable = false
			changes, err := decide(found)
			if err != nil || len(changes) == 0 {
				return err
			}
			// A write to a key that was not named needs that key's lock too, or
			// an update that has just read the key would overwrite it unseen.
			needed := held.with(keysOf(changes))
			locked := slices.Equal(needed, held)
			if !locked {
				if locked, err = needed.try(ctx, conn); err != nil {
					return err
				}
			}
			if locked {
				return commit(ctx, conn, changes, found.Now)
			}
			held = needed
		}
	})
}

func keysOf(changes []store.Change) []string {
	keys := make([]string, len(changes))
	for i, c := range changes {
		keys[i] = c.Key
	}
	return keys
}

func (b *backend) lockAndRead(ctx context.Context, conn *pgx.Conn, locks lockSet, keys []string) (found sqlstore.Snapshot, err error) {
	raw := make([][]byte, len(keys))
	for i, key := range keys {
		raw[i] = []byte(key)
	}
	batch := b.pool.Begin()
	batch.Queue(planSQL)
	locks.queue(batch)
	if b.opts.Now != nil {
		// A clock on this side must also be read after the wait.
		if err := conn.SendBatch(ctx, batch).Close(); err != nil {
			return found, err
		}
		batch = new(pgx.Batch)
	}
	batch.Queue(keysSQL, b.clock(), raw).Query(collect(&found))
	err = conn.SendBatch(ctx, batch).Close()
	return found, err
}

func commit(ctx context.Context, conn *pgx.Conn, changes []store.Change, now int64) error {
	batch := new(pgx.Batch)
	for _, c := range changes {
		if c.Delete {
			batch.Queue(deleteSQL, []byte(c.Key))
		}
	}
	for _, values := range sqlstore.Puts(changes, now) {
		batch.Queue(putSQL(len(values)/sqlstore.PutColumns), values...)
	}
	batch.Queue(sweepSQL, now, sqlstore.SweepLimit(changes))
	batch.Queue(`COMMIT`)
	err := conn.SendBatch(ctx, batch).Close()
	// Only a plain ERROR proves a rollback: a FATAL one may follow the commit.
	if e, ok := errors.AsType[*pgconn.PgError](err); err == nil || ok && e.SeverityUnlocalized == "ERROR" {
		return err
	}
	return sqlstore.Unconfirmed{Err: err}
}
