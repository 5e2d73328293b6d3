package session

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/internal/durable"
)

// A disk is what appending needs of a file. Tests put a failing one in its place.
type disk interface {
	io.WriterAt
	Sync() error
	Truncate(size int64) error
}

// A wrapDisk may be nil, which stands for the file itself.
type wrapDisk func(*os.File) disk

// errUnsure marks a failure after which the file's content on disk is not known.
var errUnsure = errors.New("the disk may not hold what was written")

func (wrap wrapDisk) disk(f *os.File) disk {
	if wrap == nil {
		return f
	}
	return wrap(f)
}

func (wrap wrapDisk) sync(f *os.File) error {
	if err := wrap.disk(f).Sync(); err != nil {
		return fmt.Errorf("%w: %w", errUnsure, err)
	}
	return nil
}

// extend writes data at the end of a file of that size. After a failure the
// file is as it was.
func (wrap wrapDisk) extend(f *os.File, size int64, data []byte, sync bool) error {
	d := wrap.disk(f)
	_, err := d.WriteAt(data, size)
	if err == nil && sync {
		err = wrap.sync(f)
	}
	if err == nil {
		return nil
	}
	if undo := d.Truncate(size); undo != nil {
		err = fmt.Errorf("%w: %w", errUnsure, errors.Join(err, undo))
	}
	return &durable.WriteError{Path: f.Name(), Err: err}
}

// lineStart returns the offset that follows the last newline before end, or 0.
func lineStart(r io.ReaderAt, end, limit int64) (int64, error) {
	buf := make([]byte, 8<<10)
	for at := end; at > 0; {
		if end-at > limit {
			return 0, fmt.Errorf("%w: a line is longer than %d bytes", ErrDamaged, limit)
		}
		block := buf[:min(at, int64(len(buf)))]
		at -= int64(len(block))
		if _, err := r.ReadAt(block, at); err != nil {
			return 0, err
		}
		if i := bytes.LastIndexByte(block, '\n'); i >= 0 {
			return at + int64(i) + 1, nil
		}
	}
	return 0, nil
}

func readRange(r io.ReaderAt, from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	_, err := io.ReadFull(io.NewSectionReader(r, from, to-from), data)
	return data, err
}

// waitFor takes the operating system's lock, which dies with its process.
func waitFor(lock *flock.Flock, timeout time.Duration) (*flock.Flock, error) {
	if free, err := lock.TryLock(); free || err != nil {
		return lock, err
	}
	// Waiting in the kernel wakes at the release; polling would starve behind a busy writer.
	taken, abandoned := make(chan error), make(chan struct{})
	go func() {
		select {
		case taken <- lock.Lock():
		case <-abandoned:
			_ = lock.Unlock()
		}
	}()
	select {
	case err := <-taken:
		return lock, err
	case <-time.After(timeout):
		close(abandoned)
		return nil, fmt.Errorf("%s: %w, and did not release it in %s", lock.Path(), ErrLocked, timeout)
	}
}
