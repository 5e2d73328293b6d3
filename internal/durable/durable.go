// Package durable writes files so that a crash leaves the old content or the
// new, never a part. Files get mode 0600 and missing folders 0750.
package durable

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// A WriteError is a failure of the disk, as opposed to one of the content.
type WriteError struct {
	Path string
	Err  error
}

// Error names the file and the cause.
func (e *WriteError) Error() string { return fmt.Sprintf("write %s: %v", e.Path, e.Err) }

// Unwrap returns the cause.
func (e *WriteError) Unwrap() error { return e.Err }

// WriteFile replaces the file at path with data.
func WriteFile(path string, data []byte) error {
	return Write(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Write replaces the file at path with what fill writes. It returns once the
// content and the name are on disk. An error from fill leaves the old file. It
// refuses to replace evidence, with an error that matches [fs.ErrExist].
func Write(path string, fill func(io.Writer) error) (err error) {
	dir := filepath.Dir(path)
	if err := cmp.Or(replaceable(path), MkdirAll(dir)); err != nil {
		return &WriteError{path, err}
	}
	tmp, err := os.CreateTemp(dir, ".toolgate-*.tmp")
	if err != nil {
		return &WriteError{path, err}
	}
	defer func() {
		if err != nil {
			_ = tmp.Close()
			_ = os.Remove(tmp.Name())
		}
	}()
	w := bufio.NewWriter(tmp)
	fillErr := fill(w)
	// A buffered writer repeats its first error, which tells the two kinds apart.
	if err := w.Flush(); err != nil {
		return &WriteError{path, err}
	}
	if fillErr != nil {
		return fillErr
	}
	if err := commit(tmp, path); err != nil {
		return &WriteError{path, err}
	}
	return nil
}

// replaceable keeps a rename from putting a file in the place of a device or a
// pipe, such as /dev/null, or of a link to our own output, such as /dev/stdout.
func replaceable(path string) error {
	info, err := os.Lstat(path)
	if err != nil || info.Mode().IsRegular() || info.IsDir() {
		return nil
	}
	if info, err = os.Stat(path); err != nil {
		return nil
	}
	isOutput := func(f *os.File) bool {
		output, err := f.Stat()
		return err == nil && os.SameFile(info, output)
	}
	if !info.Mode().IsRegular() && !info.IsDir() || isOutput(os.Stdout) || isOutput(os.Stderr) {
		return fmt.Errorf("%w as a device, a pipe or a stream; name a regular file", fs.ErrExist)
	}
	return nil
}

func commit(tmp *os.File, path string) error {
	if err := errors.Join(tmp.Sync(), tmp.Close()); err != nil {
		return err
	}
	if err := keepsEvidence(path, tmp.Name()); err != nil {
		return err
	}
	if err := os.Rename(tmp.Name(), path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// MkdirAll creates a folder and its parents, and makes their names durable.
func MkdirAll(dir string) error {
	info, err := os.Stat(dir)
	if err == nil && !info.IsDir() {
		return &fs.PathError{Op: "mkdir", Path: dir, Err: syscall.ENOTDIR}
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := MkdirAll(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncDir(parent)
}

// SyncDir makes the names in a folder durable, where the system can.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // folders cannot be synced there; NTFS journals the rename
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := f.Sync(); err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
