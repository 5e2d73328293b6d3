package gaitfiles

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/store"
)

const (
	lockWait  = 3 * time.Second
	lockRetry = 2 * time.Millisecond
	lockStale = 15 * time.Second
)

type lockFile struct {
	header
	PID       int       `json:"pid"`
	CreatedAt time.Time `json:"created_at"`
	// OSLock marks a lock whose holder also holds the system's lock.
	OSLock bool `json:"os_lock"`
}

// lock takes the system's lock, which a crash releases and which orders our own
// processes, and then Gait's, which is a file that must not exist.
func lock(ctx context.Context, path string) (unlock func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	system := flock.New(path + ".flock")
	if err = durable.MkdirAll(filepath.Dir(path)); err == nil {
		_, err = system.TryLockContext(ctx, lockRetry)
	}
	if err == nil {
		err = create(ctx, path+".lock")
	}
	if err != nil {
		_ = system.Close()
		return nil, fmt.Errorf("%w: lock %s: %w", store.ErrUnavailable, path, err)
	}
	return func() {
		_ = os.Remove(path + ".lock") // if it stays, it is marked as ours and so stale at once
		_ = system.Close()
	}, nil
}

func create(ctx context.Context, path string) error {
	for {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err == nil {
			held := lockFile{header{"gait.gate.rate_limit_lock", wire.SchemaVersion}, os.Getpid(), time.Now().UTC(), true}
			if err = errors.Join(json.NewEncoder(f).Encode(held), f.Close()); err != nil {
				_ = os.Remove(path)
			}
			return err
		}
		if !errors.Is(err, fs.ErrExist) {
			return err
		}
		if stale(path) && os.Remove(path) == nil {
			continue
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(lockRetry):
		}
	}
}

// stale must be called under the system's lock.
func stale(path string) bool {
	var held lockFile
	if text, err := os.ReadFile(path); err == nil && json.Unmarshal(text, &held) == nil && !held.CreatedAt.IsZero() {
		return held.OSLock || time.Since(held.CreatedAt) > lockStale
	}
	info, err := os.Stat(path)
	return err == nil && time.Since(info.ModTime()) > lockStale
}
