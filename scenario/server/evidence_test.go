package server

import (
	"bytes"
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

func TestRunpacksAmongSharedEvidenceGetAWarning(t *testing.T) {
	var log bytes.Buffer
	open(t, defaultConfig+`server = { transport = "http", auth = { mode = "bearer_token", bearer_tokens = ["one"] } }`, Options{Log: &log})
	if !strings.Contains(log.String(), "runpacks.root is within") {
		t.Errorf("the log has only %s", &log)
	}
}

func TestConditionsCannotReadACredential(t *testing.T) {
	t.Setenv("CI_TOKEN", "hunter2")
	config := defaultConfig + `typed_providers.secrets = [{ locator = "secret://ci", env = "CI_TOKEN", hosts = ["ci.example"], tenant_id = 7 }]`
	overFrames(t, open(t, config, Options{})).ok(t, "evidence_query", `{"query":{"provider_id":"env","check_id":"get","params":{"key":"CI_TOKEN"}},
		"context":{"tenant_id":1,"namespace_id":1,"run_id":"","scenario_id":"","stage_id":"","trigger_id":"","trigger_time":{"kind":"logical","value":1}}}`,
		`{"result":{"evidence_hash":null,"error":{"code":"provider_error"}}}`)
}
