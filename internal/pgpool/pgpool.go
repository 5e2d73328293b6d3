// Package pgpool holds connections to PostgreSQL for the store and for evidence.
// It outlasts restarts and failovers, and keeps passwords out of errors.
package pgpool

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
)

// A Pool holds connections to one database.
type Pool struct {
	// Name is what errors call the database.
	Name string

	pool    *pgxpool.Pool
	timeout time.Duration
}

// New returns a pool for a postgres:// or postgresql:// URL. It connects on first use.
func New(ctx context.Context, url string, timeout time.Duration) (*Pool, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("postgres URL: %w", err)
	}
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = timeout // the pool dials on after a caller gives up
	}
	// A standby's reads are stale, whatever target_session_attrs asks for.
	conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	// WithConn finds a dead connection itself. One that dies in the pool's ping
	// would keep its place for 15 seconds.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, fmt.Errorf("postgres URL: %w", err)
	}
	name := fmt.Sprintf("postgres %s:%d/%s", conn.Host, conn.Port, conn.Database)
	return &Pool{Name: name, pool: pool, timeout: timeout}, nil
}

// An Access says which servers a pool accepts.
type Access int

const (
	// ReadWrite accepts only a server where the role can write, as [New] does.
	ReadWrite Access = iota
	// AnyAccess accepts a standby too, whose reads may be stale.
	AnyAccess
)

// Another returns a pool for the same URL, with connections of its own.
func (p *Pool) Another(ctx context.Context, access Access) (*Pool, error) {
	config := p.pool.Config() // a copy
	config.MinConns = 0
	config.MinIdleConns = 0
	if access == AnyAccess {
		config.ConnConfig.ValidateConnect = nil
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	return &Pool{Name: p.Name, pool: pool, timeout: p.timeout}, nil
}

// Close does not wait out pgx's long farewell to a server that is silent.
func (p *Pool) Close() error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.pool.Close()
	}()
	select {
	case <-done:
	case <-time.After(p.timeout):
	}
	return nil
}

// Transient reports whether an error may pass by itself.
func Transient(err error) bool {
	if state := SQLState(err); state != "" {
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

// SQLState returns the server's code for an error, or "" if it is not the server's.
func SQLState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// A lostConnection is an error after which the connection was found closed.
type lostConnection struct{ error }

func (l lostConnection) Unwrap() error { return l.error }

// WithConn runs op on a pooled connection. A restart of the server leaves the
// whole pool dead, so op gets a second, new one if repeatable still allows it.
func (p *Pool) WithConn(ctx context.Context, repeatable *bool, op func(*pgx.Conn) error) error {
	err := p.attempt(ctx, op)
	if errors.As(err, new(lostConnection)) && ctx.Err() == nil && *repeatable {
		err = p.attempt(ctx, op)
	}
	return explain(err)
}

func (p *Pool) attempt(ctx context.Context, op func(*pgx.Conn) error) error {
	pooled, err := p.pool.Acquire(ctx)
	if err != nil {
		return failedConnect{err}
	}
	defer p.release(ctx, pooled)
	err = op(pooled.Conn())
	if err != nil && pooled.Conn().IsClosed() {
		return lostConnection{err}
	}
	return err
}

// release gives a connection back. One that broke or ran out of time discredits
// the others too, as after a failover that closed none of them.
func (p *Pool) release(ctx context.Context, pooled *pgxpool.Conn) {
	Rollback(ctx, pooled.Conn())
	if !pooled.Conn().IsClosed() {
		pooled.Release()
		return
	}
	// pgx is closing it, which with a silent server takes 15 seconds. Out of the
	// pool, it keeps no new connection waiting.
	pooled.Hijack()
	if !errors.Is(ctx.Err(), context.Canceled) {
		p.pool.Reset()
	}
}

func explain(err error) error {
	switch SQLState(err) {
	case "42P01": // undefined_table
		return fmt.Errorf("%w: %w", sqlstore.ErrNoTables, err)
	case "42P05", "26000": // a prepared statement is another client's, or is gone
		return fmt.Errorf("%w; behind a pooler in transaction mode, add default_query_exec_mode=exec to the URL", err)
	}
	return err
}

// Rollback ends any open transaction. If that fails the pool drops the
// connection, which ends it too.
func Rollback(ctx context.Context, conn *pgx.Conn) {
	if !conn.IsClosed() && conn.PgConn().TxStatus() != 'I' {
		_, _ = conn.Exec(ctx, `ROLLBACK`)
	}
}

// Begin starts a batch with a transaction that the server's defaults cannot
// weaken, and whose locks a client that vanishes cannot keep.
func (p *Pool) Begin() *pgx.Batch {
	batch := new(pgx.Batch)
	batch.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`) // each statement sees what the last lock holder wrote
	batch.Queue(`SELECT set_config('lock_timeout', $1, true), set_config('idle_in_transaction_session_timeout', $1, true),
		set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`,
		fmt.Sprint(min(p.timeout, 24*time.Hour).Milliseconds()+1000)) // later than the client's own limit
	return batch
}

// A failedConnect is an error that kept op from getting a connection.
type failedConnect struct{ error }

func (f failedConnect) Unwrap() error { return f.error }

// IsDriverError reports whether an error of [Pool.WithConn] came from the
// connection or the server, and not from op's own work.
func IsDriverError(err error) bool {
	_, failed := errors.AsType[failedConnect](err)
	_, lost := errors.AsType[lostConnection](err)
	return failed || lost || SQLState(err) != ""
}
