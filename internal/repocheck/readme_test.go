package repocheck_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
)

// TestREADME follows the README as a new user would. Modules come from this
// machine's cache, so nothing is fetched.
func TestREADME(t *testing.T) {
	if testing.Short() {
		t.Skip("it only runs other programs")
	}
	root := testkit.Root(t)
	run(t, root, "go", "list", "-deps", "-test", "./...") // as building them would, this fills the cache
	caches := strings.Split(run(t, root, "go", "env", "GOCACHE", "GOMODCACHE", "GOFLAGS", "CGO_ENABLED"), "\n")
	blocks := repocheck.Blocks(readTree(t, `^README\.md$`)["README.md"])
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			home := filepath.Join(env.WorkDir, "home")
			env.Vars = append(env.Vars, "CHECKOUT="+root, "HOME="+home, "GOENV="+filepath.Join(home, "goenv"), "GOPROXY=off", "GOTOOLCHAIN=local",
				"GOCACHE="+caches[0], "GOMODCACHE="+caches[1], "GOFLAGS=-buildvcs=false "+caches[2], "CGO_ENABLED="+caches[3])
			return os.Mkdir(home, 0o700)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// paste LANGUAGE FILE puts the README's first block of a language in place of the file's word BLOCK.
			"paste": func(ts *testscript.TestScript, _ bool, args []string) {
				block := blocks[slices.IndexFunc(blocks, func(b repocheck.Block) bool { return b.Language == args[0] })]
				ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(strings.Replace(ts.ReadFile(args[1]), "BLOCK", block.Text, 1)), 0o600))
			},
		},
	})
}
