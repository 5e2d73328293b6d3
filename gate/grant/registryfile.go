package grant

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// AddToRegistry is [Registry.Add] on the file at path, which it creates or
// replaces atomically. It holds a lock on path + ".flock", so that approvers who
// run at once do not lose each other's entries.
func AddToRegistry(ctx context.Context, path string, entry []byte) error {
	lock := flock.New(path + ".flock")
	defer lock.Close()
	err := durable.MkdirAll(filepath.Dir(path))
	if err == nil {
		_, err = lock.TryLockContext(ctx, 2*time.Millisecond)
	}
	if err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	registry, err := LoadRegistry(path)
	if err == nil {
		err = registry.Add(entry)
	}
	if err != nil {
		return err
	}
	text, err := registry.Bytes()
	if err != nil {
		return err
	}
	if len(text) > canon.DefaultMaxBytes {
		return fmt.Errorf("%s could not be read back: %w", path, rfc8785.TooLarge(canon.DefaultMaxBytes))
	}
	return durable.WriteFile(path, text)
}
