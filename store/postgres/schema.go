package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/internal/sqlstore"
)

// migrations[n] takes the tables from format version n to n+1. Only append.
// Every table needs a key, or a database that publishes it refuses updates.
var migrations = [...]string{`
	CREATE TABLE toolgate_format (version integer PRIMARY KEY);
	INSERT INTO toolgate_format VALUES (0);
	CREATE TABLE toolgate_entries (key bytea PRIMARY KEY, expires bigint, value bytea NOT NULL);
	CREATE INDEX toolgate_expiry ON toolgate_entries (expires) WHERE expires IS NOT NULL;`,
}

// migrationLock is the advisory lock of migrations: "toolgate" in ASCII.
const migrationLock int64 = 0x746f6f6c67617465

func (b *backend) Migrate(ctx context.Context) error {
	return b.withConn(ctx, new(true), func(conn *pgx.Conn) error {
		batch := b.begin()
		batch.Queue(`SELECT pg_advisory_xact_lock($1)`, migrationLock)
		if err := conn.SendBatch(ctx, batch).Close(); err != nil {
			return err
		}
		version, err := installedVersion(ctx, conn)
		if err != nil || version == len(migrations) {
			return err // a role that may not create tables gets no further
		}
		for _, step := range migrations[version:] {
			if _, err := conn.Exec(ctx, step); err != nil {
				return err
			}
		}
		if _, err := conn.Exec(ctx, `UPDATE toolgate_format SET version = $1`, len(migrations)); err != nil {
			return err
		}
		_, err = conn.Exec(ctx, `COMMIT`)
		return err
	})
}

// installedVersion returns 0 for a schema without our tables. It ignores later
// schemas of the search path, whose tables belong to another store.
func installedVersion(ctx context.Context, conn *pgx.Conn) (version int, err error) {
	var exists bool
	err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_catalog.pg_tables
		WHERE schemaname = current_schema() AND tablename = 'toolgate_format')`).Scan(&exists)
	if err != nil || !exists {
		return 0, err
	}
	if err := conn.QueryRow(ctx, `SELECT version FROM toolgate_format`).Scan(&version); err != nil {
		return 0, err
	}
	return version, sqlstore.CheckVersion(version, len(migrations))
}
