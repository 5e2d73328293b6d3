// Package postgres keeps evidence in PostgreSQL, for replicas on any number of machines.
//
// Give a [DB] to a Guard as its Recorder. Guards only insert, and never wait for
// each other. Whoever seals or checkpoints first numbers the rows that have been
// committed, which makes them one call log, with the same lines as a folder's.
//
// The tables are made on first use, wherever the search path finds them, or else in
// its first schema. Their names start with toolgate_.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/pgpool"
	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

// Options configures a [DB]. The zero value works.
type Options struct {
	// Timeout bounds each connection and each commit of records: five seconds unless given.
	Timeout time.Duration
}

// A DB is the evidence in one database. It is safe for concurrent use.
type DB struct {
	// pool is for all but recording, whose connection no search or seal can take.
	pool      *pgpool.Pool
	recording *pgpool.Pool
	// readOnly is for reading where no server of the URL lets the role write.
	readOnly *pgpool.Pool
	timeout  time.Duration
	// segmentBytes is the size at which a segment of the call log is closed.
	segmentBytes int64
	// ready says that the tables have been found or made.
	ready atomic.Bool
	// cannotRecord is why the role may not record, if Open found that out.
	cannotRecord error

	// writer tells this DB's calls from those of every other, and calls numbers them.
	writer string
	calls  atomic.Int64
	queue  queue

	closed    atomic.Bool
	closeOnce func() error
}

// Open opens the evidence at a postgres:// or postgresql:// URL, which may hold the
// parameters of pgx and the server's settings, and creates any missing tables.
//
// A server that is down is no error here: calls are refused until it is up. What
// waiting cannot mend is an error, such as a refused password. No error holds the password.
func Open(ctx context.Context, url string, opts Options) (*DB, error) {
	if opts.Timeout <= 0 {
		opts.Timeout = store.DefaultTimeout
	}
	db := &DB{timeout: opts.Timeout, segmentBytes: defaultSegmentBytes, writer: strings.ToLower(rand.Text())}
	if err := db.makePools(ctx, strings.TrimSpace(url)); err != nil {
		return nil, fmt.Errorf("evidence: %w", err)
	}

	limited, cancel := context.WithTimeout(ctx, db.timeout)
	defer cancel()
	err := db.recording.WithConn(limited, new(true), func(conn *pgx.Conn) error {
		if err := db.setUp(limited, conn); err != nil {
			return err
		}
		return db.noteRights(limited, conn)
	})
	if err != nil && (ctx.Err() != nil || !pgpool.Transient(err)) {
		return nil, errors.Join(db.explain(ctx, err), db.closePools())
	}
	db.queue.start(db.insert)
	db.closeOnce = sync.OnceValue(db.close)
	return db, nil
}

// makePools connects to nothing yet.
func (db *DB) makePools(ctx context.Context, url string) (err error) {
	db.pool, err = pgpool.New(ctx, url, db.timeout)
	if err != nil {
		return err
	}
	db.recording, err = db.pool.Another(ctx, pgpool.ReadWrite)
	if err != nil {
		return errors.Join(err, db.pool.Close())
	}
	db.readOnly, err = db.pool.Another(ctx, pgpool.AnyAccess)
	if err != nil {
		return errors.Join(err, db.pool.Close(), db.recording.Close())
	}
	return nil
}

func (db *DB) closePools() error {
	return errors.Join(db.recording.Close(), db.pool.Close(), db.readOnly.Close())
}

// String names the server and the database, and never the password.
func (db *DB) String() string { return db.pool.Name }

// Close makes a last try at the endings that an outage held back, and its error
// tells of those that are lost. Close the Guards first.
func (db *DB) Close() error { return db.closeOnce() }

func (db *DB) close() error {
	err := db.queue.close()
	db.closed.Store(true)
	return errors.Join(err, db.closePools())
}

// withConn runs op on a database that has the tables. If the connection turns out
// to be dead, op runs once more on a new one, so it must be safe to repeat.
func (db *DB) withConn(ctx context.Context, op func(*pgx.Conn) error) error {
	return db.withConnOf(ctx, db.pool, op)
}

// withReader is withConn for an op that a standby or a read-only role can do too.
func (db *DB) withReader(ctx context.Context, op func(*pgx.Conn) error) error {
	err := db.withConn(ctx, op)
	if errors.Is(err, errReadOnly) {
		return db.withConnOf(ctx, db.readOnly, op)
	}
	return err
}

func (db *DB) withConnOf(ctx context.Context, pool *pgpool.Pool, op func(*pgx.Conn) error) error {
	if db.closed.Load() {
		return errClosed
	}
	err := pool.WithConn(ctx, new(true), func(conn *pgx.Conn) error {
		if err := db.setUp(ctx, conn); err != nil {
			return err
		}
		return op(conn)
	})
	if errors.Is(err, sqlstore.ErrNoTables) {
		db.ready.Store(false)
	}
	return db.explain(ctx, err)
}

var (
	errClosed   = fmt.Errorf("the evidence database: %w", fs.ErrClosed)
	errReadOnly = errors.New("the server is a standby, or the role's transactions are read-only")
)

// explain turns a fault of the database into [evidence.ErrUnavailable], and leaves
// other errors as they are. The driver's error stays text, since its fields may
// hold the password.
func (db *DB) explain(ctx context.Context, err error) error {
	if err == nil || !pgpool.IsDriverError(err) {
		return err
	}
	if ctx.Err() != nil {
		return fmt.Errorf("%w: %s: %w", evidence.ErrUnavailable, db, context.Cause(ctx))
	}
	if errors.Is(err, pgconn.ErrReadOnlyConnection) {
		return fmt.Errorf("%w: %s: %w: %s", evidence.ErrUnavailable, db, errReadOnly, err.Error())
	}
	return fmt.Errorf("%w: %s: %s", evidence.ErrUnavailable, db, err.Error())
}
