// Package sqlite keeps a [store.Store] in one file, which any number of
// processes on one machine may share. It needs no cgo.
//
// The file must be on a local disk: SQLite's write-ahead log does not work over
// a network file system. Updates take turns, and each is synced before it returns.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/sqlstore"
	"github.com/toolgate/toolgate/store"
)

// Open opens the store in the file at path, which it takes literally. It creates
// the file, for its owner alone, and any missing folders and tables. A file that
// another process keeps locked is no error here: calls fail until it is free.
func Open(ctx context.Context, path string, opts store.Options) (store.Store, error) {
	if strings.TrimSpace(path) == "" || path == ":memory:" {
		return nil, fmt.Errorf("%w: sqlite needs the path of a file; for a store in memory use memory: or store.NewMemory", store.ErrInvalid)
	}
	abs, err := filepath.Abs(path)
	if err == nil {
		err = create(abs)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: sqlite %s: %w", store.ErrUnavailable, path, err)
	}
	connector, err := driver.NewConnector(dataSource(abs))
	if err != nil {
		return nil, fmt.Errorf("%w: sqlite %s: %w", store.ErrInvalid, path, err)
	}
	opts = sqlstore.WithDefaults(opts)
	b := &backend{now: opts.Now, readers: sql.OpenDB(connector), writer: sql.OpenDB(connector), turn: make(chan struct{}, 1)}
	if b.now == nil {
		b.now = time.Now
	}
	readers := max(4, runtime.GOMAXPROCS(0))
	b.readers.SetMaxOpenConns(readers)
	b.readers.SetMaxIdleConns(readers)
	return sqlstore.Open(ctx, "sqlite "+path, b, opts.Timeout)
}

// creating keeps SQLite from a new file until we have closed it: closing any
// descriptor of a file drops all of the process's POSIX locks on it.
var creating sync.Mutex

// create makes the file, since SQLite would make it readable by everyone.
func create(path string) error {
	creating.Lock()
	defer creating.Unlock()
	switch info, err := os.Stat(path); {
	case err == nil && info.IsDir():
		return errors.New("is a folder, not a file")
	case err == nil && !info.Mode().IsRegular():
		return errors.New("is not a regular file")
	case err == nil:
		return nil
	}
	if err := durable.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600) // O_EXCL would not follow a link to a new file
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), durable.SyncDir(filepath.Dir(path)))
}

func dataSource(abs string) string {
	path := filepath.ToSlash(abs)
	if !strings.HasPrefix(path, "/") {
		path = "/" + path // a Windows drive
	}
	query := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {"synchronous(FULL)", "fullfsync(ON)", "secure_delete(ON)", "journal_size_limit(16777216)"},
	}
	return (&url.URL{Scheme: "file", Path: path, RawQuery: query.Encode()}).String()
}

type backend struct {
	now     func() time.Time
	readers *sql.DB
	writer  *sql.DB
	turn    chan struct{} // queues this process's writers, so that only one polls the file's lock
	// scrubDue says that the write-ahead log may hold arguments that were removed.
	scrubDue bool // guarded by turn

	scan, version *sql.Stmt // set by Migrate
}

func (b *backend) Close() error { return errors.Join(b.readers.Close(), b.writer.Close()) }

func (*backend) Transient(err error) bool {
	return isBusy(err) || errors.Is(err, context.DeadlineExceeded)
}

func isBusy(err error) bool {
	var e *driver.Error
	return errors.As(err, &e) && e.Code()&0xff == codes.SQLITE_BUSY
}

// whileBusy repeats op while another process holds the lock. SQLite's own
// handler ignores the context, and backs off so far that a waiter starves.
func whileBusy(ctx context.Context, op func() error) error {
	for {
		err := op()
		if !isBusy(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", err, ctx.Err())
		case <-time.After(200*time.Microsecond + rand.N(2*time.Millisecond)):
		}
	}
}

// write runs fn under the file's write lock, and rolls back unless fn commits.
// Nothing waits once the lock is held, so fn's statements need no context.
func (b *backend) write(ctx context.Context, fn func(*sql.Tx) error) error {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	var tx *sql.Tx
	err := whileBusy(ctx, func() (err error) {
		tx, err = b.writer.Begin()
		return err
	})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	return fn(tx)
}
