package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

const (
	scanSQL = `SELECT key, value, expires FROM toolgate_entries
		WHERE key >= ? AND key < ? AND (expires IS NULL OR expires > ?) ORDER BY key`
	deleteSQL = `DELETE FROM toolgate_entries WHERE key = ?`
	sweepSQL  = `DELETE FROM toolgate_entries WHERE rowid IN
		(SELECT rowid FROM toolgate_entries WHERE expires <= ? LIMIT ?) RETURNING key`
)

// keysPerRead is well under SQLite's limit on a statement's parameters.
const keysPerRead = 500

// getSQL reads so many keys. Its first parameter is the time.
func getSQL(keys int) string {
	return `SELECT key, value, expires FROM toolgate_entries
		WHERE (expires IS NULL OR expires > ?) AND key IN (?` + strings.Repeat(", ?", keys-1) + `)`
}

// putSQL writes so many rows.
func putSQL(rows int) string {
	return `INSERT INTO toolgate_entries (key, value, expires) VALUES (?, ?, ?)` + strings.Repeat(", (?, ?, ?)", rows-1) +
		` ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires = excluded.expires`
}

func (b *backend) Range(ctx context.Context, from, to string, limit int) ([]store.Entry, error) {
	var found sqlstore.Snapshot
	err := whileBusy(ctx, func() (err error) {
		if found, err = b.readRange(ctx, from, to, limit); err != nil {
			return err
		}
		// A version only rises, so one that we know now held during the read.
		_, err = formatVersion(b.version.QueryRow())
		return err
	})
	return found.Entries, err
}

// readRange applies the limit itself: SQLite finds each row only when asked.
func (b *backend) readRange(ctx context.Context, from, to string, limit int) (sqlstore.Snapshot, error) {
	found := sqlstore.Snapshot{Now: b.now().UnixMicro()}
	// A read waits for no lock, and a context would cost it two goroutines.
	rows, err := b.scan.Query([]byte(from), []byte(to), found.Now)
	if err != nil {
		return found, err
	}
	err = collect(ctx, rows, &found, limit)
	return found, err
}

// collect adds rows to a snapshot until it has limit entries, if that is not 0, and closes them.
func collect(ctx context.Context, rows *sql.Rows, found *sqlstore.Snapshot, limit int) error {
	defer rows.Close()
	for (limit == 0 || len(found.Entries) < limit) && rows.Next() {
		var (
			key, value []byte
			expires    sql.NullInt64
		)
		if err := cmp.Or(ctx.Err(), rows.Scan(&key, &value, &expires)); err != nil {
			return err
		}
		found.Add(key, value, expires)
	}
	return rows.Err()
}

func (b *backend) Update(ctx context.Context, keys []string, decide sqlstore.Decide) error {
	return b.write(ctx, func(tx *sql.Tx) error {
		if _, err := formatVersion(tx.QueryRow(versionSQL)); err != nil {
			return err
		}
		found, err := readKeys(ctx, tx, keys, b.now().UnixMicro())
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

func readKeys(ctx context.Context, tx *sql.Tx, keys []string, now int64) (sqlstore.Snapshot, error) {
	found := sqlstore.Snapshot{Now: now}
	for some := range slices.Chunk(keys, keysPerRead) {
		args := []any{now}
		for _, key := range some {
			args = append(args, []byte(key))
		}
		rows, err := tx.Query(getSQL(len(some)), args...)
		if err != nil {
			return found, err
		}
		if err := collect(ctx, rows, &found, 0); err != nil {
			return found, err
		}
	}
	return found, nil
}

func writeChanges(tx *sql.Tx, changes []store.Change, now int64) error {
	for _, c := range changes {
		if !c.Delete {
			continue
		}
		if _, err := tx.Exec(deleteSQL, []byte(c.Key)); err != nil {
			return err
		}
	}
	for _, values := range sqlstore.Puts(changes, now) {
		if _, err := tx.Exec(putSQL(len(values)/sqlstore.PutColumns), values...); err != nil {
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
