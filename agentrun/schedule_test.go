package agentrun_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/internal/testkit"
)

// obey does what a message says.
func obey(ctx context.Context, t *agentrun.Turn) (string, error) {
	reply, _ := rt.Echo(ctx, t)
	switch reply {
	case "wait":
		t.Say("so far")
		<-ctx.Done()
		return "too late", nil
	case "panic":
		panic("broken")
	case "fail":
		return "", errors.New("no credit")
	case "ask":
		args, err := t.Ask(ctx, agentrun.ProviderCall{ID: "1", Name: "Bash", Args: json.RawMessage(`{"command":"ls"}`)})
		t.ReportResult("1", agentrun.ToolResult{OK: true})
		return fmt.Sprint(string(args), " ", err), nil
	}
	return reply, nil
}

func TestTurnsRunInParallelUpToTheLimit(t *testing.T) {
	var running, most atomic.Int32
	entered, release := make(chan struct{}, 5), make(chan struct{})
	r := rt.New(t, agentrun.Options{MaxParallel: 2, Providers: rt.Using(func(context.Context, *agentrun.Turn) (string, error) {
		if n := running.Add(1); n > 2 {
			most.Store(n)
		}
		defer running.Add(-1)
		entered <- struct{}{}
		<-release
		return "", nil
	})})
	for i := range 5 {
		r.Say(r.Node(fmt.Sprint("n", i)), "go")
	}
	_, _ = <-entered, <-entered
	rt.Equal(t, "turns begun", len(r.Now().Artifacts)/2, 2)
	close(release)
	for range 5 {
		rt.Next[agentrun.TextFinal](r)
	}
	rt.Equal(t, "turns over the limit", most.Load(), 0)
}

func TestAFailureIsItsTurnsAlone(t *testing.T) {
	r := rt.New(t, agentrun.Options{Providers: rt.Using(obey)})
	node := r.Node("a")
	for message, cause := range map[string]string{"panic": "broken", "fail": "no credit"} {
		r.Say(node, message)
		rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, cause)
		rt.Equal(t, "status", r.Now().Nodes[node].Status, agentrun.NodeFailed)
	}
	r.Turn(node, "a message brings it back")
	missing := r.Node("b", `"provider":"codex"`)
	r.Say(missing, "hi")
	rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(missing, agentrun.TurnFailed)).Detail, "codex is not set up")
}

func TestDeadline(t *testing.T) {
	r := rt.New(t, agentrun.Options{TurnTimeout: 50 * time.Millisecond, Providers: rt.Using(obey)})
	node := r.Node("a")
	r.Say(node, "wait")
	rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, "limit of 50ms")
}

func TestPauseAndResume(t *testing.T) {
	r := rt.New(t, agentrun.Options{Providers: rt.Using(obey)})
	node := r.Node("a")
	r.Say(node, "wait")
	rt.Next[agentrun.TextDelta](r)
	r.Say(node, "queued")
	r.SetStatus(agentrun.RunPaused)
	rt.Equal(t, "partial text", rt.Last[agentrun.TextFinal](r.End(node, agentrun.TurnInterrupted)), agentrun.TextFinal{Content: "so far", Status: agentrun.ReplyInterrupted})
	rt.Equal(t, "inbox", r.Now().Nodes[node].InboxCount, 1)
	r.SetStatus(agentrun.RunRunning)
	rt.Has(t, rt.Last[agentrun.TextFinal](r.End(node, agentrun.TurnCompleted)).Content, "Go on from where you were.\nqueued")
}

func TestNodeControls(t *testing.T) {
	r := rt.New(t, agentrun.Options{Providers: rt.Using(obey)})
	node := r.Node("a")
	if _, ok := errors.AsType[*agentrun.InputError](r.InterruptNode(r.Run, node)); !ok {
		t.Error("an idle node was interrupted")
	}
	for summary, control := range map[string]func(run, node agentrun.ID) error{"interrupted": r.InterruptNode, "process stopped": r.StopNode, "context reset": r.ResetNode} {
		r.Say(node, "wait")
		rt.Next[agentrun.TextDelta](r)
		r.Check(control(r.Run, node))
		r.End(node, agentrun.TurnInterrupted)
		rt.Equal(t, "summary", r.Now().Nodes[node].Summary, summary)
		_, _, history := r.Now().Backlog(node)
		rt.Equal(t, "history is empty", history == 0, summary == "context reset")
	}
	r.Say(node, "wait")
	rt.Next[agentrun.TextDelta](r)
	r.Say(node, "kept")
	r.Check(r.StopNode(r.Run, node))
	r.End(node, agentrun.TurnInterrupted)
	r.Check(r.StartNode(r.Run, node))
	rt.Equal(t, "reply", rt.Next[agentrun.TextFinal](r).Content, "kept")
}

