package gitdiff_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/toolgate/toolgate/agentrun/internal/gitdiff"
)

func Example() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	ctx, checkout := context.Background(), filepath.Join(dir, "checkout")
	if err := exec.Command("git", "init", checkout).Run(); err != nil {
		log.Panic(err)
	}
	_ = os.WriteFile(filepath.Join(checkout, "old.txt"), []byte("old\n"), 0o600)
	baseline, err := gitdiff.Take(ctx, checkout, filepath.Join(dir, "scratch"), nil)
	if err != nil {
		log.Panic(err)
	}
	defer baseline.Discard()
	_ = os.WriteFile(filepath.Join(checkout, "new.txt"), []byte("new\n"), 0o600)
	_, files, err := baseline.Diff(ctx)
	fmt.Println(files, err)
	// Output: [new.txt] <nil>
}
