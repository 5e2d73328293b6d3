package postgres

import (
	"context"
	"database/sql"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

const (
	// Every statement here should walk an index. Left alone, a connection keeps
	// the full scan that it planned while the table was small.
	planSQL = `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('jit', 'off', true), set_config('plan_cache_mode', 'force_generic_plan', true)`

	// A read gives the version and the time even when no entry matches.
	readHead = `SELECT f.version, f.now, e.key, e.value, e.expires FROM (
			SELECT version, coalesce($1::bigint, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint) AS now
			FROM toolgate_format LIMIT 1
		) f LEFT JOIN LATERAL (
			SELECT key, value, expires FROM toolgate_entries WHERE (expires IS NULL OR expires > f.now) AND `
	rangeSQL = readHead + `key >= $2 AND key < $3 ORDER BY key LIMIT nullif($4::bigint, 0)) e ON true ORDER BY e.key`
	keysSQL  = readHead + `key = ANY ($2::bytea[])) e ON true`
)

func (b *backend) Range(ctx context.Context, from, to string, limit int) ([]store.Entry, error) {
	var found sqlstore.Snapshot
	err := b.pool.WithConn(ctx, new(true), func(conn *pgx.Conn) error {
		batch := new(pgx.Batch) // one transaction, and one round trip
		batch.Queue(planSQL)
		batch.Queue(rangeSQL, b.clock(), []byte(from), []byte(to), limit).Query(collect(&found))
		return conn.SendBatch(ctx, batch).Close()
	})
	return found.Entries, err
}

// clock returns NULL for the server's clock.
func (b *backend) clock() sql.NullInt64 {
	if b.opts.Now == nil {
		return sql.NullInt64{}
	}
	return sql.NullInt64{Int64: b.opts.Now().UnixMicro(), Valid: true}
}

// collect returns the reader of a statement that starts with readHead.
func collect(found *sqlstore.Snapshot) func(pgx.Rows) error {
	return func(rows pgx.Rows) error {
		*found = sqlstore.Snapshot{}
		var (
			version    int
			key, value []byte
			expires    sql.NullInt64
		)
		tag, err := pgx.ForEachRow(rows, []any{&version, &found.Now, &key, &value, &expires}, func() error {
			if key != nil {
				found.Add(key, value, expires)
			}
			return nil
		})
		if err != nil {
			return err
		}
		if tag.RowsAffected() == 0 {
			return errors.New("the table toolgate_format is empty")
		}
		return sqlstore.CheckVersion(version, len(migrations))
	}
}
