//go:build unix

package process_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/agentrun/process"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
)

// standIn writes a shell script, in which expect fails unless its two arguments are equal.
func standIn(t *testing.T, script string) process.Options {
	dir := t.TempDir()
	path := filepath.Join(dir, "agent")
	head := `expect() { [ "$1" = "$2" ] || { echo "got $1, want $2" >&2; exit 9; }; }` + "\n"
	if err := os.WriteFile(path, []byte(head+script), 0o600); err != nil {
		t.Fatal(err)
	}
	return process.Options{Path: "/bin/sh", Args: []string{path}}
}

func with(t *testing.T, name agentrun.ProviderName, p agentrun.Provider, settings ...string) (*rt.Rig, agentrun.ID) {
	r := rt.New(t, agentrun.Options{Providers: map[agentrun.ProviderName]agentrun.Provider{name: p}})
	return r, r.Node("a", append(settings, `"provider":"`+string(name)+`"`)...)
}

func custom(t *testing.T, protocol process.Protocol, script string, settings ...string) (*rt.Rig, agentrun.ID) {
	p, err := process.NewCustom(protocol, standIn(t, script))
	if err != nil {
		t.Fatal(err)
	}
	return with(t, agentrun.Custom, p, settings...)
}

func reply(events []agentrun.Event) string { return rt.Last[agentrun.TextFinal](events).Content }

const claudeFlags = "-p --output-format stream-json --verbose --input-format stream-json --include-partial-messages --permission-prompt-tool stdio --permission-mode default"

func TestStockTranscripts(t *testing.T) {
	for name, c := range map[agentrun.ProviderName]struct {
		provider             func(process.Options) agentrun.Provider
		first, resumed, read string
		session              string
		tools                []string
		thoughts             int
	}{
		agentrun.Claude: {process.NewClaude, claudeFlags + " --model m", claudeFlags + " --model m --resume=ID", "head -n 1", "5b0c7d1e", []string{"Bash true", "Bash false"}, 1},
		agentrun.Codex: {
			process.NewCodex, "exec --json --skip-git-repo-check --cd $PWD --sandbox workspace-write --model m -",
			"exec --json --skip-git-repo-check --cd $PWD --sandbox workspace-write --model m resume ID -", "cat",
			"0199aa10", []string{"command true", "command false", "file_change true"}, 1,
		},
		agentrun.Gemini: {
			process.NewGemini, "--output-format stream-json --approval-mode yolo --model m",
			"--output-format stream-json --approval-mode yolo --model m --resume ID", "cat",
			"c3e1f6a2", []string{"run_shell_command true", "read_file false"}, 0,
		},
	} {
		t.Run(string(name), func(t *testing.T) {
			transcript := testkit.Shared(t, "cases/provider-transcripts/"+string(name)+".jsonl")
			command := standIn(t, fmt.Sprintf(`
if [ -f id ]; then expect "$*" "%s"; else expect "$*" "%s"; fi
%s > prompt; cat '%s'`, strings.ReplaceAll(c.resumed, "ID", "$(cat id)"), c.first, c.read, transcript))
			command.Model = "m"
			r, node := with(t, name, c.provider(command))
			lead := r.Node("lead")
			r.Link(node, lead)
			r.Check(r.StopNode(r.Run, lead))
			events := r.Turn(node, "Check the calc package.")

			rt.Equal(t, "reply", reply(events), "The calc package has one failing test.")
			rt.Equal(t, "handoff", rt.Last[agentrun.HandoffSent](events).Envelope.Payload.Message, "One test fails in calc.")
			rt.Equal(t, "usage", r.Now().Usage, agentrun.Usage{PromptTokens: 1200, CompletionTokens: 80, TotalTokens: 1280})
			rt.Equal(t, "thoughts", len(rt.All[agentrun.ThinkingFinal](events)), c.thoughts)
			var tools []string
			for i, done := range rt.All[agentrun.ToolCompleted](events) {
				tools = append(tools, fmt.Sprint(rt.All[agentrun.ToolStarted](events)[i].Tool.Name, " ", done.Result.OK))
			}
			rt.Equal(t, "tools", tools, append(c.tools, "send_handoff true"))
			rt.Equal(t, "times the text is streamed", strings.Count(fmt.Sprint(rt.All[agentrun.TextDelta](events)), "one failing test"), 1)
			id := r.Now().Nodes[node].Session.SessionID
			rt.Has(t, id, c.session)
			prompt, _ := os.ReadFile(filepath.Join(r.Cwd, "prompt"))
			rt.Has(t, string(prompt), "Host tools", "Check the calc package.")

			r.Check(os.WriteFile(filepath.Join(r.Cwd, "id"), []byte(id), 0o600))
			r.Turn(node, "Again.")
			r.Reopen()
			r.SetStatus(agentrun.RunRunning)
			r.Check(r.StopNode(r.Run, lead))
			r.Turn(node, "After a restart.")
			r.Check(errors.Join(r.ResetNode(r.Run, node), os.Remove(filepath.Join(r.Cwd, "id"))))
			r.Turn(node, "Afresh.")
		})
	}
}

