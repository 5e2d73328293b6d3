package server

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
	"github.com/toolgate/toolgate/scenario/provider"
)

type flow struct {
	Name  string
	Env   map[string]string
	Files map[string]json.RawMessage
	Calls []struct {
		Tool        string
		Input, Want json.RawMessage
		Error       bool
	}
}

func readShared(t *testing.T, name string) string {
	return string(must(os.ReadFile(testkit.Shared(t, name))))
}

func TestScenarioCases(t *testing.T) {
	config := string(must(os.ReadFile("testdata/scenarios.toml")))
	lines := string(must(os.ReadFile("testdata/scenarios.jsonl")))
	run := func(t *testing.T, store func(*testing.T) string, dial func(*testing.T, *Server) client) {
		for line := range strings.Lines(lines) {
			var f flow
			check(json.Unmarshal([]byte(line), &f))
			t.Run(f.Name, func(t *testing.T) {
				f.prepare(t)
				s := open(t, config+store(t), Options{})
				f.play(t, s, dial(t, s))
			})
		}
	}
	memory := func(*testing.T) string { return "" }
	rpc := func(t *testing.T, s *Server) client { return overRPC(listen(t, s)) }
	t.Run("rpc", func(t *testing.T) {
		own := ownSchemas()
		run(t, memory, func(t *testing.T, s *Server) client { return own.checking(t, rpc(t, s)) })
	})
	t.Run("rpc, by the published schemas", func(t *testing.T) {
		published := publishedSchemas(t)
		run(t, memory, func(t *testing.T, s *Server) client { return published.checking(t, rpc(t, s)) })
	})
	t.Run("frames", func(t *testing.T) { run(t, memory, overFrames) })
	t.Run("mcp over http", func(t *testing.T) {
		run(t, memory, func(t *testing.T, s *Server) client {
			return overMCP(t, &mcp.StreamableClientTransport{Endpoint: listen(t, s) + "/mcp"})
		})
	})
	if testing.Short() {
		return
	}
	t.Run("mcp over stdio", func(t *testing.T) {
		run(t, memory, func(t *testing.T, s *Server) client {
			r, w := pipes(t, s)
			return overMCP(t, &mcp.IOTransport{Reader: r, Writer: w})
		})
	})
	t.Run("sqlite", func(t *testing.T) {
		run(t, func(*testing.T) string {
			return "[run_state_store]\ntype = 'sqlite'\npath = 'state.db'\nbusy_timeout_ms = 60000"
		}, rpc)
	})
	t.Run("postgres", func(t *testing.T) {
		cluster := pgtest.Start(t)
		run(t, func(t *testing.T) string { return onPostgres(cluster.FreshURL(t)) }, rpc)
	})
}

func onPostgres(url string) string {
	return fmt.Sprintf("[run_state_store]\ntype = 'postgres'\nurl = %q\nbusy_timeout_ms = 60000\n", url)
}

func (f flow) prepare(t *testing.T) {
	t.Chdir(t.TempDir())
	check(os.Mkdir("evidence", 0o750))
	for key, value := range f.Env {
		t.Setenv(key, value)
	}
	for name, content := range f.Files {
		var text string
		if json.Unmarshal(content, &text) == nil {
			content = []byte(text)
		}
		writeFile(filepath.Join("evidence", name), content)
	}
}

// play also exports each run, whose replay must agree with what the engine did.
func (f flow) play(t *testing.T, s *Server, c client) {
	var runs []scenario.Position
	for _, call := range f.Calls {
		if call.Error {
			if got, err := c(call.Tool, call.Input); err == nil || strings.HasPrefix(err.Error(), "internal") {
				t.Errorf("%s %s: got %s, %v; want a refusal", call.Tool, call.Input, got, err)
			}
		} else if got := c.ok(t, call.Tool, string(call.Input), string(call.Want)); call.Tool == "scenario_start" {
			runs = append(runs, scenario.Position{})
			check(json.Unmarshal(got, &runs[len(runs)-1]))
		}
	}
	for _, run := range runs {
		pack := must(s.Engine().Export(t.Context(), run.ScenarioID, scenario.ExportRequest{RunKey: run.RunKey, GeneratedAt: scenario.Logical(1), IncludeVerification: true}))
		if pack.Report.Status != scenario.ReportPass {
			t.Errorf("the run %s does not replay: %v", run.RunID, pack.Report.Errors)
		}
	}
}

// toolSchemas holds schemas for each tool's arguments and results.
type toolSchemas struct {
	cache           shape.Cache
	inputs, outputs map[string][]json.RawMessage
}

