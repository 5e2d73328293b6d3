package storeurl_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// wantOneStore checks that every URL reaches the same entries.
func wantOneStore(t *testing.T, urls ...string) {
	for i, url := range urls {
		s := storetest.Open(storeurl.Open).Must(t, url, store.Options{})
		if n := storetest.Count(t, s, "k"); n != i {
			t.Errorf("%q sees %d of %d updates", url, n, i)
		}
		storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
	}
}

func TestMemory(t *testing.T) {
	for _, url := range []string{"memory:", "memory://", "MEMORY:\r\n", "memory"} {
		wantOneStore(t, url)
	}
}

func TestSQLite(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	const name = "new folder/state #1.db"
	abs := filepath.Join(dir, name)
	wantOneStore(t, "sqlite:"+name, "sqlite://"+name, "sqlite:"+abs, "sqlite://"+abs, " SQLite:"+name+"\n")
	_, err := os.Stat(abs)
	storetest.Check(t, err)
}

func TestPostgres(t *testing.T) {
	rest := strings.TrimPrefix(pgtest.Start(t).URL(), "postgres")
	wantOneStore(t, "postgres"+rest, "postgresql"+rest, "Postgres"+rest+"\n")
}

func TestBadURLs(t *testing.T) {
	for url, cause := range map[string]string{
		"":                                "not a store URL",
		"state.db":                        "not a store URL",
		"host=127.0.0.1 password=hunter2": "not a store URL",
		"password=hunter2://x":            "not a store URL",
		"redis://u:hunter2@127.0.0.1":     `unknown URL scheme "redis"`,
		"postgres:u:hunter2@127.0.0.1":    "must start with postgres://",
		"memory:shared":                   "nothing may follow",
		"sqlite:":                         "needs the path",
		"sqlite::memory:":                 "needs the path",
	} {
		_, err := storeurl.Open(t.Context(), url, store.Options{})
		if !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q and no password", url, err, cause)
		}
	}
}

func Example() {
	ctx := context.Background()
	s, err := storeurl.Open(ctx, "memory:", store.Options{}) // or "sqlite:state.db", or "postgres://…"
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	_, found, err := s.Get(ctx, "greeting")
	fmt.Println(found, err)
	// Output: false <nil>
}
