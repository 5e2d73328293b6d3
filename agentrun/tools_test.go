package agentrun_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/sign"
)

func needShell(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs a POSIX shell and links")
	}
}

func policy(t *testing.T, text string) *gate.Policy {
	t.Helper()
	p, err := gate.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// outcome is "ok", or the Guard's reasons, or the tool's error.
func outcome(done agentrun.ToolCompleted) string {
	switch {
	case done.Result.OK:
		return "ok " + done.Result.Output
	case done.Decision != nil && done.Decision.Verdict != gate.Allow:
		return fmt.Sprint(done.Decision.Verdict, done.Decision.Reasons)
	}
	return "failed " + done.Error.Message
}

func TestRunRules(t *testing.T) {
	needShell(t)
	// The most permissive policy there is must loosen nothing.
	r := rt.New(t, agentrun.Options{MaxNodes: 100, Policy: policy(t, "default_verdict: allow\nrules: [{name: all, effect: allow, priority: 0, match: {tool_names: [read_file, write_file, send_handoff, spawn_node]}}]")})
	outside := t.TempDir()
	write(t, filepath.Join(outside, "secret"), []byte("no"))
	write(t, filepath.Join(r.Cwd, "docs", "utf16.txt"), []byte("\xff\xfeh\x00i\x00"))
	r.Check(errors.Join(os.Symlink(outside, filepath.Join(r.Cwd, "out")), os.Symlink("..", filepath.Join(r.Cwd, "docs", "up"))))
	r.Node("other")
	can := func(members string) string { return `"capabilities":{` + members + `}` }
	const self, spawner = `"edgeManagement":"self"`, `"edgeManagement":"all"`
	const free = `,"permissions":{"agentManagementRequiresApproval":false}`
	for i, c := range []struct {
		node, tool, args, want string
		mode                   agentrun.GlobalMode
	}{
		{tool: "write_file", args: `{"path":"src/a.go","content":"x"}`, want: "ok"},
		{tool: "read_file", args: `{"path":"src/../src/a.go"}`, want: "ok x"},
		{tool: "read_file", args: `{"path":"docs/utf16.txt"}`, want: "ok hi"},
		{tool: "list_files", args: `{"path":"src"}`, want: `ok [{"name":"a.go","type":"file"}]`},
		{tool: "delete_file", args: `{"path":"missing"}`, want: "ok"},
		{tool: "read_file", args: `{"path":"missing"}`, want: "failed"},
		{tool: "command", args: `{"cmd":"echo b >&2; ls","cwd":"src"}`, want: "ok a.go\nb\n"},
		{tool: "command", args: `{"cmd":"exit 3"}`, want: "failed exit status 3"},
		{tool: "command", args: `{"cmd":"ls","cwd":".."}`, want: "path_outside_workspace"},
		{tool: "read_file", args: `{"path":"../x"}`, want: "path_outside_workspace"},
		{tool: "read_file", args: `{"path":"out/secret"}`, want: "path_outside_workspace"},
		{tool: "write_file", args: `{"path":"` + outside + `/new","content":""}`, want: "path_outside_workspace"},
		{tool: "delete_file", args: `{"path":"out/secret"}`, want: "path_outside_workspace"},
		{tool: "delete_file", args: `{"path":"out"}`, want: "ok deleted out"},
		{tool: "write_file", args: `{"path":".git/config","content":""}`, want: "path_protected"},
		{tool: "write_file", args: `{"path":"a"}`, want: "invalid_arguments"},
		{tool: "write_file", args: `{"path":"a","Path":"b","content":""}`, want: "invalid_arguments"},
		{tool: "write_file", args: `{"path":"a","path":"b","content":""}`, want: "failed"},
		{tool: "launch", args: `{}`, want: "unknown_tool"},
		{tool: "TodoWrite", args: `{"todos":[{"content":"a","status":"pending"}]}`, want: "ok"},
		{node: can(`"writeCode":false`), tool: "write_file", args: `{"path":"docs/up/a","content":""}`, want: "capability_missing"},
		{node: can(`"writeCode":false`), tool: "write_file", args: `{"path":"docs/a","content":""}`, want: "ok"},
		{node: can(`"writeDocs":false`), tool: "delete_file", args: `{"path":"docs/a"}`, want: "capability_missing"},
		{node: can(`"writeDocs":false`), tool: "write_file", args: `{"path":"DOCS/a","content":""}`, want: "capability_missing"},
		{node: can(`"writeDocs":false`), tool: "write_file", args: `{"path":"docs./a","content":""}`, want: "capability_missing"},
		{node: can(`"writeCode":false`), tool: "write_file", args: `{"path":"Docs/a","content":""}`, want: "capability_missing"},
		{tool: "write_file", args: `{"path":"Docs/a","content":""}`, want: "ok"},
		{tool: "write_file", args: `{"path":".Git./config","content":""}`, want: "path_protected"},
		{node: can(`"delegateOnly":true`), tool: "write_file", args: `{"path":"docs/a","content":""}`, want: "capability_missing"},
		{node: can(`"delegateOnly":true`), tool: "command", args: `{"cmd":"ls"}`, want: "capability_missing"},
		{node: can(`"runCommands":false`) + "," + rt.Gated, tool: "command", args: `{"cmd":"ls"}`, want: "capability_missing"},
		{mode: agentrun.Planning, tool: "write_file", args: `{"path":"docsify/a","content":""}`, want: "planning_mode"},
		{mode: agentrun.Planning, tool: "write_file", args: `{"path":"docs/b","content":""}`, want: "ok"},
		{tool: "send_handoff", args: `{"to":"other","message":"hi"}`, want: "edge_missing"},
		{tool: "send_handoff", args: `{"to":"nobody","message":"hi"}`, want: "invalid_arguments"},
		{tool: "create_edge", args: `{"from":"ME","to":"other"}`, want: "capability_missing"},
		{node: can(self) + free, tool: "create_edge", args: `{"from":"other","to":"other"}`, want: "capability_missing"},
		{node: can(self) + free, tool: "create_edge", args: `{"from":"ME","to":"other"}`, want: "ok"},
		{node: can(self), tool: "spawn_node", args: `{"label":"a","role":"planner"}`, want: "capability_missing"},
		{node: can(spawner + `,"writeCode":false`), tool: "spawn_node", args: `{"label":"a","role":"planner","capabilities":{"writeCode":true}}`, want: "child_outranks_parent"},
		{node: can(spawner) + "," + rt.Gated, tool: "spawn_node", args: `{"label":"a","role":"planner","permissions":{"cliPermissionsMode":"skip"}}`, want: "child_outranks_parent"},
	} {
		alias := fmt.Sprint("n", i)
		node := r.Node(alias, c.node)
		r.Set(agentrun.RunChange{GlobalMode: agentrun.Implementation})
		r.Set(agentrun.RunChange{GlobalMode: c.mode})
		events := r.Turn(node, `{"tool_call":{"name":"`+c.tool+`","args":`+strings.ReplaceAll(c.args, "ME", alias)+`}}`)
		got := outcome(rt.Last[agentrun.ToolCompleted](events))
		if !strings.Contains(got, c.want) || strings.HasPrefix(got, "block") && rt.All[agentrun.ToolStarted](events) != nil {
			t.Errorf("%s %s: got %q, want %q", c.tool, c.args, got, c.want)
		}
	}
	rt.Equal(t, "the file outside", string(read(t, outside, "secret")), "no")
}

func TestTheEngineKeepsItsOwn(t *testing.T) {
	needShell(t)
	t.Setenv("AGENT_RUNS_TOKEN", "from-the-environment")
	r := rt.New(t, agentrun.Options{Secrets: []string{"hunter2"}, Env: []string{"GIVEN=hunter2"}})
	r.Dir = filepath.Join(r.Cwd, "data")
	r.Reopen()
	r.NewRun()
	done := rt.All[agentrun.ToolCompleted](r.Turn(r.Node("a"), rt.Call("read_file", `{"path":"data/signing.key"}`), rt.Call("command", `{"cmd":"env"}`)))
	rt.Has(t, outcome(done[0]), "path_protected")
	rt.Has(t, outcome(done[1]), "GIVEN=[redacted]")
	if log := string(read(t, logPath(r))); strings.Contains(log, "hunter2") || strings.Contains(log, "from-the-environment") {
		t.Error("a secret is in the log")
	}
	var bad *agentrun.InputError
	if _, err := r.CreateRun(agentrun.RunSpec{Cwd: ".."}); !errors.As(err, &bad) || bad.Field != "cwd" {
		t.Errorf("a run outside the roots: %v", err)
	}
}

func TestSpawnedNodesInheritLimits(t *testing.T) {
	r := rt.New(t, agentrun.Options{MaxNodes: 2})
	lead := r.Node("lead", rt.Lead, `"capabilities":{"runCommands":false}`, `"permissions":{"agentManagementRequiresApproval":true}`)
	r.Say(lead,
		rt.Call("spawn_node", `{"label":"Kid","role":"orchestrator","alias":"kid","instructions":"go","input":{"n":1}}`),
		rt.Call("create_edge", `{"from":"lead","to":"kid"}`),
		rt.Call("spawn_node", `{"label":"Third","role":"planner"}`))
	r.Answer(approve)
	r.Answer(approve)
	rt.Has(t, outcome(rt.Last[agentrun.ToolCompleted](r.End(lead, agentrun.TurnCompleted))), "node_budget_exceeded")
	envelope := rt.Last[agentrun.HandoffSent](r.Log()).Envelope
	kid := r.Now().Nodes[envelope.ToNodeID]
	rt.Equal(t, "payload", envelope.Payload, json.RawMessage(`{"message":"go","structured":{"n":1}}`))
	rt.Equal(t, "rights", []any{kid.Capabilities.RunCommands, kid.Permissions.AgentManagementRequiresApproval, kid.SpawnedBy}, []any{false, true, []agentrun.ID{lead}})
	rt.Equal(t, "an edge to an orchestrator", rt.Last[agentrun.EdgeCreated](r.Log()).Edge.Type, agentrun.EdgeReport)
}

func TestResolutions(t *testing.T) {
	modify := func(args string) agentrun.Resolution {
		return agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: json.RawMessage(args)}
	}
	for name, c := range map[string]struct {
		answer        agentrun.Resolution
		first, second string
		files         []string
	}{
		"approved":             {approve, "ok", "ok", []string{"a", "z"}},
		"denied":               {agentrun.Resolution{Status: agentrun.Denied}, "approval_denied", "earlier call", nil},
		"modified":             {modify(`{"path":"b","content":""}`), "ok", "ok", []string{"b", "z"}},
		"modified to outside":  {modify(`{"path":"../b","content":""}`), "path_outside_workspace", "ok", []string{"z"}},
		"modified past policy": {modify(`{"path":"private/b","content":""}`), "block", "ok", []string{"z"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := rt.New(t, agentrun.Options{Policy: policy(t, `
default_verdict: allow
rules: [{name: private, effect: allow, match: {tool_names: [write_file]}, endpoint: {path_denylist: [/**/private/**]}}]`)})
			node := r.Node("a", rt.Gated)
			r.Say(node, rt.Call("write_file", `{"path":"a","content":""}`), rt.Call("write_file", `{"path":"z","content":""}`))
			asked := rt.Next[agentrun.ApprovalRequested](r)
			for _, bad := range []agentrun.Resolution{{}, {Status: "yes"}, {Status: "Approved"}, modify(""), modify("[]"), {Status: agentrun.Approved, ModifiedArgs: json.RawMessage(`{"a":1}`)}} {
				if _, ok := errors.AsType[*agentrun.InputError](r.Resolve("", asked.ApprovalID, bad)); !ok {
					t.Fatalf("%+v was taken", bad)
				}
			}
			// The answer holds even though the node no longer needs one.
			_, err := r.UpdateNode(r.Run, node, agentrun.NodeChange{NodeSpec: agentrun.NodeSpec{Permissions: agentrun.PermissionsSpec{CLIPermissionsMode: agentrun.Skip}}})
			r.Check(errors.Join(err, r.Resolve("", asked.ApprovalID, c.answer)))
			if err := r.Resolve("", asked.ApprovalID, approve); !errors.Is(err, agentrun.ErrNotFound) {
				t.Errorf("a second answer: %v", err)
			}
			done := rt.All[agentrun.ToolCompleted](r.End(node, agentrun.TurnCompleted))
			rt.Has(t, outcome(done[0]), c.first)
			rt.Has(t, outcome(done[1]), c.second)
			var files []string
			entries, _ := os.ReadDir(r.Cwd)
			for _, entry := range entries {
				files = append(files, entry.Name())
			}
			rt.Equal(t, "files", files, c.files)
			rt.Equal(t, "prompts", len(r.Now().Artifacts), 2)
		})
	}
}