func ownSchemas() *toolSchemas {
	s := &toolSchemas{inputs: map[string][]json.RawMessage{}, outputs: map[string][]json.RawMessage{}}
	for _, tool := range tools() {
		input, output := tool.schemas()
		s.inputs[tool.name], s.outputs[tool.name] = []json.RawMessage{must(document.Marshal(input))}, []json.RawMessage{must(document.Marshal(output))}
	}
	return s
}

// publishedSchemas adds Decision Gate's own output schemas to ours.
func publishedSchemas(t *testing.T) *toolSchemas {
	var published []struct {
		Name   string
		Output json.RawMessage `json:"output_schema"`
	}
	check(json.Unmarshal([]byte(readShared(t, "upstream/decision-gate/tooling.json")), &published))
	s := ownSchemas()
	for _, tool := range published {
		if tool.Name != "evidence_query" { // that one refuses the null details that Decision Gate itself writes
			s.outputs[tool.Name] = append(s.outputs[tool.Name], tool.Output)
		}
	}
	return s
}

func (s *toolSchemas) checking(t *testing.T, c client) client {
	return func(tool string, arguments []byte) (json.RawMessage, error) {
		result, err := c(tool, arguments)
		validate := func(value []byte, schemas []json.RawMessage) {
			for i, schema := range schemas {
				if err := s.cache.Validate(schema, value); err != nil {
					t.Errorf("%s: schema %d refuses %s: %v", tool, i, value, err)
				}
			}
		}
		if err == nil {
			validate(arguments, s.inputs[tool])
			validate(result, s.outputs[tool])
		}
		return result, err
	}
}

func TestPublishedRootHashes(t *testing.T) {
	const denyRestricted = "[policy]\nengine = 'static'\nstatic = { default = 'permit', rules = [{ effect = 'deny', require_policy_tags = ['restricted'] }] }"
	for name, c := range map[string]struct{ outcome, root, port, policy string }{
		"agentic-ci-gate":            {"complete", "b2e17aaea8b500ee6943cd72319905b37767eb0ffd093248c0b5f5231f55170b", "", ""},
		"agentic-policy-disclosure":  {"advance", "55234e51ff6376b9df2a61f00bfd9f9a8c827fe773f8d4d31ae2a74bb7f2567a", "", ""},
		"agentic-policy-collision":   {"fail", "52f5b7e237b66df2345494261abf0bec5ca5a45d087c2ddc00bbb08880d32285", "", denyRestricted},
		"agentic-policy-fetch":       {"complete", "0a33d6d011b302a7addc75b59630b8db223aa3a037288eb5db51e125004dff78", "32611", ""},
		"agentic-artifact-integrity": {"complete", "4588d7daa722928922be38d7d22d6c9875c28336a718178cdfe7e82407fd1344", "20747", ""},
	} {
		t.Run(name, func(t *testing.T) {
			dir := "upstream/decision-gate/agentic/" + name + "/"
			var env map[string]string
			check(json.Unmarshal([]byte(readShared(t, dir+"fixtures/env.json")), &env))
			for key, value := range env {
				t.Setenv(key, value)
			}
			call := overRPC(listen(t, open(t, fmt.Sprintf(`
				namespace = { allow_default = true, default_tenants = [1] }
				runpacks.root = %q
				providers = [{ name = "time", type = "builtin" }, { name = "env", type = "builtin" },
				  { name = "json", type = "builtin", config = { root = %q, root_id = %q } }]
				%s`, t.TempDir(), testkit.Shared(t, dir+"fixtures"), "agentic_"+name, c.policy), Options{Providers: []scenario.Provider{serveArtifact(t, c.port)}})))
			var key scenario.RunKey
			config := readShared(t, dir+"run_config.json")
			check(json.Unmarshal([]byte(config), &key))
			id, run := fmt.Sprintf(`"scenario_id":%q`, name), fmt.Sprintf(`"tenant_id":1,"namespace_id":1,"run_id":%q`, key.RunID)
			call.ok(t, "scenario_define", `{"spec":`+strings.ReplaceAll(readShared(t, dir+"spec.json"), "{{HTTP_BASE_URL}}", "http://127.0.0.1:"+c.port)+`}`, `{}`)
			call.ok(t, "scenario_start", `{`+id+`,"run_config":`+config+`,"started_at":{"kind":"logical","value":1},"issue_entry_packets":false}`, `{}`)
			call.ok(t, "scenario_trigger", `{`+id+`,"trigger":`+readShared(t, dir+"trigger.json")+`}`, `{"decision":{"outcome":{"kind":"`+c.outcome+`"}}}`)
			call.ok(t, "scenario_status", `{`+id+`,"request":{`+run+`,"requested_at":{"kind":"logical","value":3}}}`, `{}`)
			call.ok(t, "runpack_export", `{`+id+`,`+run+`,"output_dir":"p","generated_at":{"kind":"logical","value":10},"include_verification":false}`,
				`{"manifest":{"integrity":{"root_hash":{"value":"`+c.root+`"}}}}`)
			call.ok(t, "runpack_verify", `{"runpack_dir":"p","manifest_path":"manifest.json"}`, `{"status":"pass"}`)
		})
	}
}

