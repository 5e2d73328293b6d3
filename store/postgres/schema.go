package postgres

import (
	"context"
	"fmt"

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
	return b.pool.WithConn(ctx, new(true), func(conn *pgx.Conn) error {
		batch := b.pool.Begin()
		batch.Queue(`SELECT pg_advisory_xact_lock($1)`, migrationLock)
		if err := conn.SendBatch(ctx, batch).Close(); err != nil {
			return err
		}
		version, err := installedVersion(ctx, conn)
		if err != nil {
			return err
		}
		if version == len(migrations) {
			return checkRights(ctx, conn) // a role that may not create tables gets no further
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

// checkRights refuses a role that every update would fail for.
func checkRights(ctx context.Context, conn *pgx.Conn) error {
	var lacking string
	err := conn.QueryRow(ctx, `SELECT coalesce(string_agg(name, ', '), '') FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) name
		WHERE NOT has_table_privilege('toolgate_entries', name)`).Scan(&lacking)
	if err != nil || lacking == "" {
		return err
	}
	return fmt.Errorf("permission denied: the role needs %s on the table toolgate_entries", lacking)
}

// installedVersion returns 0 if the search path finds no tables of ours. They need
// not be in its first schema: one that is named after the role may be younger than they.
func installedVersion(ctx context.Context, conn *pgx.Conn) (version int, err error) {
	var exists bool
	err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_catalog.pg_tables
		WHERE schemaname = ANY (current_schemas(false)) AND tablename = 'toolgate_format')`).Scan(&exists)
	if err != nil || !exists {
		return 0, err
	}
	if err := conn.QueryRow(ctx, `SELECT version FROM toolgate_format`).Scan(&version); err != nil {
		return 0, err
	}
	return version, sqlstore.CheckVersion(version, len(migrations))
}
