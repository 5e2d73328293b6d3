package sqlite_test

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

func TestRemovedArgumentsCannotBeReadFromTheFiles(t *testing.T) {
	const key = statekey.Inbox + "1"
	for _, how := range []string{"used", "expired"} {
		path, now := backend.Fresh(t), time.Now()
		s := backend.Open.Must(t, path, store.Options{Now: func() time.Time { return now }})
		change := func(fn func(*store.Tx)) {
			storetest.Check(t, s.Update(t.Context(), nil, func(tx *store.Tx) error { fn(tx); return nil }))
		}
		change(func(tx *store.Tx) { tx.Put(key, bytes.Repeat([]byte("hunter2 "), 2000), time.Hour) })
		if how == "used" {
			change(func(tx *store.Tx) { tx.Delete(key) })
		} else {
			now = now.Add(2 * time.Hour)
			change(func(tx *store.Tx) { tx.Put("other", nil, time.Hour) })
		}
		for _, name := range []string{path, path + "-wal"} {
			if content, err := os.ReadFile(name); err != nil || bytes.Contains(content, []byte("hunter2")) {
				t.Errorf("%s: %s still holds them (%v)", how, name, err)
			}
		}
	}
}

func TestOpenRefusesAReadOnlyFile(t *testing.T) {
	path := backend.Fresh(t)
	storetest.Check(t, backend.Open.Must(t, path, store.Options{}).Close())
	if os.Geteuid() == 0 {
		// No mode binds root. A later write version in the header has the same effect.
		content, err := os.ReadFile(path)
		storetest.Check(t, err)
		content[18] = 3
		storetest.Check(t, os.WriteFile(path, content, 0o600))
	}
	storetest.Check(t, os.Chmod(path, 0o400))
	if _, err := sqlite.Open(t.Context(), path, store.Options{}); err == nil || !strings.Contains(err.Error(), "readonly") {
		t.Errorf("got %v", err)
	}
}
