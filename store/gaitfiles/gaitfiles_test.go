package gaitfiles_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/gaitfiles"
)

const counter = "guard/v1/counter/hour|tool|2999-01-01T00:00:00Z|search"

func put(s store.Store) error {
	return s.Update(context.Background(), []string{counter}, func(tx *store.Tx) error {
		tx.Put(counter, []byte("3"), time.Hour)
		return nil
	})
}

func Example() {
	dir, _ := os.MkdirTemp("", "gaitfiles")
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "gate_rate_limits.json")
	_ = put(gaitfiles.New(path, store.Options{}))
	text, _ := os.ReadFile(path)
	fmt.Println(strings.Join(strings.Fields(string(text)), ""))
	// Output: {"schema_id":"gait.gate.rate_limit_state","schema_version":"1.0.0","counters":[{"key":"hour|tool|2999-01-01T00:00:00Z|search","count":3}]}
}

func TestConformance(t *testing.T) {
	conformance.Store(t, func(t *testing.T) store.Store {
		return gaitfiles.New(filepath.Join(t.TempDir(), "limits.json"), store.Options{})
	})
}

func TestLocksLeftBehind(t *testing.T) {
	now, old := time.Now().Format(time.RFC3339), time.Now().Add(-time.Minute).Format(time.RFC3339)
	for lock, stale := range map[string]bool{`{"created_at":"` + now + `"}`: false, `{"created_at":"` + old + `"}`: true, `{"created_at":"` + now + `","os_lock":true}`: true} {
		path := filepath.Join(t.TempDir(), "limits.json")
		if err := os.WriteFile(path+".lock", []byte(lock), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := put(gaitfiles.New(path, store.Options{})); (err == nil) != stale || !stale && !errors.Is(err, store.ErrUnavailable) {
			t.Errorf("%s: %v", lock, err)
		}
	}
}

func TestVersion1Sample(t *testing.T) {
	dir := t.TempDir()
	storetest.Check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	storetest.CheckSample(t, gaitfiles.New(filepath.Join(dir, "gate_rate_limits.json"), storetest.SampleOptions()))
}

func FuzzDamagedFileIsKept(f *testing.F) {
	for _, seed := range []string{"{", `{"schema_version":"2.0.0"}`, `{"counters":[{"key":"a|b|c|d","count":-1}]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		path := filepath.Join(t.TempDir(), "limits.json")
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		err := put(gaitfiles.New(path, store.Options{}))
		if after, _ := os.ReadFile(path); err != nil && (!errors.Is(err, gaitfiles.ErrDamaged) || string(after) != string(text)) {
			t.Errorf("got %v, and the file is %q", err, after)
		}
	})
}
