package server

import (
	"bytes"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func TestAnExportPlantsNoEvidence(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFile("evidence/other.json", []byte(`{}`))
	c, calls := overFrames(t, open(t, strings.Replace(defaultConfig, `root = "."`, `root = "evidence"`, 1), Options{})), recipes()
	for _, tool := range []string{"scenario_define", "scenario_start", "runpack_export"} {
		c.ok(t, tool, calls[tool], `{}`)
	}
	for _, place := range []string{`"evidence", "manifest_name": "report.json"`, `".", "manifest_name": "evidence/report.json"`, `"evidence/below"`} {
		c.refused(t, "runpack_export", strings.Replace(calls["runpack_export"], `"packs/r1"`, place, 1), "invalid_params: /output_dir")
	}
}

func queryFile(name string) string {
	return `{"query":{"provider_id":"json","check_id":"path","params":{"file":"` + name + `"}},
		"context":{"tenant_id":2,"namespace_id":2,"run_id":"","scenario_id":"","stage_id":"","trigger_id":"","trigger_time":{"kind":"logical","value":1}}}`
}

const forbidden, readable = `{"result":{"evidence_hash":null,"error":{"code":"path_forbidden"}}}`, `{"result":{"error":null}}`

func TestConditionsCannotReadARunpack(t *testing.T) {
	t.Chdir(t.TempDir())
	c, calls := overFrames(t, open(t, defaultConfig, Options{})), recipes()
	c.ok(t, "scenario_define", calls["scenario_define"], `{}`)
	c.ok(t, "scenario_start", calls["scenario_start"], `{}`)
	for _, place := range []string{`"packs/r1"`, `".", "manifest_name": "report.json"`, `"more", "manifest_name": "below/m.yaml"`} {
		c.ok(t, "runpack_export", strings.Replace(calls["runpack_export"], `"packs/r1"`, place, 1), `{}`)
	}
	if os.Symlink("packs/r1/artifacts", "link") != nil {
		t.Log("links are not tried")
	} else {
		c.ok(t, "evidence_query", queryFile("link/decisions.json"), forbidden)
	}
	var written int
	check(fs.WalkDir(os.DirFS("."), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			written++
			c.ok(t, "evidence_query", queryFile(name), forbidden)
		}
		return err
	}))
	if written != 3*9 {
		t.Errorf("three exports wrote %d files", written)
	}
	writeFile("artifacts/coverage.json", []byte(`{}`))
	c.ok(t, "evidence_query", queryFile("artifacts/coverage.json"), readable)

	var log bytes.Buffer
	const shared = `server = { transport = "http", auth = { mode = "bearer_token", bearer_tokens = ["one"] } }`
	c = overFrames(t, open(t, strings.Replace(defaultConfig, `root = "."`, `root = ".", allow_runpacks = true`, 1)+shared, Options{Log: &log}))
	if !strings.Contains(log.String(), "runpacks.root is within") {
		t.Errorf("the log has only %s", &log)
	}
	c.ok(t, "evidence_query", queryFile("report.json"), readable)
}

func TestConditionsCannotReadTheServersFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	c := overFrames(t, open(t, defaultConfig+`
		runpacks.root = "packs"
		server.audit.path = "audit.json"
		typed_providers.secrets = [{ locator = "secret://ci", file = "pin", hosts = ["ci.example"] }]`, Options{}))
	for name, want := range map[string]string{"packs/a/notes.json": forbidden, "audit.json": forbidden, "pin": forbidden, "packs.json": readable} {
		writeFile(name, []byte(`1234`))
		c.ok(t, "evidence_query", queryFile(name), want)
	}
}

func TestConditionsCannotReadACredential(t *testing.T) {
	t.Setenv("CI_TOKEN", "hunter2")
	config := defaultConfig + `typed_providers.secrets = [{ locator = "secret://ci", env = "CI_TOKEN", hosts = ["ci.example"], tenant_id = 7 }]`
	overFrames(t, open(t, config, Options{})).ok(t, "evidence_query", `{"query":{"provider_id":"env","check_id":"get","params":{"key":"CI_TOKEN"}},
		"context":{"tenant_id":1,"namespace_id":1,"run_id":"","scenario_id":"","stage_id":"","trigger_id":"","trigger_time":{"kind":"logical","value":1}}}`,
		`{"result":{"evidence_hash":null,"error":{"code":"provider_error"}}}`)
}
