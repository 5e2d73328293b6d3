package agentrun_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/schemas"
	"github.com/toolgate/toolgate/sign"
)

// testdata/v1/data is a data folder of the first release, and is never written
// again. Its runs worked in /srv/project. Its signing.key is left out.
const (
	finishedRun agentrun.ID = "9845cae7-c26a-4e4f-b359-7dea3c2ce37e" // it has every type of event
	waitingRun  agentrun.ID = "dd6dcf57-0191-4573-ac4a-c18b764b364c" // a write waits for approval, with a message behind it
)

// openSample opens a copy, without the files of each run that are named.
func openSample(t *testing.T, run agentrun.ID, without ...string) *rt.Rig {
	r := &rt.Rig{T: t, Dir: t.TempDir(), Run: run, Options: agentrun.Options{Roots: []string{t.TempDir()}, Providers: rt.Using(rt.Echo)}}
	r.Check(os.CopyFS(r.Dir, os.DirFS("testdata/v1/data")))
	key, _ := testkit.Key(8)
	write(t, filepath.Join(r.Dir, "signing.key"), sign.MarshalPrivateKey(key))
	for _, name := range without {
		r.Check(os.Remove(filepath.Join(r.Dir, "runs", string(run), name)))
	}
	r.Reopen()
	return r
}

// sealedVerdicts verifies the run's pack with the sample's public key.
func sealedVerdicts(r *rt.Rig) (verdicts []gate.Verdict) {
	keys, err := sign.LoadPublicKeys("testdata/v1/data/signing.pub")
	r.Check(err)
	path := filepath.Join(filepath.Dir(logPath(r)), "pack.zip")
	_, err = evidence.VerifySeal(r.T.Context(), path, pack.Options{Keys: keys})
	r.Check(err)
	for call, err := range evidence.RecordedCalls(path, pack.Options{Keys: keys}) {
		r.Check(err)
		verdicts = append(verdicts, call.Trace.Verdict)
	}
	return verdicts
}

func TestSampleOfAFinishedRun(t *testing.T) {
	r := openSample(t, finishedRun)
	stored := read(t, "testdata/v1/data/runs", string(finishedRun), "events.jsonl")
	runs := r.Runs()
	rt.Equal(t, "runs", []any{len(runs), runs[0].ID, runs[0].Status, runs[1].Status}, []any{2, finishedRun, "completed", "paused"})

	var lines [][]byte
	types := map[agentrun.EventType]bool{}
	for before := agentrun.End; before > 0; {
		page, err := r.Events(r.Run, before, 10)
		r.Check(err)
		for _, event := range slices.Backward(page.Events) {
			line, _ := event.MarshalJSON()
			r.Check(schemas.ValidateAs("agentrun/event", line))
			if lines, types[event.Type] = append(lines, append(line, '\n')), true; event.Body == nil {
				t.Errorf("%s is no longer known", event.Type)
			}
		}
		before = page.Start
	}
	slices.Reverse(lines)
	rt.Equal(t, "events and types", []int{len(lines), len(types)}, []int{117, 24})
	rt.Equal(t, "the pages are the log", bytes.Equal(bytes.Join(lines, nil), stored), true)

	state := r.Now()
	rt.Equal(t, "nodes, edges, artifacts and tokens", []any{len(state.Nodes), len(state.Edges), len(state.Artifacts), state.Usage.TotalTokens}, []int{2, 1, 9, 7})
	rt.Equal(t, "the fold without the snapshot", openSample(t, finishedRun, "state.json").Now(), state)
	var snapshot agentrun.State
	r.Check(json.Unmarshal(read(t, "testdata/v1/data/runs", string(finishedRun), "state.json"), &snapshot))
	rt.Equal(t, "the snapshot", snapshot, state)
	for id := range state.Artifacts {
		artifact, content, err := r.Artifact(r.Run, id)
		r.Check(err)
		rt.Has(t, string(content), map[agentrun.ArtifactKind]string{"diff": "+héllo", "prompt": "Run: " + string(r.Run)}[artifact.Kind])
	}

	want := []string{"block", "require_approval", "allow", "require_approval", "allow"}
	rt.Equal(t, "verdicts", sealedVerdicts(r), want)
	rt.Has(t, unpack(t, read(t, filepath.Dir(logPath(r)), "pack.zip")), fmt.Sprintf("sha256:%x:%d", sha256.Sum256(stored), len(stored)))
	r.SetStatus(agentrun.RunCompleted)
	rt.Equal(t, "verdicts, sealed again", sealedVerdicts(r), want)
}

func TestSampleOfARunThatGoesOn(t *testing.T) {
	for _, without := range [][]string{nil, {"state.json"}} {
		r := openSample(t, waitingRun, without...)
		r.At = r.Now().Cursor
		asked := r.Approvals()[0].Approval
		rt.Equal(t, "the call", asked.Tool.Args, json.RawMessage(`{"path":"note.txt","content":"kept"}`))
		r.Check(r.Resolve(r.Run, asked.ApprovalID, approve))
		r.Set(agentrun.RunChange{Status: agentrun.RunRunning, Cwd: "."})
		for _, want := range []string{"Writing.", "queued"} {
			rt.Equal(t, "reply", rt.Last[agentrun.TextFinal](r.End(asked.NodeID, agentrun.TurnCompleted)).Content, want)
		}
		rt.Equal(t, "file", string(read(t, r.Options.Roots[0], "note.txt")), "kept")
		r.SetStatus(agentrun.RunCompleted)
		rt.Equal(t, "verdicts", sealedVerdicts(r), []string{"require_approval", "allow"})
	}
}
