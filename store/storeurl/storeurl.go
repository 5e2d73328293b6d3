// Package storeurl opens the [store.Store] that a URL names. It links SQLite
// and the PostgreSQL driver, which package store does not.
package storeurl

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/postgres"
	"github.com/toolgate/toolgate/store/sqlite"
)

const choices = "use memory:, sqlite:PATH or postgres://USER:PASSWORD@HOST/DATABASE"

// Open opens one of:
//
//	memory:                        a new, empty store in this process
//	sqlite:PATH, sqlite://PATH     a file; PATH is literal, with no escapes or parameters
//	postgres://…, postgresql://…   a database, as in [postgres.Open]
//
// Anything else is a [store.ErrInvalid]. So is an empty URL: a setting that is
// missing must not leave each replica counting alone.
func Open(ctx context.Context, url string, opts store.Options) (store.Store, error) {
	url = strings.TrimSpace(url)
	scheme, rest, hasScheme := strings.Cut(url, ":")
	switch scheme = strings.ToLower(scheme); {
	case scheme == "memory" && (rest == "" || rest == "//"):
		return store.NewMemory(opts), nil
	case scheme == "memory":
		return nil, fmt.Errorf("%w: nothing may follow memory: in a URL", store.ErrInvalid)
	case scheme == "sqlite":
		return sqlite.Open(ctx, filePath(rest), opts)
	case scheme == "postgres" || scheme == "postgresql":
		return postgres.Open(ctx, url, opts)
	case hasScheme && strings.HasPrefix(rest, "//") && strings.Trim(scheme, "abcdefghijklmnopqrstuvwxyz0123456789+") == "":
		return nil, fmt.Errorf("%w: unknown URL scheme %.32q; %s", store.ErrInvalid, scheme, choices)
	default: // not repeated, since it may hold a password
		return nil, fmt.Errorf("%w: not a store URL; %s", store.ErrInvalid, choices)
	}
}

func filePath(rest string) string {
	path := strings.TrimPrefix(rest, "//")
	if drive := strings.TrimPrefix(path, "/"); filepath.VolumeName(drive) != "" {
		return drive // sqlite:///C:/state.db, on Windows
	}
	return path
}
