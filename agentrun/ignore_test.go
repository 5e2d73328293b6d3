package agentrun_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

func TestGitStagesNoKeyAndNoEvidence(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("needs git")
	}
	r := rt.New(t, agentrun.Options{})
	git := func(args ...string) string {
		out, err := exec.CommandContext(t.Context(), "git", append([]string{"-C", r.Cwd}, args...)...).Output()
		r.Check(err)
		return string(out)
	}
	git("init")
	r.Check(os.Mkdir(filepath.Join(r.Cwd, "mine"), 0o750))
	write(t, filepath.Join(r.Cwd, "mine", "notes.txt"), []byte("mine"))
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	r.Check(err)
	for _, name := range []string{"evidence", "mine"} {
		guard, err := toolgate.New(policy, toolgate.Options{Dir: filepath.Join(r.Cwd, name), Signer: sign.GenerateKey()})
		r.Check(err)
		r.Check(guard.Close())
	}
	for _, name := range []string{".agent-runs", "mine"} {
		r.Dir = filepath.Join(r.Cwd, name)
		r.Reopen()
		r.NewRun()
		r.Turn(r.Node("a"), rt.Call("list_files", `{}`))
		r.SetStatus(agentrun.RunCompleted)
	}
	git("add", ".")
	rt.Equal(t, "staged", strings.Fields(git("ls-files")), []string{"mine/.gitignore", "mine/notes.txt", "mine/signing.pub"})
}
