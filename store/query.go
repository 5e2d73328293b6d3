package store

import (
	"context"
	"fmt"
	"iter"
	"strings"
)

// A Query selects entries for [Store.List]. The zero value selects them all.
type Query struct {
	Prefix string // only keys that start with these bytes
	After  string // only keys above this one: the last key of the previous page
	Limit  int    // at most so many entries; 0 sets no limit
}

// Range returns, for a backend, the bounds of the keys that q selects:
// from <= key < to. It returns an [ErrInvalid] if q breaks a limit.
func (q Query) Range() (from, to string, err error) {
	if size := max(len(q.Prefix), len(q.After)); size > MaxKeySize {
		return "", "", fmt.Errorf("%w: a prefix or cursor has %d bytes; the limit is %d", errLimit, size, MaxKeySize)
	}
	if q.Limit < 0 {
		return "", "", fmt.Errorf("%w: the limit of a listing is negative", ErrInvalid)
	}
	from = max(q.Prefix, q.After+"\x00")
	for i := len(q.Prefix) - 1; i >= 0; i-- {
		if b := q.Prefix[i]; b != 0xff {
			return from, q.Prefix[:i] + string([]byte{b + 1}), nil
		}
	}
	return from, strings.Repeat("\xff", MaxKeySize+1), nil // above every key
}

// All yields the entries under prefix in order of key, and ends after an error.
// It reads a page at a time, so the loop's body may use the store.
func All(ctx context.Context, s Store, prefix string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		q := Query{Prefix: prefix, Limit: 256}
		for {
			page, err := s.List(ctx, q)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, entry := range page {
				if !yield(entry, nil) {
					return
				}
			}
			if len(page) < q.Limit {
				return
			}
			q.After = page[len(page)-1].Key
		}
	}
}
