package agentrun_test

import (
	"os/exec"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/agentrun/process"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
)

// block returns the one block in a language of docs/agent-runs.md.
func block(t *testing.T, language string) string {
	for _, b := range repocheck.Blocks(string(read(t, "../docs/agent-runs.md"))) {
		if b.Language == language {
			return b.Text
		}
	}
	t.Fatalf("the manual has no %s", language)
	return ""
}

func TestTheManualsPolicyAndCall(t *testing.T) {
	r := rt.New(t, agentrun.Options{Policy: policy(t, block(t, "yaml"))})
	lead, worker := r.Node("lead"), r.Node("worker")
	r.Link(lead, worker)
	done := rt.All[agentrun.ToolCompleted](r.Turn(worker, block(t, "json"), rt.Call("command", `{"cmd":"git push"}`)))
	rt.Has(t, outcome(done[0]), "ok", string(lead))
	rt.Has(t, outcome(done[1]), "block")
	r.Say(worker, rt.Call("write_file", `{"path":"a","content":""}`))
	rt.Has(t, rt.Next[agentrun.ApprovalRequested](r).Context, "writes-need-a-person")
}

func TestTheManualsProvider(t *testing.T) {
	python, err := exec.LookPath("python3")
	if err != nil {
		testkit.Missing(t, "python3 is not installed")
	}
	provider, err := process.NewCustom(process.JSONL, process.Options{Path: python, Args: []string{"-c", block(t, "python")}})
	if err != nil {
		t.Fatal(err)
	}
	r := rt.New(t, agentrun.Options{Providers: map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: provider}})
	node := r.Node("a")
	for range 2 {
		rt.Has(t, rt.Last[agentrun.TextFinal](r.Turn(node, "go")).Content, "I read ", " characters.")
		r.Check(r.ResetNode(r.Run, node))
	}
}