func TestRightsBecomeFlags(t *testing.T) {
	const script = `echo "{\"type\":\"result\",\"result\":\"$*\"}"; echo "{\"type\":\"item.completed\",\"item\":{\"type\":\"agent_message\",\"text\":\"$*\"}}"; echo '{"type":"turn.completed"}'`
	for _, c := range []struct {
		provider       func(process.Options) agentrun.Provider
		settings, want string
	}{
		{process.NewClaude, `"capabilities":{"runCommands":false}`, "--disallowedTools Bash,PowerShell,Monitor"},
		{process.NewClaude, `"capabilities":{"delegateOnly":true}`, "--disallowedTools Bash,PowerShell,Monitor,Write,Edit"},
		{process.NewCodex, rt.Gated, "--sandbox read-only"},
		{process.NewCodex, `"capabilities":{"writeCode":false}`, "--sandbox read-only"},
		{process.NewGemini, `"capabilities":{"runCommands":false}`, "--approval-mode default"},
		{process.NewGemini, `"capabilities":{"delegateOnly":true}`, "--approval-mode default"},
	} {
		r, node := with(t, agentrun.Custom, c.provider(standIn(t, script)), c.settings)
		rt.Has(t, reply(r.Turn(node, "go")), c.want)
	}
	r, node := with(t, agentrun.Codex, process.NewCodex(standIn(t, script)))
	r.Set(agentrun.RunChange{GlobalMode: agentrun.Planning})
	rt.Has(t, reply(r.Turn(node, "go")), "read-only")

	// What never asks would slip past a policy.
	r.Options.Policy, _ = gate.ParsePolicy([]byte("default_verdict: allow"))
	r.Reopen()
	r.Set(agentrun.RunChange{Status: agentrun.RunRunning, GlobalMode: agentrun.Implementation})
	rt.Has(t, reply(r.Turn(node, "go")), "read-only")
}

