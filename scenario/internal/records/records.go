// Package records keeps JSON documents in a store, under keys that sort as
// their ids do.
package records

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/store"
)

// Prefix returns the start of the keys of a table, or of one scope's part of
// it. It holds the version of the values' format.
func Prefix(table string, scope ...uint64) string {
	key := "scenario/v1/" + table + "/"
	for _, id := range scope {
		key += strconv.FormatUint(id, 10) + "/"
	}
	return key
}

// Part turns an id into a piece of a key. No piece starts another, and pieces
// sort as the ids do, unless two ids agree in their first 800 bytes.
func Part(id string) string {
	const longest = 800
	part := strings.ReplaceAll(id, "\x00", "\x00\x01")
	if len(part) > longest {
		part = part[:longest] + string(canon.Sum([]byte(id)))
	}
	return part + "\x00\x00"
}

// Seq turns a position in a log into a piece of a key.
func Seq(n uint64) string { return fmt.Sprintf("%020d", n) }

// Decode reads a stored document.
func Decode[T any](entry store.Entry) (v T, err error) {
	if err := json.Unmarshal(entry.Value, &v); err != nil {
		return v, fmt.Errorf("the stored record %.120q is damaged: %w", entry.Key, err)
	}
	return v, nil
}

// Get returns the document at key, and whether there is one.
func Get[T any](ctx context.Context, s store.Store, key string) (v T, found bool, err error) {
	entry, found, err := s.Get(ctx, key)
	if found && err == nil {
		v, err = Decode[T](entry)
	}
	return v, found, err
}

// Read is [Get] within an update.
func Read[T any](tx *store.Tx, key string) (v T, found bool, err error) {
	entry, found := tx.Get(key)
	if found {
		v, err = Decode[T](entry)
	}
	return v, found, err
}

// Put writes a document within an update.
func Put(tx *store.Tx, key string, v any) error {
	data, err := json.Marshal(v)
	if err == nil {
		tx.Put(key, data, store.Forever)
	}
	return err
}

// PageSize returns the limit that a caller asked for, or its default.
func PageSize(limit *int) (int, error) {
	switch {
	case limit == nil:
		return 50, nil
	case *limit < 1 || *limit > 1000:
		return 0, errors.New("must be from 1 to 1000")
	}
	return *limit, nil
}

// Page returns up to q.Limit of the documents that keep accepts, and whether
// more follow. A nil keep accepts all.
func Page[T any](ctx context.Context, s store.Store, q store.Query, keep func(T) bool) (items []T, more bool, err error) {
	limit := q.Limit
	for q.Limit++; ; {
		entries, err := s.List(ctx, q)
		if err != nil {
			return nil, false, err
		}
		for _, entry := range entries {
			item, err := Decode[T](entry)
			switch {
			case err != nil:
				return nil, false, err
			case keep != nil && !keep(item):
			case len(items) == limit:
				return items, true, nil
			default:
				items = append(items, item)
			}
		}
		if len(entries) < q.Limit {
			return items, false, nil
		}
		q.After, q.Limit = entries[len(entries)-1].Key, max(q.Limit, 256)
	}
}
