package store

import (
	"bytes"
	"cmp"
	"fmt"
	"time"
)

// longestTTL keeps every sum of a time and a TTL clear of overflow.
const longestTTL = 100 * 365 * 24 * time.Hour

// A Tx is the view that the callback of [Store.Update] has of the store. It is
// valid until the callback returns, and for one goroutine. Misuse of a method
// fails the whole update with [ErrInvalid].
type Tx struct {
	now     time.Time
	slots   map[string]slot
	written []string
	err     error
}

// A slot is what an update knows of a key that it named or wrote.
type slot struct {
	value                   []byte
	ttl                     time.Duration
	named, present, written bool
}

// Now returns the store's time, read once after the keys were locked.
func (tx *Tx) Now() time.Time { return tx.now }

// Get returns the entry at key, as this update has left it so far, and whether
// there is one. The update must have named the key.
func (tx *Tx) Get(key string) (Entry, bool) {
	s := tx.slots[key]
	if !s.named {
		tx.fail(fmt.Errorf("%w: an update read a key that it did not name", ErrInvalid))
		return Entry{}, false
	}
	if !s.present {
		return Entry{}, false
	}
	return Entry{Key: key, Value: bytes.Clone(s.value), TTL: s.ttl}, true
}

// Put sets key to value until ttl after [Tx.Now], or [Forever]. The ttl must not
// be negative. It is rounded up to a microsecond; over 100 years is forever.
func (tx *Tx) Put(key string, value []byte, ttl time.Duration) {
	switch {
	case len(value) > MaxValueSize:
		tx.fail(fmt.Errorf("%w: a value has %d bytes; the limit is %d", errLimit, len(value), MaxValueSize))
		return
	case ttl < 0:
		tx.fail(fmt.Errorf("%w: the time to live %v is negative", ErrInvalid, ttl))
		return
	case ttl > longestTTL:
		ttl = Forever
	}
	ttl = (ttl + time.Microsecond - 1).Truncate(time.Microsecond)
	tx.write(key, slot{value: append([]byte{}, value...), ttl: ttl, present: true})
}

// Delete removes the entry at key, if there is one.
func (tx *Tx) Delete(key string) { tx.write(key, slot{}) }

func (tx *Tx) write(key string, s slot) {
	if err := CheckKeys(key); err != nil {
		tx.fail(err)
		return
	}
	old := tx.slots[key]
	if !old.written {
		if len(tx.written) == MaxUpdateKeys {
			tx.fail(fmt.Errorf("%w: an update writes more than the limit of %d keys", errLimit, MaxUpdateKeys))
			return
		}
		tx.written = append(tx.written, key)
	}
	s.named, s.written = old.named, true
	tx.slots[key] = s
}

func (tx *Tx) fail(err error) { tx.err = cmp.Or(tx.err, err) }

// A Change is a write that a backend must commit: an entry to set, whose Value
// is never nil, or with Delete a key to remove.
type Change struct {
	Entry
	// Delete removes the key, in place of setting it.
	Delete bool
}

// Apply runs an update's callback for a backend, which has locked keys and found
// these unexpired entries among them at the time now. It returns one change for
// each key that fn wrote, or the error that Update must return.
func Apply(now time.Time, keys []string, found []Entry, fn func(*Tx) error) ([]Change, error) {
	tx := &Tx{now: now, slots: make(map[string]slot, len(keys))}
	for _, key := range keys {
		tx.slots[key] = slot{named: true}
	}
	for _, e := range found {
		tx.slots[e.Key] = slot{value: e.Value, ttl: e.TTL, named: true, present: true}
	}
	err := fn(tx)
	// Misuse comes first: fn's own error may only follow from a read that failed.
	if err = cmp.Or(tx.err, err); err != nil {
		return nil, err
	}
	changes := make([]Change, len(tx.written))
	for i, key := range tx.written {
		s := tx.slots[key]
		changes[i] = Change{Entry{key, s.value, s.ttl}, !s.present}
	}
	return changes, nil
}
