package server

import (
	"encoding/base64"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/scenario"
)

func TestSettingsAreRefusedByName(t *testing.T) {
	t.Chdir(t.TempDir())
	for config, want := range map[string]string{
		"[runpack_storage]\nprovider = 's3'":                                  "runpack_storage: export to S3",
		"[runpack_storage]":                                                   "runpack_storage: export to S3",
		"namespace.authority.mode = 'assetcore_http'":                         "namespace.authority: the AssetCore",
		"\n[server.auth]\nbearer_token = 'hunter2'":                           "line 3: server.auth.bearer_token: no such setting",
		"server.auth.bearer_tokens = ['hunter2']":                             "server.auth.bearer_tokens",
		"server.max_body_bytes = 'hunter2'":                                   "line 1, column 25: the setting takes no TOML string",
		"server.mode =\u00a0'strict'":                                         "U+00A0",
		"server.tools = { denylist = ['precheck'], DenyList = [] }":           "server.tools.denylist: is set twice",
		"server.transport = 3":                                                "",
		"server = { transport = 'http', bind = '0.0.0.0:80' }":                "server.bind",
		"server = { transport = 'http', bind = ':80' }":                       "server.bind",
		"server.transport = 'http'\nserver.auth.mode = 'mtls'":                "client_ca_path",
		"server.tools.denylist = ['scenario_nxt']":                            `did you mean "scenario_next"`,
		"server.feedback.scenario_next.default = 'evidence'":                  "server.feedback.scenario_next.default",
		"run_state_store = { type = 'sqlite' }":                               "run_state_store.path",
		"run_state_store.journal_mode = 'delete'":                             "run_state_store.journal_mode",
		"validation.strict = false":                                           "allow_permissive",
		"policy.engine = 'static'":                                            "policy.static",
		"trust.default_policy = { require_signature = { keys = [] } }":        "trust.default_policy",
		"trust.default_policy = { require_signature = { keys = ['k'] } }":     "trust.default_policy",
		"providers = [{ name = 'rest', type = 'builtin' }]":                   `"rest" is not supported`,
		"providers = [{ name = 'json', type = 'builtin' }]":                   "providers[0] (json): the root",
		"providers = [{ name = 'x', type = 'typed', typed_protocol='grpc' }]": "typed_protocol: grpc",
		"providers = [{ name = 'env', type = 'builtin', config.allow = [] }]": "config.allow: no such setting",
		"docs.extra_paths = ['nowhere']":                                      "docs.extra_paths",
	} {
		parsed, err := ParseConfig([]byte(config))
		if err == nil {
			_, err = Open(t.Context(), parsed, Options{Log: io.Discard})
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", config, err, want)
		}
	}
}

func TestConfigAsSaved(t *testing.T) {
	for name, data := range testkit.AsSaved([]byte(defaultConfig)) {
		if !reflect.DeepEqual(must(ParseConfig(data)), must(ParseConfig([]byte(defaultConfig)))) {
			t.Error(name)
		}
	}
}

func TestTheManualsConfiguration(t *testing.T) {
	var config string
	for _, block := range repocheck.Blocks(string(must(os.ReadFile("../../docs/scenarios.md")))) {
		if block.Language == "toml" {
			config += block.Text
		}
	}
	t.Chdir(t.TempDir())
	writeFile("evidence/tests.json", []byte(`{}`))
	const token = "CHOOSE-A-LONG-TOKEN"
	config = strings.Replace(config, "SHA256-OF-THE-TOKEN", string(canon.Sum([]byte(token))), 1)
	c := overRPC(listen(t, open(t, config, Options{})), "Authorization", "Bearer "+token)
	c.ok(t, "schemas_list", `{"tenant_id":7,"namespace_id":2}`, `{"items":[]}`)
	c.refused(t, "schemas_list", `{"tenant_id":8,"namespace_id":2}`, "unauthorized")
}

func TestEvidenceSettings(t *testing.T) {
	t.Chdir(t.TempDir())
	_, key := testkit.Key(1)
	writeFile("raw.key", key)
	writeFile("text.key", []byte(base64.StdEncoding.EncodeToString(key)+"\r\n"))
	base, named, err := must(ParseConfig([]byte(`
		trust.default_policy.require_signature.keys = ["raw.key", "text.key"]
		evidence.allow_raw_values = true
		dev = { permissive = true, permissive_exempt_providers = ["time"] }
		anchors.providers = [{ provider_id = "env", anchor_type = "t", required_fields = [" b", "a", "b"] }]
		providers = [{ name = "time", type = "builtin" }, { name = "env", type = "builtin", trust = "audit", allow_raw = true }]
	`))).settings.evidencePolicies()
	check(err)
	env := scenario.EvidencePolicy{MinLane: scenario.Asserted, DiscloseValues: true, Anchor: &scenario.AnchorRule{Type: "t", RequiredFields: []string{"a", "b"}}}
	exempt := scenario.EvidencePolicy{MinLane: scenario.Verified, Keys: base.Keys}
	if !key.Equal(base.Keys["raw.key"]) || !key.Equal(base.Keys["text.key"]) || !reflect.DeepEqual(named, map[string]scenario.EvidencePolicy{"env": env, "time": exempt}) {
		t.Errorf("%+v\n%+v", base, named)
	}
	overFrames(t, open(t, `providers = [{ name = "env", type = "builtin", config.allowlist = [] }]`, Options{})).ok(t, "evidence_query",
		`{"query":{"provider_id":"env","check_id":"get","params":{"key":"PATH"}},"context":{"tenant_id":1,"namespace_id":2,"run_id":"",
		"scenario_id":"","stage_id":"","trigger_id":"","trigger_time":{"kind":"logical","value":1}}}`, `{"result":{"error":{"code":"provider_error"}}}`)
}

func FuzzParseConfig(f *testing.F) {
	f.Add([]byte(defaultConfig))
	f.Fuzz(func(t *testing.T, data []byte) {
		if config, err := ParseConfig(data); (config == nil) == (err == nil) {
			t.Errorf("got %v and %v", config, err)
		}
	})
}
