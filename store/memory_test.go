package store_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/store"
)

func TestMemoryConformance(t *testing.T) {
	conformance.Store(t, func(*testing.T) store.Store { return store.NewMemory(store.Options{Timeout: time.Minute}) })
}

func TestMemoryFreesExpiredEntries(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	now, before := time.Now(), heap()
	s := store.NewMemory(store.Options{Now: func() time.Time { return now }})
	defer s.Close()
	for i := range 1000 {
		now = now.Add(time.Second)
		err := s.Update(t.Context(), nil, func(tx *store.Tx) error {
			tx.Put(fmt.Sprint(i), make([]byte, 64<<10), 10*time.Second)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if grown := heap() - before; grown > 8<<20 {
		t.Errorf("ten live entries of 64 KiB hold %d bytes", grown)
	}
}

func TestMemoryWaitsAreBounded(t *testing.T) {
	s := store.NewMemory(store.Options{Timeout: 10 * time.Millisecond})
	err := s.Update(t.Context(), nil, func(*store.Tx) error {
		return s.Update(t.Context(), nil, func(*store.Tx) error { return nil })
	})
	if !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("a nested update gave %v", err)
	}
}

func TestAll(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	const total = 512 // a whole number of pages
	s := store.NewMemory(store.Options{})
	err := s.Update(ctx, nil, func(tx *store.Tx) error {
		for i := range total {
			tx.Put(fmt.Sprintf("in/%03d", i), nil, store.Forever)
		}
		tx.Put("out", nil, store.Forever)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	seen := 0
	for e, err := range store.All(ctx, s, "in/") {
		if want := fmt.Sprintf("in/%03d", seen); err != nil || e.Key != want {
			t.Fatalf("got %q, %v; want %q", e.Key, err, want)
		}
		seen++
	}
	if seen != total {
		t.Errorf("saw %d entries of %d", seen, total)
	}
	for _, err = range store.All(ctx, s, "in/") {
		cancel()
	}
	if !errors.Is(err, context.Canceled) {
		t.Errorf("a listing that was cut short ended with %v", err)
	}
}

func TestLimitsMatchErrLimit(t *testing.T) {
	s, long := store.NewMemory(store.Options{}), strings.Repeat("k", store.MaxKeySize+1)
	_, _, get := s.Get(t.Context(), long)
	_, list := s.List(t.Context(), store.Query{Prefix: long})
	named := s.Update(t.Context(), make([]string, store.MaxUpdateKeys+1), nil)
	put := s.Update(t.Context(), nil, func(tx *store.Tx) error {
		tx.Put("k", make([]byte, store.MaxValueSize+1), store.Forever)
		return nil
	})
	for _, err := range []error{get, list, named, put} {
		if !errors.Is(err, store.ErrInvalid) || !errors.Is(err, canon.ErrLimit) {
			t.Errorf("got %v", err)
		}
	}
}