// A relocated provider asks a server on a free port in the name of a published
// address, which is part of what is hashed.
type relocated struct {
	*provider.HTTP
	published, actual string
}

func (r relocated) Query(ctx context.Context, q scenario.Query, at scenario.QueryContext) (scenario.Evidence, error) {
	q.Params = bytes.Replace(q.Params, []byte(r.published), []byte(r.actual), 1)
	e, err := r.HTTP.Query(ctx, q, at)
	if err == nil {
		back := strings.NewReplacer(r.actual, r.published).Replace
		e.Ref.URI, e.Anchor.Value = back(e.Ref.URI), back(e.Anchor.Value)
	}
	return e, err
}

func serveArtifact(t *testing.T, port string) scenario.Provider {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"artifact_id":"build-123","sha256":"sha256:deadbeef"}`)
	}))
	t.Cleanup(server.Close)
	p := provider.NewHTTP(provider.HTTPOptions{AllowHTTP: true, AllowedHosts: []string{"127.0.0.1"}, Timeout: time.Minute})
	return relocated{p, "http://127.0.0.1:" + port, server.URL}
}

func TestPublishedExampleRunsWithNoConfiguration(t *testing.T) {
	const dir = "upstream/decision-gate/examples/"
	spec, run, toml := readShared(t, dir+"scenario.json"), readShared(t, dir+"run-config.json"), readShared(t, dir+"decision-gate.toml")
	t.Chdir(t.TempDir())
	t.Setenv("DEPLOY_ENV", "production")
	c := overFrames(t, must(Open(t.Context(), must(LoadConfig("")), Options{Log: new(bytes.Buffer)})))
	c.ok(t, "scenario_define", `{"spec":`+spec+`}`, `{}`)
	c.ok(t, "scenario_start", `{"scenario_id":"example-scenario","run_config":`+run+`,"started_at":{"kind":"unix_millis","value":1},"issue_entry_packets":true}`, `{"packets":[{}]}`)
	c.ok(t, "scenario_next", `{"scenario_id":"example-scenario","request":{"tenant_id":1,"namespace_id":1,"run_id":"run-0001",
		"trigger_id":"t","agent_id":"a","time":{"kind":"unix_millis","value":1710000000001}}}`, `{"status":"completed"}`)
	if _, err := ParseConfig([]byte(toml)); err == nil || !strings.HasPrefix(err.Error(), "runpack_storage: ") || strings.Contains(err.Error(), "\n") {
		t.Errorf("the published configuration must be refused for S3 alone: %v", err)
	}
}

func TestTwoServersOnOnePostgresDecideOnce(t *testing.T) {
	config, calls := defaultConfig+onPostgres(pgtest.Start(t).FreshURL(t)), recipes()
	t.Chdir(t.TempDir())
	servers := []*Server{open(t, config, Options{}), open(t, config, Options{})}
	clients := []client{overRPC(listen(t, servers[0])), overMCP(t, &mcp.StreamableClientTransport{Endpoint: listen(t, servers[1]) + "/mcp"})}
	clients[0].ok(t, "scenario_define", calls["scenario_define"], `{}`)
	clients[1].ok(t, "scenario_start", calls["scenario_start"], `{}`)
	const rounds = 20
	for i := range rounds {
		var wg sync.WaitGroup
		for _, c := range clients {
			wg.Go(func() {
				c.ok(t, "scenario_next", strings.Replace(calls["scenario_next"], `"t1"`, fmt.Sprintf(`"%d"`, i), 1), fmt.Sprintf(`{"decision":{"seq":%d}}`, i+1))
			})
		}
		wg.Wait()
	}
	run := must(servers[0].Engine().Run(t.Context(), "release", scenario.RunKey{TenantID: 1, NamespaceID: 1, RunID: "r1"}))
	if len(run.Decisions) != rounds || len(run.ToolCalls) != 2*rounds {
		t.Errorf("%d decisions for %d calls", len(run.Decisions), len(run.ToolCalls))
	}
}
