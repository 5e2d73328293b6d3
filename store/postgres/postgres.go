// Package postgres keeps a [store.Store] in PostgreSQL, for replicas on any
// number of machines.
//
// The store is two tables, toolgate_entries and toolgate_format, wherever the
// search path finds them, or else in its first schema. Updates of different keys run side by side, and the
// server's clock decides expiry.
package postgres

import (
	"context"
	"fmt"

	"github.com/toolgate/toolgate/internal/pgpool"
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
	opts = sqlstore.WithDefaults(opts)
	pool, err := pgpool.New(ctx, url, opts.Timeout)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", store.ErrInvalid, err)
	}
	return sqlstore.Open(ctx, pool.Name, &backend{pool, opts}, opts.Timeout)
}

type backend struct {
	pool *pgpool.Pool
	opts store.Options
}

func (b *backend) Close() error { return b.pool.Close() }

func (*backend) Transient(err error) bool { return pgpool.Transient(err) }
