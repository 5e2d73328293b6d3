package main

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/store"
)

func TestStopsInTheStoreAndInAFileAreBothObeyed(t *testing.T) {
	check := func(_ any, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	state := store.NewMemory(store.Options{})
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	check(policy, err)
	want := func(file, tool string, verdict gate.Verdict) {
		t.Helper()
		guard, err := toolgate.New(policy, toolgate.Options{KillSwitch: stopsIn(state, file)})
		check(guard, err)
		defer guard.Close()
		d, err := guard.DecideCall(t.Context(), toolgate.Call{Tool: tool})
		check(d, err)
		if d.Verdict != verdict {
			t.Errorf("%s with the file %q: %s, want %s", tool, file, d.Verdict, verdict)
		}
	}

	file := filepath.Join(t.TempDir(), "stops.json")
	want("", "push", gate.Allow)
	want(file, "push", gate.Block) // which is missing
	check(stops.InFile(file).Add(t.Context(), gate.Stop{ToolName: "send", Enabled: true, CreatedAt: time.Now()}))
	check(toolgate.AddStop(t.Context(), state, gate.Stop{ToolName: "push", Enabled: true}))
	want("", "push", gate.Block)
	want(file, "push", gate.Block)
	want(file, "send", gate.Block)
	want(file, "pull", gate.Allow)
}