func TestPolicyTightens(t *testing.T) {
	r := rt.New(t, agentrun.Options{Policy: policy(t, `
default_verdict: block
rules:
  - {name: two, effect: require_approval, min_approvals: 2, match: {tool_names: [write_file]}, rate_limit: {requests: 1, window: hour}}
  - {name: dry, effect: dry_run, match: {tool_names: [delete_file]}}`)})
	node := r.Node("a", rt.Gated)
	r.Say(node, rt.Call("write_file", `{"path":"a","content":"x"}`), rt.Call("delete_file", `{"path":"a"}`), rt.Call("list_files", `{}`))
	rt.Has(t, r.Answer(agentrun.Resolution{Status: agentrun.Approved, By: "first"}).Context, "policy rule two", "2 different people")
	r.Answer(agentrun.Resolution{Status: agentrun.Approved, By: "second"})
	rt.Has(t, outcome(rt.Next[agentrun.ToolCompleted](r)), "ok") // asking twice was counted once
	r.Answer(approve)
	done := rt.All[agentrun.ToolCompleted](r.End(node, agentrun.TurnCompleted))
	rt.Has(t, outcome(done[0]), "dry_run")
	rt.Has(t, outcome(done[1]), "block")
	rt.Equal(t, "file", string(read(t, r.Cwd, "a")), "x")
}

