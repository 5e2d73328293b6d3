//go:build unix

package process_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/agentrun/process"
)

// claudeWords are shell functions that write claude's lines.
const claudeWords = `
result() { echo '{"type":"result","session_id":"s","result":"'"$1"'"}'; }
notice() { echo '{"type":"result","origin":{"kind":"task-notification"},"result":"'"$1"'"}'; }
ask() { echo '{"type":"control_request","request_id":"'$1'","request":{"subtype":"can_use_tool","tool_name":"'$2'","input":{"command":"ls"},"tool_use_id":"'$1'"}}'; }
use() { echo '{"type":"assistant","message":{"content":[{"type":"tool_use","id":"'$1'","name":"'$2'","input":'"$3"'}]}}'; }
ran() { echo '{"type":"user","message":{"content":[{"type":"tool_result","tool_use_id":"'$1'","content":"'"$2"'","is_error":'${3:-false}'}]}}'; }
await() { until [ -f $1 ]; do sleep 0.02; done; }
`

func claude(t *testing.T, script string, settings ...string) (*rt.Rig, agentrun.ID) {
	return with(t, agentrun.Claude, process.NewClaude(standIn(t, claudeWords+script)), settings...)
}

func touch(r *rt.Rig, name string) { r.Check(os.WriteFile(filepath.Join(r.Cwd, name), nil, 0o600)) }

var approve = agentrun.Resolution{Status: agentrun.Approved}

func TestClaudeWorksOnAfterItsResult(t *testing.T) {
	r, node := claude(t, `
read -r prompt; result launched; await go
ask 1 Bash; read -r answer; echo "$answer" > answer; ran 1 files; await end
notice 'the subagent is done'
read -r prompt; result second; read -r prompt`, rt.Gated)
	rt.Equal(t, "first reply", reply(r.Turn(node, "one")), "launched")
	touch(r, "go")
	rt.Equal(t, "asked about", r.Answer(approve).Tool.Name, "Bash")
	rt.Equal(t, "the call", rt.Last[agentrun.ToolCompleted](r.End(node, agentrun.TurnCompleted)).Result, agentrun.ToolResult{OK: true, Output: "files"})
	answer, _ := os.ReadFile(filepath.Join(r.Cwd, "answer"))
	rt.Has(t, string(answer), `"behavior":"allow"`)
	touch(r, "end")
	rt.Equal(t, "unprompted reply", reply(r.End(node, agentrun.TurnCompleted)), "the subagent is done")
	rt.Equal(t, "second reply", reply(r.Turn(node, "two")), "second")
}

func TestANoticeAnswersNoPrompt(t *testing.T) {
	r, node := claude(t, `read -r prompt; notice late; result answer; read -r prompt`)
	rt.Equal(t, "reply", reply(r.Turn(node, "one")), "answer")
	rt.Equal(t, "the notice's own turn", reply(r.End(node, agentrun.TurnCompleted)), "late")
}

func TestAQuestionOutlastsTheResult(t *testing.T) {
	r, node := claude(t, `read -r prompt; ask 1 Bash; result launched; read -r answer; echo "$answer" >&2; notice over; read -r prompt`, rt.Gated)
	r.Say(node, "one")
	r.Answer(approve)
	r.Until(func(e agentrun.Event) bool {
		return e.Body == agentrun.TextFinal{Content: "over", Status: agentrun.ReplyFinal}
	})
	rt.Equal(t, "resolutions", len(rt.All[agentrun.ApprovalResolved](r.Log())), 1)
	rt.Equal(t, "calls started", len(rt.All[agentrun.ToolStarted](r.Log())), 1)
}

func TestEveryShellNeedsRunCommands(t *testing.T) {
	r, node := claude(t, `read -r prompt; ask 1 PowerShell; read -r a; ask 2 Monitor; read -r a; result ok; read -r prompt`, `"capabilities":{"runCommands":false}`)
	calls := rt.All[agentrun.ToolCompleted](r.Turn(node, "go"))
	rt.Equal(t, "calls", len(calls), 2)
	for _, done := range calls {
		rt.Has(t, done.Error.Message, "capability_missing")
	}
}

func TestTodosFromTasks(t *testing.T) {
	r, node := claude(t, `
read -r prompt
use a TaskCreate '{"subject":"Read","activeForm":"Reading"}'; ran a 'Task #4 created successfully: Read'
use b TaskCreate '{"subject":"Drop"}'; ran b 'Task #5 created successfully: Drop'
use c TaskCreate '{"subject":"Never"}'; ran c refused true
result one; read -r prompt
use d TaskUpdate '{"taskId":"4","status":"in_progress"}'; ran d ok
use e TaskUpdate '{"taskId":5,"status":"deleted"}'; ran e ok
result two; read -r prompt`)
	r.Turn(node, "one")
	rt.Equal(t, "items", len(r.Now().Nodes[node].Todos), 2)
	r.Turn(node, "two")
	rt.Equal(t, "plan", r.Now().Nodes[node].Todos, []agentrun.Todo{{Content: "Read", Status: agentrun.TodoInProgress, ActiveForm: "Reading"}})
}

func TestCodexUsageIsCumulative(t *testing.T) {
	r, node := with(t, agentrun.Codex, process.NewCodex(standIn(t, `
case "$*" in *resume*) echo >> turns;; *) echo > turns; echo >> threads;; esac
echo '{"type":"thread.started","thread_id":"t'$(($(wc -l < threads)))'"}'
echo '{"type":"turn.completed","usage":{"input_tokens":'$(($(wc -l < turns) * 100))'}}'`)))
	r.Turn(node, "one")
	r.Turn(node, "two")
	r.Reopen()
	r.SetStatus(agentrun.RunRunning)
	r.Turn(node, "after a restart")
	r.Check(r.ResetNode(r.Run, node))
	r.Turn(node, "in a new thread")
	rt.Equal(t, "tokens", r.Now().Usage.TotalTokens, 400)
}

func TestGeminiInAnUntrustedFolder(t *testing.T) {
	const trusted = `[ "$GEMINI_CLI_TRUST_WORKSPACE" = true ] && { echo '{"type":"result"}'; exit; }; `
	for _, refusal := range []string{`exit 55`, `echo 'not running in a trusted directory' >&2; echo 'See the docs.' >&2; exit 1`} {
		t.Setenv("GEMINI_CLI_TRUST_WORKSPACE", "")
		r, node := with(t, agentrun.Gemini, process.NewGemini(standIn(t, trusted+refusal)))
		r.Say(node, "go")
		rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, "GEMINI_CLI_TRUST_WORKSPACE=true")
	}
	t.Setenv("GEMINI_CLI_TRUST_WORKSPACE", "true")
	r, node := with(t, agentrun.Gemini, process.NewGemini(standIn(t, trusted+"exit 55")))
	r.Turn(node, "go")
}
