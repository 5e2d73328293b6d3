package toolrun_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/tinywasm"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/container"
	"github.com/toolgate/toolgate/toolrun/external"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/wasm"
)

// These run the snippets of docs/tool-runtimes.md.

// block returns the manual's one block in a language.
func block(t *testing.T, language string) string {
	page, err := os.ReadFile("../docs/tool-runtimes.md")
	runtest.Check(t, err)
	for _, b := range repocheck.Blocks(string(page)) {
		if b.Language == language {
			return b.Text
		}
	}
	t.Fatalf("the manual has no %s", language)
	return ""
}

func TestTheManualsManifests(t *testing.T) {
	m, err := toolrun.ParseManifests([]byte(block(t, "yaml")))
	runtest.Check(t, err)
	header := toolrun.BackendFunc(func(_ context.Context, call *toolrun.Call) (string, error) {
		name, value := call.Credential.Header()
		return fmt.Sprint(name, " ", value == "change-me"), nil
	})
	r := runtest.Runtime(t, toolrun.Options{Native: header, Tools: m.Tools, Secrets: []toolrun.SecretSource{m.Secrets}})
	req := runtest.Request("web_search", "")
	req.Namespace = "team-a"
	runtest.Want(t, r.Execute(t.Context(), req), "ok X-Api-Key true")
}

func TestTheManualsBackends(t *testing.T) {
	request, response, _ := strings.Cut(block(t, "json"), "}\n{")
	if !json.Valid([]byte(request + "}")) {
		t.Errorf("the module's request is not JSON: %s", request)
	}
	ctx, dir := t.Context(), t.TempDir()
	runtest.Check(t, os.Mkdir(filepath.Join(dir, "tools"), 0o700))
	runtest.Check(t, os.WriteFile(filepath.Join(dir, "tools", "convert.wasm"), tinywasm.Answering("{"+response).Bytes(), 0o600))
	t.Chdir(dir)
	runtest.Check(t, func() error {
		containers, err := container.New(container.Options{}) // Binary: "podman" for Podman
		if err != nil {
			return err
		}
		defer containers.Close() // waits until all containers are gone

		modules, err := wasm.New(wasm.Options{MemoryBytes: 32 << 20})
		if err != nil {
			return err
		}
		defer modules.Close()
		if err := modules.Compile(ctx, "tools/convert.wasm"); err != nil { // or else the first call pays for it
			return err
		}

		r := runtest.Runtime(t, toolrun.Options{Container: containers, Wasm: modules},
			toolrun.Definition{Name: "convert", Module: "tools/convert.wasm"}, toolrun.Definition{Name: "risky", Risk: "high", Func: echo})
		runtest.Want(t, r.Execute(ctx, runtest.Request("convert", "hello")), "ok HELLO")
		runtest.Want(t, r.Execute(ctx, runtest.Request("risky", "hello")), "unsupported_tool") // a container runs no Go function
		return nil
	}())
}

var mine = external.Backend{}

func TestBackend(t *testing.T) {
	conformance.ToolRuntime(t, conformance.ToolBackend{Backend: mine, Form: conformance.FormExternal})
}

func TestEveryManifestOfTheManualLoads(t *testing.T) {
	page, err := os.ReadFile("../docs/tool-runtimes.md")
	runtest.Check(t, err)
	for _, b := range repocheck.Blocks(string(page)) {
		if b.Language == "yaml" {
			_, err := toolrun.ParseManifests([]byte(b.Text))
			runtest.Check(t, err)
		}
	}
}
