// Package filecache keeps a parsed file, and reads it again when it changes.
package filecache

import (
	"io/fs"
	"os"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
)

// settle is the coarsest tick of a file's time. A file younger than this could
// change again with the same time and size, so it is not trusted to stay as it is.
const settle = 2 * time.Second

// A Cache holds one file's parsed content. The zero value is ready, and safe
// for concurrent use.
type Cache[T any] struct {
	last atomic.Pointer[version[T]]
}

type version[T any] struct {
	info  fs.FileInfo
	value T
}

// Load returns the file's present content, at the cost of one stat if it has not changed.
func (c *Cache[T]) Load(path string, parse func([]byte) (T, error)) (value T, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return value, err
	}
	if v := c.last.Load(); v != nil && os.SameFile(v.info, info) && v.info.Size() == info.Size() && v.info.ModTime().Equal(info.ModTime()) {
		return v.value, nil
	}
	settled := time.Since(info.ModTime()).Abs() > settle
	if value, err = textfile.Load(path, canon.DefaultMaxBytes, parse); err == nil && settled {
		c.last.Store(&version[T]{info, value})
	}
	return value, err
}
