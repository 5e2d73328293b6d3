package toolgate

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/wire"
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

// KillSwitchInStore reads the state that [SetKillSwitch] wrote, so that one write
// stops every replica. It asks the store at most once in maxAge, and with 0 on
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
func SetKillSwitch(ctx context.Context, s store.Store, stops ...gate.Stop) error {
	now := time.Now().UTC()
	state := gate.KillSwitchState{
		SchemaID: gate.KillSwitchSchemaID, SchemaVersion: wire.SchemaVersion, ProducerVersion: wire.Producer, CreatedAt: now, UpdatedAt: now,
	}
	for i, stop := range stops {
		if !stop.Enabled {
			return fmt.Errorf("toolgate: stop %d is not Enabled, so it would stop nothing", i+1)
		}
		if stop.CreatedAt.IsZero() {
			stop.CreatedAt = now
		}
		state.Entries = append(state.Entries, stop)
	}
	text, err := canon.Marshal(state)
	if err == nil {
		_, err = gate.ParseKillSwitch(text)
	}
	if err != nil {
		return fmt.Errorf("toolgate: kill switch: %w", err)
	}
	return s.Update(ctx, []string{statekey.KillSwitch}, func(tx *store.Tx) error {
		tx.Put(statekey.KillSwitch, text, store.Forever)
		return nil
	})
}
