package durable_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/durable"
)

func Example() {
	dir, _ := os.MkdirTemp("", "durable")
	defer os.RemoveAll(dir)
	fmt.Println(durable.WriteFile(filepath.Join(dir, "new", "folder", "a.json"), []byte("{}")))
	// Output: <nil>
}

func TestAFailedWriteLeavesTheOldFile(t *testing.T) {
	dir, broken := t.TempDir(), errors.New("broken")
	path := filepath.Join(dir, "a")
	if err := durable.WriteFile(path, []byte("old")); err != nil {
		t.Fatal(err)
	}
	err := durable.Write(path, func(w io.Writer) error {
		_, _ = w.Write(make([]byte, 1<<16))
		return broken
	})
	data, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(dir); !errors.Is(err, broken) || string(data) != "old" || len(entries) != 1 {
		t.Errorf("got %v, %.10q and %d files", err, data, len(entries))
	}
	if _, ok := errors.AsType[*durable.WriteError](durable.WriteFile(filepath.Join(path, "below"), nil)); !ok {
		t.Error("writing below a file is no WriteError")
	}
}
