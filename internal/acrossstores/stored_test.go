package acrossstores

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

// The samples were written by the first release, and are never written again.
const samples = "../../session/testdata/v1"

func sampleTime() time.Time { return time.Date(2026, 1, 1, 9, 0, 0, 0, time.UTC) }

// sampleRig is a Guard on a SQLite store, with both clocks at the samples' time.
func sampleRig(t *testing.T, path string) (*rig, toolgate.Inbox) {
	t.Helper()
	s, err := sqlite.Open(t.Context(), path, store.Options{Now: sampleTime})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return stateRig(t, toolgate.Options{
		Store: s, Now: sampleTime, KillSwitch: toolgate.KillSwitchInStore(s, 0), ApprovalTimeout: 200 * 365 * 24 * time.Hour,
	}), toolgate.Inbox{Store: s, Wait: -1}
}

func TestStoredStateStillBinds(t *testing.T) {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(samples)))
	r, inbox := sampleRig(t, filepath.Join(dir, "guard.db"))
	r.expect(gate.RequireApproval, "approval_token_replayed", "ask", "", tokenFor(t, r.try("ask", "")))
	r.expect(gate.Allow, "matched_rule_metered", "metered", "")
	r.expect(gate.Block, "rate_limit_exceeded", "metered", "")
	r.expect(gate.Block, "matched_rule_tainted", "send", "", toolgate.WithSession("s1"))
	r.expect(gate.Block, "kill_switch_active", "free", "", toolgate.WithIdentity("stopped"))

	pending, err := inbox.Pending(t.Context())
	if err != nil || len(pending) != 1 || string(pending[0].Question.Args) != `{"n":1}` {
		t.Fatalf("%+v, %v", pending, err)
	}
	if _, err := inbox.Resolve(t.Context(), pending[0].ID, toolgate.Answer{State: toolgate.ApprovalGranted, By: "ann"}); err != nil {
		t.Fatal(err)
	}
	r.expect(gate.Allow, "approval_granted", "ask", `{"n":1}`, toolgate.WithApprover(inbox))
}
