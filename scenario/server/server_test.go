package server

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
	"github.com/toolgate/toolgate/store"
)

func TestRecipesAcrossARestart(t *testing.T) {
	t.Chdir(t.TempDir())
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/builds/7" && r.Header.Get("Authorization") == "Bearer s3cret-token" {
			fmt.Fprint(w, `{"state":"passed"}`)
		}
	}))
	defer api.Close()
	writeFile("ci.token", []byte("s3cret-token\r\n"))
	config := defaultConfig + `
		run_state_store = { type = "sqlite", path = "state.db", busy_timeout_ms = 60000 }
		server.audit.path = "logs/audit.jsonl"
		[typed_providers]
		trusted_hosts = ["127.0.0.1"]
		secrets = [{ locator = "secret://ci", file = "ci.token", hosts = ["127.0.0.1"], tenant_id = 1 }]`
	calls, schemas := recipes(), ownSchemas()
	restart := func() client { return schemas.checking(t, overRPC(listen(t, open(t, config, Options{})))) }
	const key = `"tenant_id":1,"namespace_id":1,"provider_id":"ci"`

	c := restart()
	c.ok(t, "scenario_define", calls["scenario_define"], `{}`)
	c.ok(t, "scenario_start", calls["scenario_start"], `{}`)
	c.ok(t, "scenario_next", calls["scenario_next"], `{"status":"active","feedback":{"level":"trace"}}`)
	c.ok(t, "typed_providers_import", strings.Replace(calls["typed_providers_import"], "https://ci.example", api.URL, 1),
		`{"active_version":"1","operation_count":1,"conformance_summary":{"activation_allowed":true,"unsupported_findings":[]}}`)

	c = restart()
	writeFile("report.json", []byte(`{"failed": 0}`))
	c.ok(t, "scenario_next", strings.Replace(calls["scenario_next"], "t1", "t2", 1), `{"status":"completed"}`)
	c.ok(t, "runpack_export", calls["runpack_export"], `{"report":{"status":"pass"}}`)
	c.ok(t, "runpack_verify", calls["runpack_verify"], `{"status":"pass"}`)
	c.refused(t, "runpack_export", strings.Replace(calls["runpack_export"], "packs/r1", "../outside", 1), "invalid_params: /output_dir")

	onAPI := strings.NewReplacer(`"release"`, `"api"`, `"r1"`, `"r2"`, `"expected": 0`, `"expected": "passed"`,
		`"json", "check_id": "path"`, `"ci", "check_id": "getBuild#/state"`, `{"file": "report.json", "jsonpath": "$.failed"}`, `{"id": 7}`).Replace
	c.ok(t, "scenario_define", onAPI(calls["scenario_define"]), `{}`)
	c.ok(t, "scenario_start", onAPI(calls["scenario_start"]), `{}`)
	c.ok(t, "scenario_next", onAPI(calls["scenario_next"]), `{"status":"completed"}`)

	got := c.ok(t, "typed_providers_get", `{`+key+`}`, `{"source":"openapi_import","drift_status":null}`)
	c.ok(t, "typed_providers_register", `{"version":"2","tenant_id":1,"namespace_id":1,`+string(got[1:]), `{"register_outcome":"registered","active_version":"1"}`)
	c.ok(t, "typed_providers_activate", `{`+key+`,"version":"2"}`, `{"previous_active_version":"1"}`)
	c.refused(t, "typed_providers_deprecate", `{`+key+`,"version":"2"}`, "conflict")
	c.ok(t, "typed_providers_deprecate", `{`+key+`,"version":"2","rollback_if_active":true}`, `{"active_version":"1","rolled_back_from":"2"}`)
	c.ok(t, "typed_providers_list", `{"tenant_id":1,"namespace_id":1}`, `{"items":[{"versions":[{"deprecated":false},{"deprecated":true}]}],"next_token":null}`)
	c.refused(t, "typed_providers_list", `{"tenant_id":2,"namespace_id":1}`, "unauthorized")
	c.refused(t, "typed_providers_import", strings.Replace(calls["typed_providers_import"], `"provider_id": "ci"`, `"provider_id": "env"`, 1), "invalid_params")

	audit := string(must(os.ReadFile("logs/audit.jsonl")))
	if strings.Count(audit, `"msg":"tool_call"`) != 19 || !strings.Contains(audit, `"outcome":"unauthorized","reason":"namespace 1`) || strings.Contains(audit, "report.json") {
		t.Errorf("audit log:\n%s", audit)
	}
}