func TestClaudeAsks(t *testing.T) {
	r, node := with(t, agentrun.Claude, process.NewClaude(standIn(t, `
ask() { echo '{"type":"control_request","request_id":"'$1'","request":{"subtype":"can_use_tool","tool_name":"'$2'","input":'$3',"tool_use_id":"t'$1'"}}'; }
read -r prompt
ask 1 Bash '{"command":"ls"}'; read -r answer; echo "$answer" >&2
ask 2 Bash '{"command":"pwd"}'; read -r answer; echo "$answer" >&2
ask 3 Write '{"file_path":"/elsewhere"}'; read -r answer; echo "$answer" >&2
ask 4 Read '{"file_path":"a"}'; until [ -f go ]; do sleep 0.02; done
echo '{"type":"control_cancel_request","request_id":"4"}'
until [ -f end ]; do sleep 0.02; done
echo '{"type":"result","subtype":"error_max_turns","is_error":true}'; read -r prompt`)), rt.Gated)
	r.Say(node, "go")
	r.Answer(agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: json.RawMessage(`{"command":"ls -l"}`)})
	r.Answer(agentrun.Resolution{Status: agentrun.Denied, Reason: "not now"})
	r.Until(func(e agentrun.Event) bool {
		asked, _ := e.Body.(agentrun.ApprovalRequested)
		return asked.Tool.Name == "Read"
	})
	r.Check(os.WriteFile(filepath.Join(r.Cwd, "go"), nil, 0o600))
	rt.Has(t, rt.Next[agentrun.ApprovalResolved](r).Resolution.Reason, "withdrew")
	r.Check(os.WriteFile(filepath.Join(r.Cwd, "end"), nil, 0o600))
	rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, "error_max_turns")

	answers := rt.All[agentrun.NodeLog](r.Log())
	rt.Has(t, answers[0].Line, `"request_id":"1"`, `"behavior":"allow"`, `"updatedInput":{"command":"ls -l"}`)
	rt.Has(t, answers[1].Line, `"behavior":"deny"`, "not now")
	rt.Has(t, answers[2].Line, `"behavior":"deny"`, "outside the run's folder")
	rt.Equal(t, "calls started", len(rt.All[agentrun.ToolStarted](r.Log())), 1)
}

func TestJSONL(t *testing.T) {
	r, node := custom(t, "", `
n=0
while read -r line; do
  case $line in /*) n=0; continue;; *'"promptKind":"full"'*) kind=full;; *) kind=delta;; esac
  n=$((n+1))
  echo 'noise'; echo '{"type":"unheard.of"}'; echo '[1]'
  printf '{"type":"message.assistant.delta","delta":"a"}\r\n'
  echo '{"type":"message.assistant.delta","delta":"ab"}'
  echo '{"type":"telemetry.usage","usage":{"inputTokens":2,"outputTokens":3}}'
  echo '{"type":"approval.requested","approvalId":"mine","tool":{"id":"1","name":"command","args":{"cmd": "ls"}}}'
  read -r answer
  expect "$answer" '{"approvalId":"mine","resolution":{"status":"approved"},"type":"approval.resolved"}'
  echo '{"type":"tool.completed","toolId":"1","result":{"ok":true,"output":{"files":1}}}'
  echo '{"type":"message.assistant.final","content":"'$kind$n'"}'
  echo '{"type":"message_end"}'
done`)
	events := r.Turn(node, "one")
	rt.Equal(t, "deltas", rt.All[agentrun.TextDelta](events), []agentrun.TextDelta{{Delta: "a"}, {Delta: "b"}})
	rt.Equal(t, "noise", len(rt.All[agentrun.NodeLog](events)), 3)
	rt.Equal(t, "tokens", r.Now().Usage.TotalTokens, 5)
	done := rt.Last[agentrun.ToolCompleted](events)
	rt.Equal(t, "the provider's call", []any{done.Result.Output, done.Decision.Verdict}, []any{`{"files":1}`, "allow"})
	replies := []string{reply(events), reply(r.Turn(node, "two"))}
	r.Check(r.ResetNode(r.Run, node))
	rt.Equal(t, "replies", append(replies, reply(r.Turn(node, "three"))), []string{"full1", "delta2", "full1"})
}

