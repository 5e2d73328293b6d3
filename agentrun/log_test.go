package agentrun_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/schemas"
)

var approve = agentrun.Resolution{Status: agentrun.Approved}

func logPath(r *rt.Rig) string { return filepath.Join(r.Dir, "runs", string(r.Run), "events.jsonl") }

func read(t testing.TB, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func write(t testing.TB, path string, content []byte) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
		t.Fatal(err)
	}
}

// tour takes a run through everything that emits an event. It returns the live
// state after each.
func tour(t *testing.T) (r *rt.Rig, live [][]byte) {
	r = rt.New(t, agentrun.Options{StallThreshold: 2, Providers: rt.Using(func(ctx context.Context, turn *agentrun.Turn) (string, error) {
		turn.Think("hm")
		turn.Thought("hm.")
		turn.Say("<b>")
		turn.Log(agentrun.Stderr, "not UTF-8: \xff")
		turn.AddUsage("model", agentrun.Usage{PromptTokens: 3, CompletionTokens: 4})
		return rt.Echo(ctx, turn)
	})})
	r.Check(r.DeleteRun(r.Run))
	r.OnFold(func(s *agentrun.State) {
		state, _ := json.Marshal(s)
		live = append(live, state)
	})
	r.NewRun()
	lead, worker := r.Node("lead", rt.Lead), r.Node("worker", rt.Gated)
	r.Link(lead, worker)
	r.Say(worker, rt.Call("write_file", `{"path":"a.txt","content":"<é>"}`), rt.Call("send_handoff", `{"to":"LEAD","message":"done"}`))
	r.Answer(agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: json.RawMessage(`{"path": "b.txt", "content": ""}`)})
	r.Answer(approve)
	r.End(lead, agentrun.TurnCompleted)
	for range 3 {
		r.Turn(lead, "the same")
	}
	r.Say(worker, "queued while paused")
	r.Check(r.DeleteNode(r.Run, lead))
	return r, live
}