func TestListing(t *testing.T) {
	session := connect(t, &mcp.StreamableClientTransport{Endpoint: listen(t, open(t, "", Options{})) + "/mcp"})
	listing := must(session.ListTools(t.Context(), nil))
	if promised := string(must(json.Marshal(session.InitializeResult().Capabilities))); promised != `{"resources":{},"tools":{}}` || listing.CacheScope != "private" {
		t.Errorf("the server promises %s, and its listing is %s", promised, listing.CacheScope)
	}
	listed := listing.Tools
	if len(listed) != 24 {
		t.Errorf("%d tools", len(listed))
	}
	for _, tool := range listed {
		must(shape.Compile(must(json.Marshal(tool.InputSchema))))
		must(shape.Compile(must(json.Marshal(tool.OutputSchema))))
	}
	page := must(session.ReadResource(t.Context(), &mcp.ReadResourceParams{URI: "decision-gate://docs/specs"})).Contents[0]
	if !strings.HasPrefix(page.Text, "# Specs") {
		t.Errorf("the resource is %.40q", page.Text)
	}
}

func TestToolLists(t *testing.T) {
	for config, want := range map[string]struct {
		listed  int
		refusal string
	}{
		`server.tools.denylist = ["providers_list"]`:                           {23, "method_not_found"},
		`server.tools = { allowlist = ["precheck"], mode = "passthrough" }`:    {24, "method_not_found"},
		`server.auth.allowed_tools = ["precheck"]`:                             {1, "unauthorized"},
		"docs.enable_search = false\nserver.tools.allowlist = ['schemas_get']": {1, "method_not_found"},
	} {
		audit := filepath.Join(t.TempDir(), "audit")
		s := open(t, config+fmt.Sprintf("\nserver.audit.path = %q", audit), Options{})
		overRPC(listen(t, s)).refused(t, "providers_list", `{}`, want.refusal)
		if _, err := overMCP(t, &mcp.StreamableClientTransport{Endpoint: listen(t, s) + "/mcp"})("providers_list", []byte(`{}`)); err == nil || len(s.listed()) != want.listed {
			t.Errorf("%s: %d tools, %v", config, len(s.listed()), err)
		}
		if n := strings.Count(string(must(os.ReadFile(audit))), `"tool":"providers_list"`); n != 2 {
			t.Errorf("%s: %d of 2 refusals are in the audit log", config, n)
		}
	}
}

