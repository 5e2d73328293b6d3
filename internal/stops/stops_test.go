package stops_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/store"
)

func TestStopsAddedAtOnceAreAllKept(t *testing.T) {
	for name, s := range map[string]stops.Switch{
		"store": stops.InStore(store.NewMemory(store.Options{})),
		"file":  stops.InFile(filepath.Join(t.TempDir(), "new", "k.json")),
	} {
		var adders sync.WaitGroup
		for i := range 8 {
			adders.Go(func() {
				if _, err := s.Add(t.Context(), gate.Stop{EntryID: fmt.Sprint("s", i), Identity: "ann"}); err != nil {
					t.Error(name, err)
				}
			})
		}
		adders.Wait()
		if err := s.Remove(t.Context(), "s3"); err != nil {
			t.Error(name, err)
		}
		if err := s.Remove(t.Context(), "s3"); !errors.Is(err, stops.ErrNotFound) {
			t.Errorf("%s: lifting twice gave %v", name, err)
		}
		for _, bad := range []gate.Stop{{EntryID: "s1"}, {}, {Identity: "ann", ExpiresAt: time.Unix(1, 0)}, {TargetKind: "file"}} {
			if _, err := s.Add(t.Context(), bad); err == nil {
				t.Errorf("%s: %+v was added", name, bad)
			}
		}
		all, err := s.List(t.Context())
		if err != nil || len(all) != 7 || !all[0].InForce(time.Now()) {
			t.Errorf("%s: got %+v, %v; want 7 stops in force", name, all, err)
		}
	}
}

func TestAnEditLosesNothingThatWasWritten(t *testing.T) {
	const dates = `"created_at":"2026-01-01T00:00:00Z","updated_at":"2026-01-01T00:00:00Z"`
	const entry = `"entry_id":"old","created_at":"2026-01-01T00:00:00Z","identity":"ann"`
	for state, want := range map[string]struct{ kept, refusal string }{
		"\ufeff{" + dates + `,"note":"N-1","entries":[{` + entry + `,"enabled":true}]}`: {kept: "N-1"},
		`{` + dates + `,"entries":[{` + entry + `,"enabled":true,"ticket":"T-1"}]}`:     {kept: "T-1"},
		`{` + dates + `,"entries":[{` + entry + `,"enable":true}]}`:                     {kept: `"enable":`, refusal: `"enable"`},
		`{` + dates + `,"entry":[{` + entry + `}]}`:                                     {kept: `"entry":`, refusal: `"entry"`},
		`{"schema_id":"other",` + dates + `,"entries":[{` + entry + `}]}`:               {kept: "other", refusal: "schema_id"},
	} {
		path := filepath.Join(t.TempDir(), "k.json")
		if err := os.WriteFile(path, []byte(state), 0o600); err != nil {
			t.Fatal(err)
		}
		s := stops.InFile(path)
		_, err := s.Add(t.Context(), gate.Stop{Identity: "bob"})
		if err == nil {
			_, err = s.Change(t.Context(), "old", func(stop *gate.Stop) { stop.Enabled = false })
		}
		if (err != nil) != (want.refusal != "") || err != nil && !strings.Contains(err.Error(), want.refusal) {
			t.Errorf("%s: got %v, want %q", state, err, want.refusal)
		}
		text, err := os.ReadFile(path)
		if err != nil || !strings.Contains(string(text), want.kept) {
			t.Errorf("%s became %s, %v", state, text, err)
		}
	}
}

func TestAReaderThatLagsObeysAStopOnceItIsConfirmed(t *testing.T) {
	state := store.NewMemory(store.Options{})
	read := toolgate.KillSwitchInStore(state, stops.ReadLag)
	before, err := read(t.Context())
	if err != nil || !before.IsEmpty() {
		t.Fatal(before, err)
	}
	if _, err := stops.InStore(state).Add(t.Context(), gate.Stop{Identity: "ann"}); err != nil {
		t.Fatal(err)
	}
	after, err := read(t.Context())
	if err != nil || after.IsEmpty() {
		t.Errorf("the stop is not seen: %v", err)
	}
}