func TestAProviderThatAsksGivesUpItsSlot(t *testing.T) {
	r := rt.New(t, agentrun.Options{MaxParallel: 1, Providers: rt.Using(obey)})
	gated, free, limited := r.Node("gated", rt.Gated), r.Node("free"), r.Node("limited", `"capabilities":{"runCommands":false}`)
	r.Say(gated, "ask")
	asked := rt.Next[agentrun.ApprovalRequested](r)
	events := r.Turn(free, "ask")
	rt.Equal(t, "a skip node's answer", rt.Last[agentrun.ApprovalResolved](events).Resolution.Status, agentrun.Approved)
	rt.Has(t, outcome(rt.Last[agentrun.ToolCompleted](r.Turn(limited, "ask"))), "capability_missing")

	r.SetStatus(agentrun.RunPaused)
	r.Check(r.Resolve("", asked.ApprovalID, agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: json.RawMessage(`{"command":"pwd"}`)}))
	r.SetStatus(agentrun.RunRunning)
	rt.Equal(t, "reply", rt.Last[agentrun.TextFinal](r.End(gated, agentrun.TurnCompleted)).Content, `{"command":"pwd"} <nil>`)

	r.Say(gated, "ask")
	rt.Next[agentrun.ApprovalRequested](r)
	r.Reopen()
	rt.Equal(t, "the answer to a dead provider", rt.Next[agentrun.ApprovalResolved](r).Resolution.Status, agentrun.Denied)
}

func TestAutoPromptsEndAtTheBudget(t *testing.T) {
	r := rt.New(t, agentrun.Options{MaxTurns: 3})
	lead, worker := r.Node("lead", rt.Lead), r.Node("worker")
	r.Set(agentrun.RunChange{Mode: agentrun.Auto})
	r.Turn(worker, "once")
	r.Turn(lead, "go")
	prompt := rt.All[agentrun.ArtifactCreated](r.End(lead, agentrun.TurnCompleted))[0].Artifact
	rt.Has(t, string(read(t, prompt.Path)), "There is no new input")
	rt.Has(t, rt.Next[agentrun.RunPatched](r).Patch.StatusReason, "budget of 3 turns")
	r.SetStatus(agentrun.RunRunning)
	r.End(lead, agentrun.TurnCompleted)
}

func TestFollowUpAndPrompts(t *testing.T) {
	r := rt.New(t, agentrun.Options{FollowUp: true})
	write(t, filepath.Join(r.Cwd, "docs", "templates", "implementer.md"), []byte("\uFEFFOur own role."))
	write(t, filepath.Join(r.Cwd, "a"), []byte("first\n"+rt.Call("list_files", "{}")))
	node := r.Node("a")
	r.Turn(node, "Reading.", rt.Call("read_file", `{"path":"a"}`))
	artifacts := rt.All[agentrun.ArtifactCreated](r.End(node, agentrun.TurnCompleted))
	rt.Equal(t, "names", []string{artifacts[0].Artifact.Name, artifacts[1].Artifact.Name}, []string{"prompt.full.txt", "prompt.blocks.json"})
	_, full, err := r.Artifact(r.Run, artifacts[0].Artifact.ID)
	var blocks struct{ System, Role, Mode, Task string }
	r.Check(errors.Join(err, json.Unmarshal(read(t, artifacts[1].Artifact.Path), &blocks)))
	rt.Equal(t, "full text", string(full), strings.Join([]string{blocks.System, "Our own role.", blocks.Mode, blocks.Task}, "\n\n"))
	rt.Has(t, blocks.Task, "read_file succeeded: first", "[assistant] Reading.")
	if _, calls := agentrun.SplitReply(string(full)); calls != nil {
		t.Error("an agent that echoes its prompt would call a tool")
	}
}

func TestStalls(t *testing.T) {
	failure := rt.Call("send_handoff", `{"to":"peer","message":"no","status":{"ok":false,"reason":"tests fail"}}`)
	put := func(content string) string { return rt.Call("write_file", `{"path":"f","content":"`+content+`\n"}`) }
	for name, c := range map[string]struct {
		turns  []string
		signal agentrun.StallSignal
		period int
	}{
		"output":       {[]string{"b", "a", "a", "a"}, agentrun.SignalOutput, 1},
		"alternation":  {[]string{"a", "b", "a", "b"}, agentrun.SignalOutput, 2},
		"three":        {[]string{"a", "b", "c", "a", "b", "c"}, agentrun.SignalOutput, 3},
		"verification": {[]string{"1\n" + failure, "2", "3\n" + failure, "4\n" + failure, "5\n" + failure}, agentrun.SignalVerification, 1},
		"hook":         {[]string{"1", "2", "3"}, agentrun.SignalVerification, 1},
		"diff":         {[]string{"1\n" + put("a"), "2\n" + put("b"), "3\n" + put("a"), "4\n" + put("b"), "5\n" + put("a")}, agentrun.SignalDiff, 2},
	} {
		t.Run(name, func(t *testing.T) {
			opts := agentrun.Options{StallThreshold: 2}
			if name == "hook" {
				opts.Verify = func(context.Context, string, agentrun.Node) error { return errors.New("red") }
			}
			r := rt.New(t, opts)
			node, peer := r.Node("a"), r.Node("peer")
			r.Link(node, peer)
			if r.Check(r.StopNode(r.Run, peer)); name == "diff" {
				gitInit(t, r.Cwd)
			}
			for _, turn := range c.turns {
				rt.Equal(t, "status before "+turn, r.Now().Status, agentrun.RunRunning)
				r.Turn(node, turn)
			}
			e, state := rt.Last[agentrun.RunStalled](r.Log()).Evidence, r.Now()
			rt.Equal(t, "stall", []any{e.Signal, e.Period, len(e.Summaries), state.Status, state.Nodes[node].Summary}, []any{c.signal, c.period, 3, "paused", "stalled"})
			r.Check(r.DeleteNode(r.Run, peer))
			r.SetStatus(agentrun.RunRunning)
			r.Turn(node, c.turns[len(c.turns)-1])
			rt.Equal(t, "status after resuming", r.Now().Status, agentrun.RunRunning)
		})
	}
}

