package toolrun_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

func TestLoadAFolder(t *testing.T) {
	const head = "apiVersion: orloj.dev/v1\nkind: Tool\n"
	files := fstest.MapFS{}
	for name, text := range map[string]string{
		"a.YML": head + "metadata: {name: remote}\nspec: {type: mcp, mcp_server_ref: s, mcp_tool_name: t}\n---\n" +
			"apiVersion: orloj.dev/v1\nkind: McpServer\nmetadata: {name: s}\nspec: {transport: stdio}",
		"below/b.json":  `{"apiVersion":"orloj.dev/v1","kind":"Tool","metadata":{"name":"convert"},"spec":{"module":"m.wasm"}}`,
		"other/p.yaml":  "default_verdict: allow",
		"other/l.json":  "[1]",
		"other/e.yaml":  "",
		"README.md":     "{",
		".old/b.yaml":   head + "metadata: {name: convert}",
		".bad/bad.yaml": head + "metadata: {name: bad}\nspec: {type: ftp}",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	dir := t.TempDir()
	runtest.Check(t, os.CopyFS(dir, files))

	m, err := toolrun.LoadManifests(dir)
	runtest.Check(t, err)
	if len(m.Tools) != 2 || m.Tools[1].Module != filepath.Join(dir, "below", "m.wasm") {
		t.Fatalf("got %+v", m.Tools)
	}
	r := runtest.Runtime(t, toolrun.Options{Tools: m.Tools})
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("remote", "")), "unsupported_tool")

	for folder, want := range map[string]string{"other": "the folder has no manifest", ".bad": "bad.yaml: line 4: spec.type"} {
		if _, err := toolrun.LoadManifests(filepath.Join(dir, folder)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", folder, err)
		}
	}
}
