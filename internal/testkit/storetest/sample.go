package storetest

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/toolgate/toolgate/store"
)

// SampleOptions stops the clock a minute after the stores under testdata/v1 were written.
func SampleOptions() store.Options {
	return store.Options{Now: func() time.Time { return time.Date(2026, 1, 31, 9, 1, 0, 0, time.UTC) }}
}

// CheckSample holds a copy of such a store to what was written to it, and goes on with it.
func CheckSample(t *testing.T, s store.Store) {
	t.Helper()
	const counter = "guard/v1/counter/hour|tool|2026-01-31T09:00:00Z|refund"
	got, err := s.List(t.Context(), store.Query{})
	Check(t, err)
	want := []store.Entry{
		{Key: "bytes/\x00\xff", Value: []byte("\x00\xff")},
		{Key: counter, Value: []byte("41"), TTL: time.Hour},
		{Key: "guard/v1/spent/42", TTL: 59 * time.Minute},
	}
	if !slices.EqualFunc(got, want, func(a, b store.Entry) bool { return a.Key == b.Key && bytes.Equal(a.Value, b.Value) && a.TTL == b.TTL }) {
		t.Errorf("got %q, want %q", got, want)
	}
	Check(t, Increment(t.Context(), s, counter))
	if n := Count(t, s, counter); n != 42 {
		t.Errorf("the counter went from 41 to %d", n)
	}
}
