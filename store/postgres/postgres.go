// Package postgres keeps a [store.Store] in PostgreSQL, for replicas on any
// number of machines.
//
// The store is two tables, toolgate_entries and toolgate_format, wherever the
// search path finds them, or else in its first schema. Updates of different keys run side by side, and the
// server's clock decides expiry.
package postgres

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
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
// A server that is down is no error here: calls fail until it is up. What
// waiting cannot mend is an error: a refused password, database or setting, a role
// that cannot make or change the tables, or TLS that is demanded and cannot be had.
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
	// withConn finds a dead connection itself. One that dies in the pool's ping
	// would keep its place for 15 seconds.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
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
	if state := sqlState(err); state != "" {
		// SQLSTATEs of the connection, a read-only session, a rollback, resources,
		// a lock, an operator's doing, and faults of the server's own.
		passing := []string{"08", "25", "40", "53", "55000", "55P03", "57", "58", "XX"}
		return slices.ContainsFunc(passing, func(start string) bool { return strings.HasPrefix(state, start) })
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return false
	}
	_, network := errors.AsType[net.Error](err)
	_, lost := errors.AsType[lostConnection](err)
	outages := []error{io.EOF, io.ErrUnexpectedEOF, pgconn.ErrConnClosed, pgconn.ErrReadOnlyConnection}
	return network || lost || slices.ContainsFunc(outages, func(outage error) bool { return errors.Is(err, outage) })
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
	err := b.attempt(ctx, op)
	if errors.As(err, new(lostConnection)) && ctx.Err() == nil && *repeatable {
		err = b.attempt(ctx, op)
	}
	return explain(err)
}

func (b *backend) attempt(ctx context.Context, op func(*pgx.Conn) error) error {
	pooled, err := b.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer b.release(ctx, pooled)
	err = op(pooled.Conn())
	if err != nil && pooled.Conn().IsClosed() {
		return lostConnection{err}
	}
	return err
}

// release gives a connection back. One that broke or ran out of time discredits
// the others too, as after a failover that closed none of them.
func (b *backend) release(ctx context.Context, pooled *pgxpool.Conn) {
	rollback(ctx, pooled.Conn())
	if !pooled.Conn().IsClosed() {
		pooled.Release()
		return
	}
	// pgx is closing it, which with a silent server takes 15 seconds. Out of the
	// pool, it keeps no new connection waiting.
	pooled.Hijack()
	if !errors.Is(ctx.Err(), context.Canceled) {
		b.pool.Reset()
	}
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
