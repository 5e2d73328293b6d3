// Package storetest holds the tests that both SQL stores must pass beyond the
// conformance suite.
package storetest

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/store"
)

// Open is the Open function of a SQL store.
type Open func(ctx context.Context, location string, opts store.Options) (store.Store, error)

// Must opens a store for the length of a test. Its default timeout is one that
// a loaded machine does not reach.
func (open Open) Must(t testing.TB, location string, opts store.Options) store.Store {
	t.Helper()
	if opts.Timeout == 0 {
		opts.Timeout = time.Minute
	}
	s, err := open(t.Context(), location, opts)
	Check(t, err)
	t.Cleanup(func() { Check(t, s.Close()) })
	return s
}

// A Backend is a SQL store under test.
type Backend struct {
	Open   Open
	Fresh  func(testing.TB) string // the location of an empty database
	Driver string                  // opens a location in database/sql
}

// Run runs every test. The package's TestMain must call [Worker].
func (b Backend) Run(t *testing.T) {
	t.Run("conformance", func(t *testing.T) {
		conformance.Store(t, func(t *testing.T) store.Store { return b.Open.Must(t, b.Fresh(t), store.Options{}) })
	})
	t.Run("expired rows are removed", b.sweeping)
	t.Run("newer format", b.newerFormat)
	t.Run("opened by many at once", b.openedAtOnce)
	t.Run("held lock", b.heldLock)
	t.Run("racing processes", b.racingProcesses)
	t.Run("killed process", b.killedProcess)
}

// Raw opens a location behind the store's back.
func (b Backend) Raw(t testing.TB, location string) *sql.DB {
	db, err := sql.Open(b.Driver, location)
	Check(t, err)
	t.Cleanup(func() { Check(t, db.Close()) })
	return db
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Increment adds one to the counter at key.
func Increment(ctx context.Context, s store.Store, key string) error {
	return s.Update(ctx, []string{key}, func(tx *store.Tx) error {
		add(tx, key)
		return nil
	})
}

func count(tx *store.Tx, key string) int {
	e, _ := tx.Get(key)
	n, _ := strconv.Atoi(string(e.Value))
	return n
}

func add(tx *store.Tx, key string) {
	tx.Put(key, []byte(strconv.Itoa(count(tx, key)+1)), store.Forever)
}

// Count returns the counter at key.
func Count(t testing.TB, s store.Store, key string) (n int) {
	t.Helper()
	Check(t, s.Update(t.Context(), []string{key}, func(tx *store.Tx) error {
		n = count(tx, key)
		return nil
	}))
	return n
}

// fill writes n entries under prefix.
func fill(t testing.TB, s store.Store, prefix string, n int, ttl time.Duration) {
	for start := 0; start < n; start += store.MaxUpdateKeys {
		Check(t, s.Update(t.Context(), nil, func(tx *store.Tx) error {
			for i := start; i < min(n, start+store.MaxUpdateKeys); i++ {
				tx.Put(fmt.Sprintf("%s/%08d", prefix, i), []byte("value"), ttl)
			}
			return nil
		}))
	}
}

func (b Backend) sweeping(t *testing.T) {
	location, now := b.Fresh(t), time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)
	s := b.Open.Must(t, location, store.Options{Now: func() time.Time { return now }})
	fill(t, s, "lasting", 1, store.Forever)
	for round := range 4 {
		now = now.Add(time.Microsecond)
		fill(t, s, fmt.Sprint(round), 100, time.Hour)
		now = now.Add(time.Hour - time.Microsecond)
	}
	for _, want := range []int{101, 1} { // just before the moment of expiry, and at it
		if live, err := s.List(t.Context(), store.Query{}); err != nil || len(live) != want {
			t.Errorf("%d entries are live, want %d; error %v", len(live), want, err)
		}
		now = now.Add(time.Microsecond)
	}
	var rows int
	Check(t, b.Raw(t, location).QueryRow(`SELECT count(*) FROM toolgate_entries`).Scan(&rows))
	if rows != 101 {
		t.Errorf("the table has %d rows, want the 101 that were live at the last write", rows)
	}
}

func (b Backend) newerFormat(t *testing.T) {
	location := b.Fresh(t)
	s := b.Open.Must(t, location, store.Options{})
	_, err := b.Raw(t, location).Exec(`UPDATE toolgate_format SET version = 99`)
	Check(t, err)
	_, openErr := b.Open(t.Context(), location, store.Options{Timeout: time.Minute})
	_, _, getErr := s.Get(t.Context(), "k")
	for call, err := range map[string]error{"Open": openErr, "Get": getErr, "Update": Increment(t.Context(), s, "k")} {
		if !errors.Is(err, store.ErrVersion) || !strings.Contains(err.Error(), "version 99") {
			t.Errorf("%s: %v", call, err)
		}
	}
}

func (b Backend) openedAtOnce(t *testing.T) {
	const openers = 8
	location := b.Fresh(t)
	var wg sync.WaitGroup
	for range openers {
		wg.Go(func() {
			s, err := b.Open(t.Context(), location, store.Options{Timeout: time.Minute})
			if err == nil {
				err = errors.Join(Increment(t.Context(), s, "k"), s.Close())
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := Count(t, b.Open.Must(t, location, store.Options{}), "k"); n != openers {
		t.Errorf("counted %d of %d", n, openers)
	}
}

// Eventually repeats op, which a short timeout may fail on a loaded machine.
func Eventually(t testing.TB, op func() error) {
	t.Helper()
	err := op()
	for deadline := time.Now().Add(time.Minute); errors.Is(err, store.ErrUnavailable) && time.Now().Before(deadline); err = op() {
		time.Sleep(10 * time.Millisecond)
	}
	Check(t, err)
}

func (b Backend) heldLock(t *testing.T) {
	ctx, location := t.Context(), b.Fresh(t)
	holder, patient := b.Open.Must(t, location, store.Options{}), b.Open.Must(t, location, store.Options{})
	hasty := b.Open.Must(t, location, store.Options{Timeout: 300 * time.Millisecond})
	Check(t, holder.Update(ctx, []string{"k"}, func(*store.Tx) error {
		if err := Increment(ctx, hasty, "k"); !errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrUnknownOutcome) {
			t.Errorf("past the store's timeout: %v", err)
		}
		short, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		if err := Increment(short, patient, "k"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("past the context's deadline: %v", err)
		}
		_, _, err := patient.Get(ctx, "k") // reads wait for no lock
		return err
	}))
	if n := Count(t, patient, "k"); n != 0 {
		t.Errorf("%d failed updates took effect", n)
	}
	Eventually(t, func() error { return Increment(ctx, hasty, "k") })
}

// Benchmark times each call in the middle of a small store and of a large one.
func (b Backend) Benchmark(bench *testing.B) {
	for _, size := range []int{100, 100_000} {
		ctx, s := bench.Context(), b.Open.Must(bench, b.Fresh(bench), store.Options{})
		fill(bench, s, "a", size/2, time.Hour)
		fill(bench, s, "z", size/2, store.Forever)
		run := func(name string, op func() error) {
			bench.Run(fmt.Sprintf("%s/keys=%d", name, size), func(bench *testing.B) {
				for bench.Loop() {
					Check(bench, op())
				}
			})
		}
		run("Update", func() error { return Increment(ctx, s, "m") })
		run("Get", func() error { _, _, err := s.Get(ctx, "m"); return err })
		run("List", func() error { _, err := s.List(ctx, store.Query{Prefix: "z", Limit: 10}); return err })
	}
}