func TestPlainWire(t *testing.T) {
	s := open(t, "server.max_body_bytes = 200", Options{})
	url := listen(t, s) + "/rpc"
	for _, c := range []struct {
		body   string
		status int
		want   string
	}{
		{`{`, 400, `{"id":null,"error":{"code":-32600,"data":{"request_id":null,"retryable":false}}}`},
		{`[]`, 400, `{"error":{"code":-32600}}`},
		{`{"jsonrpc":"2.0","method":"tools/list"}`, 400, `{"error":{"code":-32600}}`},
		{`{"jsonrpc":"2.0","id":"a","method":"initialize"}`, 400, `{"id":"a","error":{"code":-32601,"data":{"request_id":"\"a\""}}}`},
		{`{"jsonrpc":"2.0","id":9007199254740993,"method":"resources/list"}`, 200, `{"id":9007199254740993,"result":{"resources":[{},{},{},{}]}}`},
		{`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"scenarios_list","arguments":{"tenant_id":1}}}`, 400, `{"error":{"code":-32602,"message":"/namespace_id: is required"}}`},
		{`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"scenarios_list","arguments":{"tenant_id":1,"namespace_id":1}}}`, 403, `{"error":{"code":-32003}}`},
		{strings.Repeat(" ", 201), 413, `{"error":{"code":-32070}}`},
	} {
		status, header, reply := post(http.DefaultClient, url, []byte(c.body), "X-Correlation-Id", "c1")
		if status != c.status || !holds(must(document.Tree(reply)), must(document.Tree([]byte(c.want)))) || header.Get("X-Correlation-Id") != "c1" {
			t.Errorf("%s: %d %s", c.body, status, reply)
		}
	}
	overRPC(listen(t, s), "X-Correlation-Id", "two words").refused(t, "providers_list", `{}`, "invalid_correlation_id")
	framed := overFrames(t, s)
	framed.refused(t, "providers_list", `{"pad":"`+strings.Repeat("x", 200)+`"}`, "request_too_large")
	framed.ok(t, "providers_list", `{}`, `{"providers":[]}`)

	_, _, event := post(http.DefaultClient, listen(t, open(t, `server.transport = "SSE"`, Options{}))+"/rpc", []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/list"}`))
	if !strings.HasPrefix(string(event), `data: {"id":1`) || strings.Count(string(event), "\n") != 2 || !strings.Contains(string(event), `"input_schema"`) {
		t.Errorf("the event is %.100s", event)
	}
}

func TestLimits(t *testing.T) {
	url := listen(t, open(t, "server.limits.rate_limit = { max_requests = 1, window_ms = 60000 }", Options{}))
	overRPC(url).ok(t, "providers_list", `{}`, `{}`)
	if status, header, reply := post(http.DefaultClient, url+"/mcp", nil); status != 429 || header.Get("Retry-After") == "" || !strings.Contains(string(reply), `"retryable":true`) {
		t.Errorf("%d %s", status, reply)
	}
	l, start := &limiter{maxInflight: 2, maxRequests: 1, maxEntries: 1, length: time.Second, windows: map[string]window{}}, time.Now()
	for i, step := range []struct {
		key    string
		second time.Duration
		want   kind
	}{{"a", 0, kind{}}, {"a", 0, rateLimited}, {"b", 0, rateLimited}, {"b", 1, kind{}}, {"b", 5, inflightLimit}} {
		if got := or(l.enter(step.key, start.Add(step.second*time.Second)), fault{}).kind; got != step.want {
			t.Errorf("step %d: %v", i, got)
		}
	}
}

func TestEachCallOfABatchCounts(t *testing.T) {
	url := listen(t, open(t, "server.limits.rate_limit = { max_requests = 2, window_ms = 60000 }", Options{}))
	var batch []string
	for id := range 5 {
		batch = append(batch, fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"providers_list"}}`, id))
	}
	_, _, reply := post(http.DefaultClient, url+"/mcp", []byte("["+strings.Join(batch, ",")+"]"),
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", "2025-03-26")
	if strings.Count(string(reply), "structuredContent") != 2 || strings.Count(string(reply), `"kind":"rate_limited"`) != 3 {
		t.Errorf("got %s", reply)
	}
}

func TestHealthAndOutage(t *testing.T) {
	st := store.NewMemory(store.Options{})
	s := open(t, "", Options{Store: st})
	get := func(path string) string {
		w := httptest.NewRecorder()
		s.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		return fmt.Sprint(w.Code, w.Body)
	}
	before := get("/readyz")
	check(st.Close())
	if got := before + get("/readyz") + get("/healthz"); got != `200 {"status":"ready"}503 {"status":"not_ready"}200 {"status":"ok"}` {
		t.Error(got)
	}
	overFrames(t, s).refused(t, "scenarios_list", `{"tenant_id":1,"namespace_id":2}`, "internal: the store is unavailable")
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, os.ErrClosed }

func TestUnauditedResultIsWithheld(t *testing.T) {
	overFrames(t, open(t, "", Options{Log: fullDisk{}})).refused(t, "providers_list", `{}`, "internal: the audit log")
}

func TestDocsSearch(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFile("extra/On Call.md", []byte("\uFEFF# Pager\r\nIntro.\r\n## Zebra duty\r\n```\r\n## no heading\r\n```\r\n"))
	c := ownSchemas().checking(t, overFrames(t, open(t, `docs.extra_paths = ["extra"]`, Options{})))
	c.ok(t, docsSearchTool, `{"query":"Trust lanes","max_sections":0}`, `{"sections":[{"rank":0,"heading":"Trust lanes","doc_role":"reasoning"}]}`)
	c.ok(t, docsSearchTool, `{"query":" ","max_sections":99}`, `{"docs_covered":[{"doc_id":"evidence"},{"doc_id":"tools"},{"doc_id":"specs"},{"doc_id":"recipes"}],"suggested_followups":[]}`)
	c.ok(t, docsSearchTool, `{"query":"zebra"}`, `{"sections":[{"doc_id":"on_call","doc_title":"Pager","content":"`+"```\\n## no heading\\n```"+`"}]}`)
	c.ok(t, docsSearchTool, `{"query":"qqqq"}`, `{"sections":[],"suggested_followups":[]}`)
}

func FuzzAnswer(f *testing.F) {
	for name, arguments := range recipes() {
		f.Add(name, []byte(arguments))
	}
	// With no provider and no typed host to reach, nothing leaves the process.
	config := must(ParseConfig(fmt.Appendf(nil, `
		namespace = { allow_default = true, default_tenants = [1] }
		runpacks.root = %q
		typed_providers.source_root = %[1]q
		server.tools.denylist = ["evidence_query", "scenario_next", "scenario_trigger"]`, f.TempDir())))
	s := must(Open(f.Context(), config, Options{Log: io.Discard}))
	f.Fuzz(func(t *testing.T, name string, arguments []byte) {
		if _, fault := s.run(t.Context(), &call{tool: name, arguments: arguments}); fault != nil && fault.kind == internal {
			t.Error(fault.reason)
		}
	})
}
