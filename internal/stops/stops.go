// Package stops lists, adds and lifts the stops of a kill switch, in a store or in
// a file. Each change is atomic, and keeps the other entries as they were written.
package stops

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
)

// ErrNotFound is the error for an entry id that no stop has.
var ErrNotFound = errors.New("no such stop")

// A Switch is a kill switch's state, wherever it is kept.
type Switch struct{ place place }

// A place holds a state's JSON. Where there is none yet, the text is nil.
type place interface {
	read(ctx context.Context) ([]byte, error)
	update(ctx context.Context, change func(text []byte) ([]byte, error)) error
}

// List returns every stop, whether or not it is in force.
func (s Switch) List(ctx context.Context) ([]gate.Stop, error) {
	text, err := s.place.read(ctx)
	if err != nil || text == nil {
		return nil, err
	}
	if err := validate(text, time.Now()); err != nil {
		return nil, err
	}
	var state gate.KillSwitchState
	err = canon.Unmarshal(text, &state)
	return state.Entries, err
}

// Add enables a stop, dates it, names it if it has a selector and no id, and returns
// it as stored. It takes the place of a stop with its id that is no longer in force.
func (s Switch) Add(ctx context.Context, stop gate.Stop) (gate.Stop, error) {
	now := time.Now().UTC()
	stop.Enabled = true
	stop.EntryID = tidy.Trim(stop.EntryID)
	if stop.CreatedAt.IsZero() {
		stop.CreatedAt = now
	}
	if stop.EntryID == "" && stop.StopsAll() {
		return gate.Stop{}, errors.New("give a selector or, to stop every call, an entry id alone")
	}
	if stop.EntryID == "" {
		stop.EntryID = "stop-" + strings.ToLower(rand.Text()[:8])
	}
	if !stop.InForce(now) {
		return gate.Stop{}, fmt.Errorf("the stop expired at %s, so it would stop nothing", stop.ExpiresAt.Format(time.RFC3339))
	}
	err := s.edit(ctx, now, func(entries []entry) ([]entry, error) {
		sameID := func(e entry) bool { return e.is(stop.EntryID) }
		if slices.ContainsFunc(entries, func(e entry) bool { return sameID(e) && e.InForce(now) }) {
			return nil, fmt.Errorf("the stop %q is in force already; lift it, or choose another id", stop.EntryID)
		}
		return append(slices.DeleteFunc(entries, sameID), entry{Stop: stop}), nil
	})
	if err != nil {
		return gate.Stop{}, err
	}
	return stop, nil
}

// Remove deletes a stop.
func (s Switch) Remove(ctx context.Context, id string) error {
	return s.edit(ctx, time.Now().UTC(), func(entries []entry) ([]entry, error) {
		if err := requireID(entries, id); err != nil {
			return nil, err
		}
		return slices.DeleteFunc(entries, func(e entry) bool { return e.is(id) }), nil
	})
}

// Change edits a stop, and returns it as stored. If entries share the id, each is edited.
func (s Switch) Change(ctx context.Context, id string, change func(*gate.Stop)) (gate.Stop, error) {
	var changed gate.Stop
	err := s.edit(ctx, time.Now().UTC(), func(entries []entry) ([]entry, error) {
		for i := range entries {
			if entries[i].is(id) {
				change(&entries[i].Stop)
				entries[i].written = nil
				changed = entries[i].Stop
			}
		}
		return entries, requireID(entries, id)
	})
	return changed, err
}

// Replace puts these stops in place of the state, even of one that cannot be read.
func (s Switch) Replace(ctx context.Context, stops []gate.Stop) error {
	now := time.Now().UTC()
	var entries []entry
	for i, stop := range stops {
		if !stop.Enabled {
			return fmt.Errorf("stop %d is not Enabled, so it would stop nothing", i+1)
		}
		if stop.CreatedAt.IsZero() {
			stop.CreatedAt = now
		}
		entries = append(entries, entry{Stop: stop})
	}
	text, err := document{CreatedAt: now}.encode(entries, now)
	if err != nil {
		return err
	}
	return s.place.update(ctx, func([]byte) ([]byte, error) { return text, nil })
}

func (s Switch) edit(ctx context.Context, now time.Time, change func([]entry) ([]entry, error)) error {
	return s.place.update(ctx, func(text []byte) ([]byte, error) {
		doc, entries, err := decode(text, now)
		if err != nil {
			return nil, err
		}
		entries, err = change(entries)
		if err != nil {
			return nil, err
		}
		return doc.encode(entries, now)
	})
}

func requireID(entries []entry, id string) error {
	if !slices.ContainsFunc(entries, func(e entry) bool { return e.is(id) }) {
		return fmt.Errorf("%w: %q", ErrNotFound, id)
	}
	return nil
}
