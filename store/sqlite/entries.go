package sqlite

import (
	"context"
	"database/sql"
	"errors"

	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

const (
	scanSQL = `SELECT key, value, expires FROM toolgate_entries
		WHERE key >= ? AND key < ? AND (expires IS NULL OR expires > ?) ORDER BY key`
	getSQL = `SELECT value, expires FROM toolgate_entries WHERE key = ? AND (expires IS NULL OR expires > ?)`
	putSQL = `INSERT INTO toolgate_entries (key, value, expires) VALUES (?, ?, ?)
		ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires = excluded.expires`
	deleteSQL = `DELETE FROM toolgate_entries WHERE key = ?`
	sweepSQL  = `DELETE FROM toolgate_entries WHERE rowid IN
		(SELECT rowid FROM toolgate_entries WHERE expires <= ? LIMIT ?) RETURNING key`
)

func (b *backend) Range(ctx context.Context, from, to string, limit int) ([]store.Entry, error) {
	var found sqlstore.Snapshot
	err := whileBusy(ctx, func() (err error) {
		if found, err = b.readRange(ctx, from, to, limit); err != nil {
			return err
		}
		// A version only rises, so one that we know now held during the read.
		_, err = formatVersion(b.version.QueryRowContext(ctx))
		return err
	})
	return found.Entries, err
}

// readRange applies the limit itself: SQLite finds each row only when asked.
func (b *backend) readRange(ctx context.Context, from, to string, limit int) (sqlstore.Snapshot, error) {
	found := sqlstore.Snapshot{Now: b.now().UnixMicro()}
	rows, err := b.scan.QueryContext(ctx, []byte(from), []byte(to), found.Now)
	if err != nil {
		return found, err
	}
	defer rows.Close()
	for (limit == 0 || len(found.Entries) < limit) && rows.Next() {
		var (
			key, value []byte
			expires    sql.NullInt64
		)
		if err := rows.Scan(&key, &value, &expires); err != nil {
			return found, err
		}
		found.Add(key, value, expires)
	}
	return found, rows.Err()
}

func (b *backend) Update(ctx context.Context, keys []string, decide sqlstore.Decide) error {
	return b.write(ctx, func(tx *sql.Tx) error {
		if _, err := formatVersion(tx.QueryRow(versionSQL)); err != nil {
			return err
		}
		found, err := readKeys(tx, keys, b.now().UnixMicro())
		if err != nil {
			return err
		}
		changes, err := decide(found)
		if err != nil || len(changes) == 0 {
			return err
		}
		if err := writeChanges(tx, changes, found.Now); err != nil {
			return err
		}
		swept, err := sweep(tx, found.Now, sqlstore.SweepLimit(changes))
		if err != nil {
			return err
		}
		if err := tx.Commit(); err != nil {
			return sqlstore.Unconfirmed{Err: err} // a failed sync may still have reached the disk
		}
		if b.scrubDue || removesArguments(changes, swept) {
			b.scrubDue = !b.scrubLog(ctx)
		}
		return nil
	})
}

func readKeys(tx *sql.Tx, keys []string, now int64) (sqlstore.Snapshot, error) {
	found := sqlstore.Snapshot{Now: now}
	get, err := tx.Prepare(getSQL)
	if err != nil {
		return found, err
	}
	defer get.Close()
	for _, key := range keys {
		var (
			value   []byte
			expires sql.NullInt64
		)
		switch err := get.QueryRow([]byte(key), now).Scan(&value, &expires); {
		case err == nil:
			found.Add([]byte(key), value, expires)
		case !errors.Is(err, sql.ErrNoRows):
			return found, err
		}
	}
	return found, nil
}

func writeChanges(tx *sql.Tx, changes []store.Change, now int64) error {
	put, err := tx.Prepare(putSQL)
	if err != nil {
		return err
	}
	defer put.Close()
	for _, c := range changes {
		if c.Delete {
			_, err = tx.Exec(deleteSQL, []byte(c.Key))
		} else {
			_, err = put.Exec([]byte(c.Key), c.Value, sqlstore.Expiry(now, c.TTL))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sweep removes entries that have expired, and returns their keys.
func sweep(tx *sql.Tx, now int64, limit int) (keys []string, err error) {
	rows, err := tx.Query(sweepSQL, now, limit)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var key string
		if err := rows.Scan(&key); err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, rows.Err()
}
