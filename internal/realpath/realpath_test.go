package realpath_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/testkit"
)

func Example() {
	_, err := realpath.Resolve("relative")
	fmt.Println(err)
	// Output: the path is not absolute
}

func TestResolve(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err == nil {
		err = os.MkdirAll(filepath.Join(root, "vault", "deep"), 0o700)
	}
	if err != nil {
		t.Fatal(err)
	}
	for link, target := range map[string]string{"ln": "vault/deep", "abs": filepath.Join(root, "ln"), "dangling": "vault/new", "loop": "loop"} {
		if err := os.Symlink(target, filepath.Join(root, link)); err != nil {
			testkit.Missing(t, "needs symbolic links: %v", err)
		}
	}
	root = filepath.ToSlash(root)
	for path, want := range map[string]string{
		"ln/k": "vault/deep/k", "abs/a/b": "vault/deep/a/b", "dangling": "vault/new", "ln/../k": "vault/k", "none/../ln": "vault/deep",
	} {
		if got, err := realpath.Resolve(root + "/" + path); got != root+"/"+want {
			t.Errorf("%s: got %s, %v; want %s", path, got, err, want)
		}
	}
	if got, err := realpath.Resolve(root + "/loop"); err == nil {
		t.Errorf("a loop gave %s", got)
	}
}
