package filecache_test

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/internal/filecache"
)

func Example() {
	dir, _ := os.MkdirTemp("", "filecache")
	defer os.RemoveAll(dir)
	path, cache := filepath.Join(dir, "state"), new(filecache.Cache[string])
	load := func() {
		text, _ := cache.Load(path, func(data []byte) (string, error) {
			fmt.Print("parsed ")
			return string(data), nil
		})
		fmt.Println(text)
	}
	_ = os.WriteFile(path, []byte("old"), 0o600)
	_ = os.Chtimes(path, time.Time{}, time.Now().Add(-time.Hour))
	load()
	load()
	_ = os.WriteFile(path, []byte("new"), 0o600)
	load()
	// Output:
	// parsed old
	// old
	// parsed new
}
