package sqlite

import (
	"context"
	"database/sql"

	"github.com/toolgate/toolgate/internal/sqlstore"
)

// migrations[n] takes the tables from format version n to n+1. Only append.
var migrations = [...]string{`
	CREATE TABLE toolgate_format (version INTEGER NOT NULL) STRICT;
	INSERT INTO toolgate_format VALUES (0);
	CREATE TABLE toolgate_entries (key BLOB PRIMARY KEY, expires INTEGER, value BLOB NOT NULL) STRICT;
	CREATE INDEX toolgate_expiry ON toolgate_entries (expires) WHERE expires IS NOT NULL;`,
}

func (b *backend) Migrate(ctx context.Context) error {
	return whileBusy(ctx, func() error {
		version, err := installedVersion(b.readers)
		if err != nil {
			return err
		}
		if _, err := b.readers.Exec(`PRAGMA journal_mode = WAL`); err != nil {
			return err
		}
		if version < len(migrations) {
			if err := b.write(ctx, upgrade); err != nil {
				return err
			}
		}
		// SQLite opens a file that it cannot write, and says so only at the first write.
		if _, err := b.readers.Exec(`DELETE FROM toolgate_format WHERE false`); err != nil && !isBusy(err) {
			return err
		}
		if b.version, err = b.readers.Prepare(versionSQL); err != nil {
			return err
		}
		b.scan, err = b.readers.Prepare(scanSQL)
		return err
	})
}

func upgrade(tx *sql.Tx) error {
	version, err := installedVersion(tx) // another process may have come first
	if err != nil {
		return err
	}
	for _, step := range migrations[version:] {
		if _, err := tx.Exec(step); err != nil {
			return err
		}
	}
	if _, err := tx.Exec(`UPDATE toolgate_format SET version = ?`, len(migrations)); err != nil {
		return err
	}
	return tx.Commit()
}

type querier interface {
	QueryRow(query string, args ...any) *sql.Row
}

// installedVersion returns 0 for a file without our tables.
func installedVersion(q querier) (int, error) {
	var exists bool
	err := q.QueryRow(`SELECT count(*) FROM sqlite_schema WHERE name = 'toolgate_format'`).Scan(&exists)
	if err != nil || !exists {
		return 0, err
	}
	return formatVersion(q.QueryRow(versionSQL))
}

const versionSQL = `SELECT version FROM toolgate_format`

func formatVersion(row *sql.Row) (version int, err error) {
	if err := row.Scan(&version); err != nil {
		return 0, err
	}
	return version, sqlstore.CheckVersion(version, len(migrations))
}
