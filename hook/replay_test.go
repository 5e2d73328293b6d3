package hook_test

import (
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
)

func TestAReplayKeepsTheFoldersOfTheRecordingMachine(t *testing.T) {
	_ = t.TempDir() // which fixes where the later ones go
	setTemp := func(dir string) {
		t.Setenv("TMPDIR", dir)
		t.Setenv("TMP", dir)
	}
	setTemp("/scratch")
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{RawCapture: true})
	r.expect(claude("1", "Write", `{"file_path": "/scratch/a"}`), silent)
	r.expect(claude("2", "Write", `{"file_path": "/other/a"}`), asked)

	setTemp("/other")
	comparison, err := toolgate.Replay(t.Context(), r.guard.Policy(), evidence.RecordedCalls(r.dir, pack.Options{}))
	must(t, err)
	if comparison.Total != 2 || comparison.ChangedCount > 0 {
		t.Errorf("the same policy decides otherwise: %+v", comparison)
	}
}
