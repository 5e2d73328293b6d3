package toolgate_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

func TestAStoppedCallIsInItsJobsEvents(t *testing.T) {
	jobs := t.TempDir()
	dir := filepath.Join(jobs, "j1")
	noError(t, os.Mkdir(dir, 0o700))
	state := `{"job_id": "j1", "status": "emergency_stopped", "stop_reason": "emergency_stopped", "revision": 4}`
	noError(t, os.WriteFile(filepath.Join(dir, "state.json"), []byte(state), 0o600))
	// The last line has no newline.
	noError(t, os.WriteFile(filepath.Join(dir, "events.jsonl"), []byte(`{"job_id": "j1", "type": "submitted"}`), 0o600))

	r := newRig(t, "default_verdict: allow", toolgate.Options{JobRoot: jobs, Shadow: true})
	inJob := toolgate.WithIntent(func(req *intent.Request) { req.Context.JobID = "j1" })
	r.expect(gate.Allow, "default_allow", "write", "{}")
	r.expect(gate.Block, gate.ReasonEmergencyStopPreempted, "write", "{}", inJob)
	r.expect(gate.Block, gate.ReasonEmergencyStopPreempted, "write", `{"cut`, inJob)

	job, err := pack.LoadJob(dir, runpack.Limits{})
	if err != nil || len(job.Events) != 3 {
		t.Fatalf("%+v, %v", job, err)
	}
	for _, e := range job.Events[1:] {
		if e.Type != "dispatch_blocked" || e.Revision != 4 || string(e.Payload) != `{"tool_name":"write"}` {
			t.Errorf("%+v", e)
		}
	}
}