func TestEndings(t *testing.T) {
	t.Setenv("AGENT_RUNS_TOKEN", "secret")
	const delta = `echo '{"type":"message.assistant.delta","delta":"hi"}'`
	for _, c := range []struct {
		protocol     process.Protocol
		script, want string
		status       agentrun.TurnStatus
	}{
		{process.Raw, `cat >/dev/null; echo "[$AGENT_RUNS_TOKEN]"; echo aside >&2; printf end`, "[]\nend", agentrun.TurnCompleted},
		{process.Raw, `sleep 60 & echo left`, "left", agentrun.TurnCompleted},
		{process.Raw, `echo half; exit 3`, "exit status 3", agentrun.TurnFailed},
		{process.JSONL, delta, "hi", agentrun.TurnCompleted},
		{process.JSONL, `read -r l; echo '{"type":"message.assistant.final","content":"once"}'`, "once", agentrun.TurnCompleted},
		{process.JSONL, `echo why >&2; kill -9 $$`, "killed: why", agentrun.TurnFailed},
		{process.JSONL, `head -c 34000000 /dev/zero | tr '\0' x`, "over the limit", agentrun.TurnFailed},
		{process.JSONL, `for i in 1 2 3; do head -c 300000 /dev/zero | tr '\0' x; echo; done; ` + delta, "hi", agentrun.TurnCompleted},
		{process.StreamJSON, `cat >/dev/null; ` + delta + `; echo '{"type":"message_end"}'`, "hi", agentrun.TurnCompleted},
		{process.StreamJSON, `echo '{"type":"assistant","message":{"content":[{"type":"text","text":"block"}]}}'`, "block", agentrun.TurnCompleted},
		{process.StreamJSON, `echo '{"type":"result","status":"error","error":{"message":"quota"}}'`, "quota", agentrun.TurnFailed},
	} {
		r, node := custom(t, c.protocol, c.script)
		for range 2 {
			r.Say(node, strings.Repeat("more than a pipe holds ", 4000))
			events := r.End(node, c.status)
			rt.Has(t, reply(events)+rt.Last[agentrun.TurnProgress](events).Detail, c.want)
		}
	}
	for cause, command := range map[string]process.Options{"without finishing": standIn(t, "true"), "did not start": {Path: "./no-such-program"}} {
		r, node := with(t, agentrun.Codex, process.NewCodex(command))
		r.Say(node, "go")
		rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, cause)
	}
}

func TestAHungProviderIsKilledWithItsChildren(t *testing.T) {
	r, node := custom(t, process.Raw, `trap '' INT; mkfifo alive; sleep 60 > alive & echo started; wait`)
	r.Say(node, "go")
	rt.Next[agentrun.TextDelta](r)
	alive, err := os.Open(filepath.Join(r.Cwd, "alive"))
	r.Check(err)
	defer alive.Close()
	r.Check(r.InterruptNode(r.Run, node))
	rt.Equal(t, "partial text", reply(r.End(node, agentrun.TurnInterrupted)), "started")
	began := time.Now()
	if _, err := io.ReadAll(alive); err != nil || time.Since(began) > 50*time.Second {
		t.Errorf("the grandchild lived on: %v", err)
	}
}

func ExampleNewCustom() {
	provider, err := process.NewCustom(process.Raw, process.Options{Path: "echo", Args: []string{"Hello from a process."}})
	if err != nil {
		panic(err)
	}
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	engine, err := agentrun.Open(dir, agentrun.Options{Roots: []string{dir}, Providers: map[agentrun.ProviderName]agentrun.Provider{
		agentrun.Custom: provider, agentrun.Claude: process.NewClaude(process.Options{}),
	}})
	if err != nil {
		panic(err)
	}
	defer engine.Close()
	run, _ := engine.CreateRun(agentrun.RunSpec{})
	node, _ := engine.AddNode(run.ID, agentrun.NodeSpec{Label: "Echo", Provider: agentrun.Custom, RoleTemplate: "planner"})
	_, _ = engine.Chat(run.ID, agentrun.ChatMessage{NodeID: node.ID, Content: "Say hello."})
	for event, err := range engine.Follow(context.Background(), run.ID, 0) {
		if err != nil {
			panic(err)
		}
		if final, ok := event.Body.(agentrun.TextFinal); ok {
			fmt.Println(final.Content)
			break
		}
	}
	// Output: Hello from a process.
}
