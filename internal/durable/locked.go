package durable

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// Locked runs fn while no other process is in Locked for the same path. The lock
// is the file path.lock, and it waits 30 seconds for it.
func Locked(path string, fn func() error) error {
	if err := MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, 5*time.Millisecond); err != nil {
		return fmt.Errorf("locking %s: %w", lock.Path(), err)
	}
	return errors.Join(fn(), lock.Unlock())
}