func TestEveryEventTypeIsEmitted(t *testing.T) {
	r, _ := tour(t)
	seen := map[agentrun.EventType]bool{}
	for _, event := range r.Log() {
		seen[event.Type] = true
		line, _ := event.MarshalJSON()
		if err := schemas.ValidateAs("agentrun/event", line); err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
	for kind := range agentrun.Bodies() {
		if !seen[kind] {
			t.Errorf("no %s was emitted", kind)
		}
	}
	r.Check(r.Close())
	r.Check(schemas.ValidateAs("agentrun/state", read(t, filepath.Dir(logPath(r)), "state.json")))
	bad := bytes.Replace(bytes.SplitN(read(t, logPath(r)), []byte("\n"), 2)[0], []byte(`"running"`), []byte(`"walking"`), 1)
	if schemas.ValidateAs("agentrun/event", bad) == nil {
		t.Error("the schema accepts an unknown status")
	}

	t.Run("the contract's list", func(t *testing.T) {
		_, list, _ := strings.Cut(string(read(t, testkit.Shared(t, "contracts/agent-runs.txt"))), "Consumers must support")
		list, _, _ = strings.Cut(list, "Minimal REST")
		types := regexp.MustCompile(`[a-z]+(\.[a-z]+)+`).FindAllString(list, -1)
		rt.Equal(t, "number of types", len(seen), len(types))
		for _, name := range types {
			if !seen[agentrun.EventType(name)] {
				t.Errorf("no %s was emitted", name)
			}
		}
	})
}

func TestEveryPrefixReplaysToTheLiveState(t *testing.T) {
	r, live := tour(t)
	var state agentrun.State
	n := 0
	for line := range bytes.Lines(read(t, logPath(r))) {
		var event agentrun.Event
		r.Check(json.Unmarshal(line, &event))
		state.Apply(event)
		if rt.Equal(t, fmt.Sprint("state after event ", n), state, json.RawMessage(live[n])); t.Failed() {
			return
		}
		n++
	}
	rt.Equal(t, "events", n, len(live))
	rt.Equal(t, "last state", state, r.Now())
	rt.Equal(t, "tokens", state.Usage.TotalTokens, 5*7)
}

// A crash may leave any prefix of the log, a torn line, and a snapshot from any time.
func TestEveryPrefixRecovers(t *testing.T) {
	r, _ := tour(t)
	events, whole := r.Log(), read(t, logPath(r))
	r.Check(r.Close())
	snapshotPath := filepath.Join(filepath.Dir(logPath(r)), "state.json")
	snapshots := [][]byte{read(t, snapshotPath), []byte("{"), nil}
	var before agentrun.State
	for i, event := range events {
		before.Apply(event)
		if i%7 == 0 {
			snapshots[2], _ = json.Marshal(before)
		}
		if testing.Short() && i%5 != 0 {
			continue
		}
		write(t, logPath(r), append(bytes.Clone(whole[:event.Next()]), `{"id":"torn`...))
		write(t, snapshotPath, snapshots[i%3])
		r.Reopen()
		after := r.Now()
		var replayed agentrun.State
		for _, e := range r.Log() {
			replayed.Apply(e)
		}
		rt.Equal(t, "state", after, replayed)
		rt.Equal(t, "status", after.Status, agentrun.RunPaused)
		rt.Equal(t, "approvals", len(after.Approvals), len(before.Approvals))
		for id, n := range after.Nodes {
			messages, envelopes, _ := before.Backlog(id)
			kept, _, _ := after.Backlog(id)
			rt.Equal(t, "messages", kept, messages)
			rt.Equal(t, "inbox", n.InboxCount, messages+envelopes)
			if n.Status == agentrun.NodeRunning || n.Connection.Status != agentrun.ConnectionDisconnected {
				t.Errorf("%s is %s and %s", n.Label, n.Status, n.Connection.Status)
			}
		}
		if r.Check(r.Close()); t.Failed() {
			t.Fatalf("after event %d, %s", i, event.Type)
		}
	}
}

func TestKilledEngineComesBack(t *testing.T) {
	const variable = "AGENTRUN_TEST_VICTIM"
	if cwd := os.Getenv(variable); cwd != "" {
		r := rt.New(t, agentrun.Options{Roots: []string{cwd}})
		gated, busy := r.Node("gated", rt.Gated), r.Node("busy")
		r.Say(gated, "Writing.", rt.Call("write_file", `{"path":"a.txt","content":"kept"}`))
		rt.Next[agentrun.ApprovalRequested](r)
		r.Say(gated, "queued")
		r.Say(busy, rt.Call("command", `{"cmd":"while kill -0 $PPID; do sleep 0.1; done"}`)) // it outlasts the engine
		rt.Next[agentrun.ToolStarted](r)
		fmt.Println(r.Dir, r.Run, gated, busy)
		time.Sleep(time.Minute)
	}
	needShell(t)
	r := &rt.Rig{T: t, Cwd: t.TempDir()}
	victim := exec.Command(os.Args[0], "-test.run=^TestKilledEngineComesBack$")
	victim.Env = append(os.Environ(), variable+"="+r.Cwd, "TMPDIR="+t.TempDir())
	out, err := victim.StdoutPipe()
	r.Check(errors.Join(err, victim.Start()))
	var gated, busy agentrun.ID
	_, err = fmt.Fscan(out, &r.Dir, &r.Run, &gated, &busy)
	_, lockErr := agentrun.Open(r.Dir, agentrun.Options{})
	r.Check(errors.Join(err, victim.Process.Kill()))
	_ = victim.Wait()
	rt.Has(t, fmt.Sprint(lockErr), "in use by another engine")

	r.Options = agentrun.Options{Roots: []string{r.Cwd}, Providers: rt.Using(rt.Echo)}
	r.Reopen()
	rt.Has(t, rt.Last[agentrun.ToolCompleted](r.End(busy, agentrun.TurnInterrupted)).Error.Message, "cut short")
	rt.Equal(t, "inbox", r.Now().Nodes[gated].InboxCount, 1)
	r.Check(r.Resolve(r.Run, r.Approvals()[0].Approval.ApprovalID, approve))
	r.SetStatus(agentrun.RunRunning)
	rt.Equal(t, "reply", rt.Last[agentrun.TextFinal](r.End(gated, agentrun.TurnCompleted)).Content, "Writing.")
	rt.Equal(t, "next reply", rt.Last[agentrun.TextFinal](r.End(gated, agentrun.TurnCompleted)).Content, "queued")
	rt.Equal(t, "file", string(read(t, r.Cwd, "a.txt")), "kept")
	rt.Equal(t, "tools started", len(rt.All[agentrun.ToolStarted](r.Log())), 2)

	seal, err := r.Seal(t.Context(), r.Run, filepath.Join(t.TempDir(), "run.zip"))
	r.Check(err)
	rt.Equal(t, "calls with no result", seal.Unfinished, 1)
}

func TestOpenRefusesAnotherVersion(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	r.Check(r.Close())
	r.Check(os.Remove(filepath.Join(filepath.Dir(logPath(r)), "state.json")))
	write(t, logPath(r), bytes.Replace(read(t, logPath(r)), []byte(`"contractVersion":"1"`), []byte(`"contractVersion":"2"`), 1))
	_, err := agentrun.Open(r.Dir, r.Options)
	rt.Has(t, fmt.Sprint(err), logPath(r), `contractVersion is "2"`)
}

func TestUnknownAndDamagedLines(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	r.Check(r.Close())
	future := `{"id":"e1","runId":"r","ts":"2026-01-01T00:00:00Z","type":"run.future","more":[1]}`
	write(t, logPath(r), append(read(t, logPath(r)), "garbage\n"+future+"\n"...))
	r.Reopen()
	r.Node("a")
	events := r.Log()
	rt.Equal(t, "events", len(events), 6)
	rt.Equal(t, "the unknown event", events[3], json.RawMessage(future))
}

func TestFollowEndsWithItsCause(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	one, all := r.Follow(t.Context(), r.Run, agentrun.End), r.FollowAll(t.Context())
	r.Check(r.DeleteRun(r.Run))
	for _, err := range one {
		if !errors.Is(err, agentrun.ErrNotFound) {
			t.Errorf("after a delete: %v", err)
		}
	}
	r.NewRun()
	var last error
	for event, err := range all {
		if last = err; event.Type == "run.mode" {
			r.Check(r.Close())
		}
	}
	if !errors.Is(last, agentrun.ErrClosed) {
		t.Errorf("after Close: %v", last)
	}
}

func FuzzEvent(f *testing.F) {
	for kind, body := range agentrun.Bodies() {
		line, _ := agentrun.Event{Header: agentrun.Header{ID: "e", NodeID: "n", Type: kind}, Body: body}.MarshalJSON()
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		var event agentrun.Event
		if event.UnmarshalJSON(line) != nil {
			return
		}
		state := agentrun.State{Run: agentrun.Run{Nodes: map[agentrun.ID]agentrun.Node{"n": {ID: "n"}}}}
		state.Apply(event)
		if again, _ := event.MarshalJSON(); !bytes.Equal(again, line) || state.LastEventID != event.ID {
			t.Errorf("%q came back as %q", line, again)
		}
	})
}
