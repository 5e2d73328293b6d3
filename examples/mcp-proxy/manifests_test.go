package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/scratchimage"
	"github.com/toolgate/toolgate/internal/tinywasm"
)

// runManifestScript gives a script the module tools/convert.wasm, and variables.
func runManifestScript(t *testing.T, name string, variables ...string) {
	module := tinywasm.Answering(`{"contract_version":"v1","status":"ok","output":"from wasm"}`).Bytes()
	testscript.Run(t, testscript.Params{
		Files: []string{filepath.Join("testdata", "manifests", name)}, RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
				env.Setenv(name, filepath.Join(env.WorkDir, "config"))
			}
			env.Vars = append(env.Vars, variables...)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return os.WriteFile(filepath.Join(env.WorkDir, "tools", "convert.wasm"), module, 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"expand": expandFile},
	})
}

// expandFile is "expand FILE". It puts the script's variables into a file.
func expandFile(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(os.Expand(ts.ReadFile(args[0]), ts.Getenv)), 0o600))
}

func TestManifestTools(t *testing.T) {
	health := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"status":"ok","signed_in":%t}`, r.Header.Get("Authorization") == "Bearer open-sesame")
	}))
	t.Cleanup(health.Close)
	runManifestScript(t, "local.txtar", "HEALTH="+health.URL)
}

func TestManifestToolInAContainer(t *testing.T) {
	if runtime.GOOS != "linux" {
		testkit.Missing(t, "the image is made of this machine's programs, which are not Linux's")
	}
	if out, err := exec.Command("docker", "info").CombinedOutput(); err != nil {
		testkit.Missing(t, "no Docker engine: %v: %.200s", err, out)
	}
	files, err := scratchimage.Programs("tr")
	if err != nil {
		t.Fatal(err)
	}
	var program string
	for name := range files {
		if strings.HasSuffix(name, "/tr") {
			program = name
		}
	}
	image, err := scratchimage.Import(program, files)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := scratchimage.Remove(image); err != nil {
			t.Error(err)
		}
	})
	runManifestScript(t, "container.txtar", "IMAGE="+image, "TR="+program, "DOCKER_HOST="+os.Getenv("DOCKER_HOST"))
}
