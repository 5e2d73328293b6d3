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
	// emptyLockStale is for a lock whose maker died before it could write to it.
	emptyLockStale = time.Second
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
		note, err := json.Marshal(lockFile{header{"gait.gate.rate_limit_lock", wire.SchemaVersion}, os.Getpid(), time.Now().UTC(), true})
		if err != nil {
			return err
		}
		err = durable.CreateLock(path, append(note, '\n'))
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
	if err != nil {
		return false
	}
	if info.Size() == 0 {
		return time.Since(info.ModTime()) > emptyLockStale
	}
	return time.Since(info.ModTime()) > lockStale
}