func gitInit(t *testing.T, dir string) {
	if out, err := exec.Command("git", "init", "-q", dir).CombinedOutput(); err != nil {
		testkit.Missing(t, "git: %v %s", err, out)
	}
}

func TestDiffIsTheTurnsOwn(t *testing.T) {
	for _, ignored := range []string{"", "data\n"} {
		r := rt.New(t, agentrun.Options{})
		gitInit(t, r.Cwd)
		write(t, filepath.Join(r.Cwd, ".gitignore"), []byte(ignored))
		r.Dir = filepath.Join(r.Cwd, "data")
		r.Reopen()
		r.NewRun()
		node := r.Node("a", rt.Gated)
		r.Say(node, rt.Call("write_file", `{"path":"one","content":"1\n"}`), rt.Call("write_file", `{"path":"two é","content":"2\n"}`))
		r.Answer(approve)
		r.Answer(approve)
		diff := rt.Last[agentrun.ArtifactCreated](r.End(node, agentrun.TurnCompleted)).Artifact
		rt.Equal(t, "files", diff.Metadata.FilesChanged, []string{"one", "two é"})
		rt.Has(t, string(read(t, diff.Path)), "+++ b/one\n", "+2\n")
		rt.Equal(t, "artifacts of a turn that changes nothing", len(rt.All[agentrun.ArtifactCreated](r.Turn(node, "hi"))), 2)
		if objects, _ := filepath.Glob(filepath.Join(r.Cwd, ".git", "objects", "??")); objects != nil {
			t.Errorf("the repository was written to: %v", objects)
		}
	}
}

// Whatever the controls do to turns in flight, every call and turn ends exactly once.
func TestControlsRaceWithTurns(t *testing.T) {
	r := rt.New(t, agentrun.Options{MaxParallel: 2, MaxTurns: 1e6, StallThreshold: 1e6, Providers: rt.Using(obey)})
	var wg sync.WaitGroup
	for i, node := range []agentrun.ID{r.Node("a"), r.Node("b", rt.Gated), r.Node("c", rt.Gated)} {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for range 40 {
				_, _ = r.Chat(r.Run, agentrun.ChatMessage{NodeID: node, Content: []string{"ask", "wait", rt.Call("list_files", "{}")}[random.IntN(3)]})
				time.Sleep(time.Duration(random.IntN(4000)) * time.Microsecond)
				for _, p := range r.Approvals() {
					_ = r.Resolve("", p.Approval.ApprovalID, approve)
				}
				if n := random.IntN(8); n < 3 {
					_ = []func(run, node agentrun.ID) error{r.StopNode, r.ResetNode, r.InterruptNode}[n](r.Run, node)
				} else {
					_, _ = r.UpdateRun(t.Context(), r.Run, agentrun.RunChange{Status: []agentrun.RunStatus{"paused", "running", "running", "running", "running"}[n-3]})
				}
			}
		})
	}
	wg.Wait()
	r.SetStatus(agentrun.RunStopped)
	open := map[agentrun.ID]int{}
	for _, e := range r.Log() {
		switch b := e.Body.(type) {
		case agentrun.ToolProposed:
			open[b.Tool.ID]++
		case agentrun.ToolCompleted:
			open[b.ToolID]--
		case agentrun.ApprovalRequested:
			open[b.ApprovalID]++
		case agentrun.ApprovalResolved:
			open[b.ApprovalID]--
		case agentrun.TurnProgress:
			open[e.NodeID] += map[agentrun.TurnStatus]int{agentrun.TurnStarted: 1, agentrun.TurnCompleted: -1, agentrun.TurnInterrupted: -1}[b.Status]
		}
	}
	for id, n := range open {
		if n != 0 {
			t.Errorf("%s began %d more times than it ended", id, n)
		}
	}
}
