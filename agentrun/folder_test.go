package agentrun_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
)

func refusesField(t *testing.T, field string, err error) {
	t.Helper()
	if bad, ok := errors.AsType[*agentrun.InputError](err); !ok || bad.Field != field {
		t.Errorf("got %v, want a fault in %s", err, field)
	}
}

func TestARunResumesOnlyWithinTheRoots(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	r.Options.Roots = []string{t.TempDir()}
	r.Reopen()
	_, err := r.UpdateRun(t.Context(), r.Run, agentrun.RunChange{Status: agentrun.RunRunning})
	refusesField(t, "cwd", err)
	rt.Equal(t, "status", r.Now().Status, agentrun.RunPaused)
}

func TestMovingARun(t *testing.T) {
	r := rt.New(t, agentrun.Options{Providers: rt.Using(askToWrite)})
	write(t, filepath.Join(r.Cwd, "part", "keep"), nil)
	node := r.Node("a", rt.Gated)
	r.Say(node, `{"file_path":"a"}`)
	rt.Next[agentrun.ApprovalRequested](r)
	_, err := r.UpdateRun(t.Context(), r.Run, agentrun.RunChange{Cwd: "part"})
	refusesField(t, "cwd", err)
	r.SetStatus(agentrun.RunPaused)
	_, err = r.UpdateRun(t.Context(), r.Run, agentrun.RunChange{Cwd: ".."})
	refusesField(t, "cwd", err)
	rt.Equal(t, "approvals", len(r.Approvals()), 1)

	// The provider that asked is in the old folder, so no answer may reach it.
	r.Set(agentrun.RunChange{Cwd: "part"})
	r.End(node, agentrun.TurnInterrupted)
	rt.Equal(t, "approvals", len(r.Approvals()), 0)
	r.Reopen()
	rt.Equal(t, "folder", r.Now().Cwd, filepath.Join(r.Cwd, "part"))
}

func TestTemplatesAsSaved(t *testing.T) {
	const role = "Prüfe alles.\nThen say so."
	r := rt.New(t, agentrun.Options{Providers: rt.Using(func(_ context.Context, turn *agentrun.Turn) (string, error) {
		return fmt.Sprint(strings.Contains(turn.FullPrompt, "\n\n"+role+"\n\n")), nil
	})})
	path, node := filepath.Join(r.Cwd, "docs", "templates", "reviewer.md"), r.Node("a", `"roleTemplate":"Reviewer"`)
	for way, saved := range testkit.AsSaved([]byte(role + "\n")) {
		write(t, path, saved)
		rt.Equal(t, way, rt.Last[agentrun.TextFinal](r.Turn(node, "go")).Content, "true")
	}

	write(t, path, []byte("In a code page:\nPr\xfcfe alles."))
	r.Say(node, "kept for the next turn")
	rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, "docs/templates/", "not text in UTF-8", "line 2")
	rt.Equal(t, "inbox", r.Now().Nodes[node].InboxCount, 1)

	r.Check(os.RemoveAll(filepath.Join(r.Cwd, "docs")))
	write(t, filepath.Join(r.Cwd, "docs"), []byte("a file, which holds no template"))
	r.Turn(node, "go")
}

func TestInputPastALimit(t *testing.T) {
	r := rt.New(t, agentrun.Options{MaxNodes: 1})
	node, long := r.Node("a"), strings.Repeat("x", 16<<20+1)
	_, chat := r.Chat(r.Run, agentrun.ChatMessage{NodeID: node, Content: long})
	_, prompt := r.UpdateNode(r.Run, node, agentrun.NodeChange{NodeSpec: agentrun.NodeSpec{CustomSystemPrompt: &long}})
	_, label := r.UpdateNode(r.Run, node, agentrun.NodeChange{NodeSpec: agentrun.NodeSpec{Label: long[:257]}})
	_, budget := r.AddNode(r.Run, agentrun.NodeSpec{Label: "b", Provider: agentrun.Custom, RoleTemplate: "planner"})
	for field, err := range map[string]error{"content": chat, "customSystemPrompt": prompt, "label": label, "node": budget} {
		if refusesField(t, field, err); !errors.Is(err, canon.ErrLimit) {
			t.Errorf("%v is no ErrLimit", err)
		}
	}
}
