//go:build unix

package durable_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/toolgate/toolgate/internal/durable"
)

func TestPipesAndStreamsAreNotReplaced(t *testing.T) {
	dir := t.TempDir()
	pipe, stream := filepath.Join(dir, "pipe"), filepath.Join(dir, "stdout")
	redirected, err := os.Create(filepath.Join(dir, "output"))
	if err := errors.Join(err, syscall.Mkfifo(pipe, 0o600), os.Symlink("output", stream)); err != nil {
		t.Fatal(err)
	}
	defer redirected.Close()
	for _, path := range []string{pipe, stream} {
		stdout := os.Stdout
		os.Stdout = redirected
		err := durable.WriteFile(path, []byte("x"))
		os.Stdout = stdout
		if info, _ := os.Lstat(path); !errors.Is(err, fs.ErrExist) || info.Mode().IsRegular() {
			t.Errorf("%s has mode %v after %v", path, info.Mode(), err)
		}
	}
}
