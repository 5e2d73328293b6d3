//go:build linux || darwin

package session

import "syscall"

// A quickLock takes the lock of lockFile when it is free, through a descriptor
// that stays open. Opening the file for each write would cost more than the write.
type quickLock struct {
	fd   int
	open bool
}

func (q *quickLock) try(path string) bool {
	if !q.open {
		fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
		if q.fd, q.open = fd, err == nil; err != nil {
			return false
		}
	}
	if syscall.Flock(q.fd, syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return false
	}
	// If somebody has removed the file, other processes lock a new one.
	var info syscall.Stat_t
	if syscall.Fstat(q.fd, &info) != nil || info.Nlink == 0 {
		q.close()
		return false
	}
	return true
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
