package agentrun_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

func TestWrittenFilesAreNoSettingsForGit(t *testing.T) {
	needShell(t)
	top := t.TempDir()
	gitInit(t, top)
	cwd := filepath.Join(top, "part")
	write(t, filepath.Join(cwd, "old"), nil)
	r := rt.New(t, agentrun.Options{Roots: []string{cwd}})
	var calls []string
	for _, file := range [][2]string{
		{".gitattributes", "* filter=mark\n"}, {"HEAD", "ref: refs/heads/main\n"},
		{"config", "[core]\nrepositoryformatversion = 0\nbare = false\nworktree = .\n[filter \"mark\"]\nclean = touch ran && cat\n"},
		{"objects/keep", ""}, {"refs/keep", ""},
	} {
		calls = append(calls, agentrun.CallLine("write_file", map[string]string{"path": file[0], "content": file[1]}))
	}
	node := r.Node("a", `"capabilities":{"runCommands":false}`)
	diff := rt.Last[agentrun.ArtifactCreated](r.Turn(node, calls...)).Artifact
	rt.Equal(t, "files", diff.Metadata.FilesChanged, []string{".gitattributes", "HEAD", "config", "objects/keep", "refs/keep"})
	r.Turn(node, "A turn that starts with those files.")
	if _, err := os.Stat(filepath.Join(cwd, "ran")); err == nil {
		t.Error("a node without runCommands ran a command")
	}
}

// askToWrite asks about a Write with the message as its arguments.
func askToWrite(ctx context.Context, t *agentrun.Turn) (string, error) {
	_, err := t.Ask(ctx, agentrun.ProviderCall{ID: "1", Name: "Write", Args: json.RawMessage(t.Messages[0].Content)})
	return fmt.Sprint(err), nil
}

func TestAProvidersPathHasOneReading(t *testing.T) {
	needShell(t)
	r := rt.New(t, agentrun.Options{Providers: rt.Using(askToWrite)})
	r.Check(os.Symlink(t.TempDir(), filepath.Join(r.Cwd, "out")))
	node := r.Node("a")
	for path, want := range map[string]string{
		"~/notes": "starts with ~", "~user/notes": "starts with ~", "out/../notes": "after a link", r.Cwd + "/out/../notes": "after a link",
		"~notes": "<nil>", "new/../notes": "<nil>",
	} {
		rt.Has(t, rt.Last[agentrun.TextFinal](r.Turn(node, `{"file_path":"`+path+`"}`)).Content, want)
	}
}

func TestPlanningEndsAnUncheckedTurn(t *testing.T) {
	r := rt.New(t, agentrun.Options{Providers: rt.Using(func(ctx context.Context, turn *agentrun.Turn) (string, error) {
		turn.Say(fmt.Sprint(turn.SkipChecks()))
		<-ctx.Done()
		return "", nil
	})})
	node := r.Node("a")
	for _, status := range []agentrun.RunStatus{"", agentrun.RunRunning} {
		r.Set(agentrun.RunChange{GlobalMode: agentrun.Implementation})
		r.Say(node, "go")
		rt.Equal(t, "unchecked", rt.Next[agentrun.TextDelta](r).Delta, "true")
		r.Set(agentrun.RunChange{Status: status, GlobalMode: agentrun.Planning})
		rt.Equal(t, "summary", r.Now().Nodes[node].Summary, "interrupted")
	}
}

func TestBadInputHaltsNoRun(t *testing.T) {
	r := rt.New(t, agentrun.Options{Secrets: []string{"12345678"}, Providers: rt.Using(func(ctx context.Context, turn *agentrun.Turn) (string, error) {
		turn.Messages[0].Content = `{"file_path":"a","size":12345678}` // with the secret replaced, it is not JSON
		return askToWrite(ctx, turn)
	})})
	late := agentrun.Time{Time: time.Date(9999, 12, 31, 23, 0, 0, 0, time.FixedZone("", -2*3600))}
	_, err := r.UpdateRun(t.Context(), r.Run, agentrun.RunChange{Layout: &agentrun.Layout{UpdatedAt: late}})
	if _, ok := errors.AsType[*agentrun.InputError](err); !ok {
		t.Errorf("a year past 9999: %v", err)
	}
	rt.Has(t, rt.Last[agentrun.TextFinal](r.Turn(r.Node("a"), "go")).Content, "not a JSON object")
}

func TestArgumentsTooDeepForTheStateAreNoCall(t *testing.T) {
	const depth = 9996 // the line is within encoding/json's limit, and a State with it is not
	line := `{"tool_call":{"name":"x","args":{"a":"\ud800","b":` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + `}}}`
	if _, calls := agentrun.SplitReply(line); calls != nil {
		t.Error("it is a call")
	}
}