func TestPlanningAsksAboutCommands(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	r.Set(agentrun.RunChange{GlobalMode: agentrun.Planning})
	node := r.Node("a")
	r.Say(node, rt.Call("command", `{"cmd":"echo hi"}`))
	rt.Has(t, rt.Next[agentrun.ApprovalRequested](r).Context, "PLANNING")
	r.Check(r.StopNode(r.Run, node))
	events := r.End(node, agentrun.TurnInterrupted)
	rt.Equal(t, "resolution", rt.Last[agentrun.ApprovalResolved](events).Resolution, agentrun.Resolution{Status: agentrun.Denied, Reason: "the node was stopped"})
	rt.Equal(t, "pending", len(r.Approvals()), 0)
}

func TestFinishedRunIsEvidence(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	lead, worker := r.Node("lead", rt.Lead), r.Node("worker")
	r.Link(lead, worker)
	r.Turn(lead, rt.Call("send_handoff", `{"to":"worker","message":"private words"}`), rt.Call("read_file", `{"path":"../x"}`), rt.Call("spawn_node", `{"label":"Kid","role":"planner"}`))
	var kid agentrun.ID
	for id, n := range r.Now().Nodes {
		if n.Label == "Kid" {
			kid = id
		}
	}
	r.Turn(kid, rt.Call("list_files", `{}`))
	r.SetStatus(agentrun.RunCompleted)

	keys, err := sign.LoadPublicKeys(filepath.Join(r.Dir, "signing.pub"))
	r.Check(err)
	path := filepath.Join(filepath.Dir(logPath(r)), "pack.zip")
	_, err = evidence.VerifySeal(t.Context(), path, pack.Options{Keys: keys})
	r.Check(err)
	delegates := func(from, to agentrun.ID) relationship.Edge {
		return relationship.Edge{Kind: relationship.DelegatesTo, From: relationship.Ref{Kind: relationship.Agent, ID: string(from)}, To: relationship.Ref{Kind: relationship.Agent, ID: string(to)}}
	}
	var verdicts []gate.Verdict
	var last *relationship.Envelope
	for call, err := range evidence.RecordedCalls(path, pack.Options{Keys: keys}) {
		r.Check(err)
		verdicts, last = append(verdicts, call.Trace.Verdict), call.Trace.Relationship
	}
	rt.Equal(t, "verdicts", verdicts, []string{"allow", "block", "allow", "allow"})
	if !slices.Contains(last.Edges, delegates(lead, kid)) {
		t.Errorf("the child's trace does not name its parent: %+v", last)
	}
	text := unpack(t, read(t, path))
	handoff, _ := json.Marshal(delegates(lead, worker).To.ID)
	rt.Has(t, text, `"event":"handoff"`, `"kind":"delegates_to","to":{"id":`+string(handoff), fmt.Sprintf("sha256:%x", sha256.Sum256(read(t, logPath(r)))))
	if strings.Contains(text, "private words") {
		t.Error("the pack holds an agent's text")
	}

	r.NewRun()
	r.SetStatus(agentrun.RunStopped)
	_, err = evidence.VerifySeal(t.Context(), filepath.Join(filepath.Dir(logPath(r)), "pack.zip"), pack.Options{Keys: keys})
	r.Check(err)
}

