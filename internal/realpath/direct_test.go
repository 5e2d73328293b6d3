package realpath

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
)

func TestShortcutAgreesWithTheWalk(t *testing.T) {
	root := t.TempDir()
	if err := os.Mkdir(filepath.Join(root, "dir"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(root, "file"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for link, target := range map[string]string{"link": "dir", "dangling": "dir/new", "loop": "loop", "dir/up": ".."} {
		if err := os.Symlink(target, filepath.Join(root, link)); err != nil {
			testkit.Missing(t, "needs links: %v", err)
		}
	}
	var visit func(path string, depth int)
	visit = func(path string, depth int) {
		got, err := Resolve(path)
		if want, wantErr := walk(path); got != want || (err == nil) != (wantErr == nil) {
			t.Errorf("%s resolves to %q (%v), want %q (%v)", path, got, err, want, wantErr)
		}
		for _, name := range []string{"", ".", "..", "dir", "file", "missing", "link", "dangling", "loop", "up"} {
			if depth > 0 {
				visit(path+"/"+name, depth-1)
			}
		}
	}
	visit(root, 3)
}
