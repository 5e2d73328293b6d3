// Package postgres keeps a [store.Store] in PostgreSQL, for replicas on any
// number of machines.
//
// The store is two tables, toolgate_entries and toolgate_format, in the first
// schema of the search path. Updates of different keys run side by side, and the
// server's clock decides expiry.
package postgres

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

// Open opens the store at a postgres:// or postgresql:// URL, which may hold the
// parameters of pgx and the server's settings, and creates any missing tables.
//
// A server that is down is no error here: calls fail until it is up. A server
// that refuses the password, the database or the tables' creation is an error,
// and so is a certificate that sslmode=verify-full does not trust.
// No error holds the password.
func Open(ctx context.Context, url string, opts store.Options) (store.Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("%w: postgres URL: %w", store.ErrInvalid, err)
	}
	opts = sqlstore.WithDefaults(opts)
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = opts.Timeout // the pool dials on after a caller gives up
	}
	// A standby's reads are stale, whatever target_session_attrs asks for.
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, fmt.Errorf("%w: postgres URL: %w", store.ErrInvalid, err)
	}
	name := fmt.Sprintf("postgres %s:%d/%s", conn.Host, conn.Port, conn.Database)
	return sqlstore.Open(ctx, name, &backend{pool, opts}, opts.Timeout)
}

type backend struct {
	pool *pgxpool.Pool
	opts store.Options
}

// Close does not wait out pgx's long farewell to a server that is silent.
func (b *backend) Close() error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.pool.Close()
	}()
	select {
	case <-done:
	case <-time.After(b.opts.Timeout):
	}
	return nil
}

func (*backend) Transient(err error) bool {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return false
	}
	// Classes of SQLSTATE: the login, the database, the schema, privileges and names.
	lasting := []string{"28", "3D", "3F", "42"}
	return !slices.ContainsFunc(lasting, func(class string) bool { return strings.HasPrefix(sqlState(err), class) })
}

func sqlState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// A lostConnection is an error after which the connection was found closed.
type lostConnection struct{ error }

func (l lostConnection) Unwrap() error { return l.error }

// withConn runs op on a pooled connection. A restart of the server leaves the
// whole pool dead, so op gets a second, new one if repeatable still allows it.
func (b *backend) withConn(ctx context.Context, repeatable *bool, op func(*pgx.Conn) error) error {
	attempt := func(pooled *pgxpool.Conn) error {
		conn := pooled.Conn()
		defer rollback(ctx, conn)
		err := op(conn)
		if err != nil && conn.IsClosed() {
			return lostConnection{err}
		}
		return err
	}
	err := b.pool.AcquireFunc(ctx, attempt)
	if errors.As(err, new(lostConnection)) && ctx.Err() == nil {
		b.pool.Reset()
		if *repeatable {
			err = b.pool.AcquireFunc(ctx, attempt)
		}
	}
	return explain(err)
}

func explain(err error) error {
	switch sqlState(err) {
	case "42P01": // undefined_table
		return fmt.Errorf("%w: %w", sqlstore.ErrNoTables, err)
	case "42P05", "26000": // a prepared statement is another client's, or is gone
		return fmt.Errorf("%w; behind a pooler in transaction mode, add default_query_exec_mode=exec to the URL", err)
	}
	return err
}

// rollback ends any open transaction. If that fails the pool drops the
// connection, which ends it too.
func rollback(ctx context.Context, conn *pgx.Conn) {
	if !conn.IsClosed() && conn.PgConn().TxStatus() != 'I' {
		_, _ = conn.Exec(ctx, `ROLLBACK`)
	}
}

// begin starts a batch with a transaction that the server's defaults cannot
// weaken, and whose locks a client that vanishes cannot keep.
func (b *backend) begin() *pgx.Batch {
	batch := new(pgx.Batch)
	batch.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`) // each statement sees what the last lock holder wrote
	batch.Queue(`SELECT set_config('lock_timeout', $1, true), set_config('idle_in_transaction_session_timeout', $1, true),
		set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`,
		fmt.Sprint(min(b.opts.Timeout, 24*time.Hour).Milliseconds()+1000)) // later than the client's own limit
	return batch
}