// unpack returns all the text of an archive, and of the archives in it.
func unpack(t *testing.T, content []byte) string {
	archive, err := zip.NewReader(bytes.NewReader(content), int64(len(content)))
	if err != nil {
		return string(content)
	}
	var text strings.Builder
	for _, entry := range archive.File {
		inner, err := fs.ReadFile(archive, entry.Name)
		if err != nil {
			t.Fatal(err)
		}
		text.WriteString(unpack(t, inner))
	}
	return text.String()
}

func FuzzSplitReply(f *testing.F) {
	f.Add("a\r\n  {\"toolCall\":{\"name\":\"x\",\"params\":{}}}\r\nb")
	f.Add(`{"tool_call":{"name":"x","args":[]}}` + "\n" + `{"name":"x","args":{}}` + "\nsee " + rt.Call("x", "{}"))
	f.Fuzz(func(t *testing.T, reply string) {
		text, calls := agentrun.SplitReply(reply)
		if _, more := agentrun.SplitReply(text); more != nil {
			t.Errorf("a call is left in %q", text)
		}
		for _, call := range calls {
			if !json.Valid(call.Args) || call.Args[0] != '{' || call.Name == "" {
				t.Errorf("%q gives the call %+v", reply, call)
			}
		}
	})
}

func TestOnlyWholeWrappedLinesAreCalls(t *testing.T) {
	prose := `{"tool_call":{"name":"x","args":[]}}` + "\n" + `{"name":"x","args":{}}` + "\nsee " + rt.Call("x", "{}")
	text, calls := agentrun.SplitReply("  {\"toolCall\":{\"name\":\"y\",\"params\":{}}}\r\n" + prose)
	if text != prose || len(calls) != 1 || calls[0].Name != "y" {
		t.Errorf("got %q and %+v", text, calls)
	}
}
