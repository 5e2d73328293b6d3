package durable

import (
	"errors"
	"io/fs"
	"os"
)

// CreateLock makes a lock file, or fails with [fs.ErrExist]. It links the file into
// place, so that no crash leaves it without its note. The caller must hold a lock
// of the operating system's that keeps others from calling it for the same path.
func CreateLock(path string, note []byte) error {
	draft := path + ".new"
	defer os.Remove(draft)
	err := createFile(draft, note)
	if errors.Is(err, fs.ErrExist) && os.Remove(draft) == nil {
		err = createFile(draft, note)
	}
	if err != nil {
		return err
	}
	if err := os.Link(draft, path); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return createFile(path, note) // the file system has no links
}

func createFile(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
