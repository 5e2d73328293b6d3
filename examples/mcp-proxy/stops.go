package main

import (
	"context"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/store"
)

// stopsIn reads the stops in the store, and those in a file if one is named.
func stopsIn(state store.Store, file string) toolgate.KillSwitch {
	inStore := toolgate.KillSwitchInStore(state, stops.ReadLag)
	if file == "" {
		return func(ctx context.Context) (*gate.KillSwitch, error) {
			stored, err := inStore(ctx)
			if err == nil && stored.IsEmpty() {
				return judge.NoStops, nil
			}
			return stored, err
		}
	}
	inFile := toolgate.KillSwitchFile(file)
	return func(ctx context.Context) (*gate.KillSwitch, error) {
		stored, err := inStore(ctx)
		if err != nil {
			return nil, err
		}
		filed, err := inFile(ctx)
		if err != nil {
			return nil, err
		}
		return filed.Join(stored), nil
	}
}
