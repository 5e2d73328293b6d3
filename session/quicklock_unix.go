//go:build linux || darwin

package session

import (
	"os"
	"syscall"

	"github.com/gofrs/flock"
)

// lock is on the folder of segments itself. A file could be removed while it is
// locked, and each write would have to check for that.
func (f folder) lock() *flock.Flock { return flock.New(f.calls(), flock.SetFlag(os.O_RDONLY)) }

// A quickLock takes a folder's lock when it is free, through a descriptor that
// stays open. Opening one for each write would cost more than the write.
type quickLock struct {
	fd   int
	open bool
}

func (q *quickLock) try(f folder) bool {
	if !q.open {
		fd, err := syscall.Open(f.calls(), syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
		if q.fd, q.open = fd, err == nil; err != nil {
			return false
		}
	}
	return syscall.Flock(q.fd, syscall.LOCK_EX|syscall.LOCK_NB) == nil
}

func (q *quickLock) unlock() {
	if syscall.Flock(q.fd, syscall.LOCK_UN) != nil {
		q.close()
	}
}

func (q *quickLock) close() {
	if q.open {
		q.open = false
		_ = syscall.Close(q.fd)
	}
}

// untouched reports whether the segment is just as this process left it, and if
// byName is set, whether its name still leads to it.
func (t *tail) untouched(byName bool) bool {
	var now syscall.Stat_t
	var err error
	if byName {
		err = syscall.Stat(t.file.Name(), &now)
	} else {
		err = syscall.Fstat(int(t.file.Fd()), &now)
	}
	was, known := t.identity.Sys().(*syscall.Stat_t)
	return err == nil && known && now.Dev == was.Dev && now.Ino == was.Ino && now.Nlink > 0 && now.Size == t.size
}
