package toolgate

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/store"
)

// A KillSwitch returns the present state of the switch. The Guard calls it for
// every call, from many goroutines; an error blocks the call.
type KillSwitch func(ctx context.Context) (*gate.KillSwitch, error)

// KillSwitchFile reads the state from a JSON file. A change to the file holds
// from the next call on, and a missing file blocks every call.
func KillSwitchFile(path string) KillSwitch {
	cache := new(filecache.Cache[*gate.KillSwitch])
	return func(context.Context) (*gate.KillSwitch, error) { return cache.Load(path, gate.ParseKillSwitch) }
}

// KillSwitchInStore reads the state that [AddStop] or [SetKillSwitch] wrote, so that
// one write stops every replica. It asks the store at most once in maxAge, and with 0 on
// every call. A store with no state stops nothing.
func KillSwitchInStore(s store.Store, maxAge time.Duration) KillSwitch {
	type reading struct {
		at    time.Time
		text  []byte
		state *gate.KillSwitch
	}
	var last atomic.Pointer[reading]
	return func(ctx context.Context) (*gate.KillSwitch, error) {
		old := last.Load()
		if old != nil && time.Since(old.at) < maxAge {
			return old.state, nil
		}
		fresh := &reading{at: time.Now()}
		entry, found, err := s.Get(ctx, statekey.KillSwitch)
		if err != nil {
			return nil, err
		}
		fresh.text = entry.Value
		switch {
		case !found:
			fresh.state = new(gate.KillSwitch)
		case old != nil && old.text != nil && bytes.Equal(old.text, fresh.text):
			fresh.state = old.state
		default:
			fresh.state, err = gate.ParseKillSwitch(fresh.text)
			if err != nil {
				return nil, err
			}
		}
		last.Store(fresh)
		return fresh.state, nil
	}
}

// SetKillSwitch replaces the stops that [KillSwitchInStore] reads. With none it
// lets every call through again. Each stop must be Enabled.
func SetKillSwitch(ctx context.Context, s store.Store, all ...gate.Stop) error {
	return killSwitchError(stops.InStore(s).Replace(ctx, all))
}

// AddStop puts one stop in force beside those that [KillSwitchInStore] already
// reads, and returns its EntryID, which it makes up if there is none. A stop with
// no selector stops every call, and needs an EntryID of yours.
func AddStop(ctx context.Context, s store.Store, stop gate.Stop) (entryID string, err error) {
	added, err := stops.InStore(s).Add(ctx, stop)
	return added.EntryID, killSwitchError(err)
}

// LiftStop removes one stop from the store, and leaves the others. An EntryID
// that is not there is an error.
func LiftStop(ctx context.Context, s store.Store, entryID string) error {
	return killSwitchError(stops.InStore(s).Remove(ctx, entryID))
}

// ListStops returns the stops in the store, the expired ones included.
func ListStops(ctx context.Context, s store.Store) ([]gate.Stop, error) {
	all, err := stops.InStore(s).List(ctx)
	return all, killSwitchError(err)
}

func killSwitchError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("toolgate: kill switch: %w", err)
}
