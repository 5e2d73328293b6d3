package sqlite_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

var backend = storetest.Backend{
	Open:   sqlite.Open,
	Fresh:  func(t testing.TB) string { return filepath.Join(t.TempDir(), "state.db") },
	Driver: "sqlite",
}

func TestMain(m *testing.M) {
	storetest.Worker(sqlite.Open)
	m.Run()
}

func TestStore(t *testing.T) { backend.Run(t) }

func BenchmarkStore(b *testing.B) { backend.Benchmark(b) }

func TestVersion1Sample(t *testing.T) {
	dir := t.TempDir()
	storetest.Check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	storetest.CheckSample(t, backend.Open.Must(t, filepath.Join(dir, "state.db"), storetest.SampleOptions()))
}

func TestPathsAreLiteral(t *testing.T) {
	t.Chdir(t.TempDir())
	paths := []string{"plain.db", "no/such folder/my state.db", "a#b/c#d.db", "100%25 é&x=1.db"}
	if runtime.GOOS != "windows" {
		paths = append(paths, "why?/not?mode=memory", "file:x.db")
	}
	for _, path := range paths {
		s := backend.Open.Must(t, path, store.Options{})
		storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
		for _, name := range []string{path, path + "-wal"} {
			info, err := os.Stat(name)
			storetest.Check(t, err)
			if info.Size() == 0 || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
				t.Errorf("%s has %d bytes and mode %v", name, info.Size(), info.Mode())
			}
		}
	}
}

func TestALinkToANewFileIsPrivateToo(t *testing.T) {
	link := backend.Fresh(t)
	if err := os.Symlink("target.db", link); err != nil || runtime.GOOS == "windows" {
		t.Skip("needs links and modes:", err)
	}
	backend.Open.Must(t, link, store.Options{})
	info, err := os.Stat(link)
	storetest.Check(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestOpenRefusesWhatIsNoDatabase(t *testing.T) {
	dir := t.TempDir()
	notes, text := filepath.Join(dir, "notes.txt"), strings.Repeat("not to be overwritten\n", 50)
	storetest.Check(t, os.WriteFile(notes, []byte(text), 0o600))
	for path, cause := range map[string]string{notes: "not a database", dir: "is a folder", filepath.Join(notes, "x.db"): "not a directory"} {
		_, err := sqlite.Open(t.Context(), path, store.Options{})
		if !errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", path, err)
		}
	}
	if after, _ := os.ReadFile(notes); string(after) != text {
		t.Error("the file was changed")
	}
}

func TestLockedAtOpen(t *testing.T) {
	path := backend.Fresh(t)
	other, err := backend.Raw(t, path+"?_txlock=exclusive").Begin()
	storetest.Check(t, err)
	s := backend.Open.Must(t, path, store.Options{Timeout: 200 * time.Millisecond})
	if _, _, err := s.Get(t.Context(), "k"); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("while locked: %v", err)
	}
	storetest.Check(t, other.Rollback())
	storetest.Eventually(t, func() error { return storetest.Increment(t.Context(), s, "k") })
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	// Each round could be another process.
	for range 2 {
		ctx := context.Background()
		s, err := sqlite.Open(ctx, filepath.Join(dir, "state.db"), store.Options{})
		if err != nil {
			fmt.Println(err)
			return
		}
		var seen bool
		err = s.Update(ctx, []string{"token"}, func(tx *store.Tx) error {
			_, seen = tx.Get("token")
			tx.Put("token", nil, time.Hour)
			return nil
		})
		fmt.Println(seen, errors.Join(err, s.Close()))
	}
	// Output:
	// false <nil>
	// true <nil>
}
