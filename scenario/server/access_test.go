package server

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/scenario"
)

const listTools = `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`

func TestLocalOnly(t *testing.T) {
	handler := open(t, "", Options{}).Handler()
	for name, edit := range map[string]func(*http.Request){
		"local":          func(*http.Request) {},
		"remote peer":    func(r *http.Request) { r.RemoteAddr = "192.0.2.1:9" },
		"rebound name":   func(r *http.Request) { r.Host = "app.example" },
		"forwarded":      func(r *http.Request) { r.Header.Set("X-Forwarded-For", "192.0.2.1") },
		"from a webpage": func(r *http.Request) { r.Header.Set("Origin", "https://app.example") },
	} {
		for _, path := range []string{"/rpc", "/mcp"} {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "http://localhost:8080"+path, strings.NewReader(listTools))
			r.RemoteAddr = "[::1]:9"
			edit(r)
			if handler.ServeHTTP(w, r); (w.Code == http.StatusUnauthorized) == (name == "local") {
				t.Errorf("%s at %s: %d", name, path, w.Code)
			}
		}
	}
}

type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

func TestTenantsAreKeptApart(t *testing.T) {
	t.Chdir(t.TempDir())
	s := open(t, strings.Replace(defaultConfig, "[1]", "[1, 2]", 1)+fmt.Sprintf(`
		[server]
		transport = "http"
		feedback.scenario_next = { max = "evidence", evidence_roles = ["TenantAdmin"] }
		[server.auth]
		mode = "bearer_token"
		bearer_tokens = ["one", "two", "nobody"]
		principals = [
		  { subject = "token:%s", roles = [{ name = "TenantAdmin", tenant_id = 1 }] },
		  { subject = "token:%s", roles = [{ name = "NamespaceReader", tenant_id = 2, namespace_id = 1 }] },
		]`, canon.Sum([]byte("one")), canon.Sum([]byte("two"))), Options{})
	url := listen(t, s)
	if status, header, _ := post(http.DefaultClient, url+"/rpc", []byte(listTools), "Authorization", "Bearer on"); status != 401 || header.Get("WWW-Authenticate") == "" {
		t.Errorf("a wrong token gets %d", status)
	}
	one, two := overRPC(url, "Authorization", "bearer one"), overRPC(url, "Authorization", "Bearer two")
	calls := recipes()
	const scope, at = `"tenant_id": 1, "namespace_id": 1`, `{"kind":"logical","value":1}`
	const run, shape, typed = scope + `,"run_id":"r1"`, `"schema_id":"s","version":"1"`, scope + `,"provider_id":"ci","version":"1"`
	maps.Copy(calls, map[string]string{
		"scenario_status":  `{"scenario_id":"release","request":{` + run + `,"requested_at":` + at + `}}`,
		"scenario_trigger": `{"scenario_id":"release","trigger":{` + run + `,"trigger_id":"x","kind":"tick","source_id":"s","time":` + at + `}}`,
		"scenario_submit":  `{"scenario_id":"release","request":{` + run + `,"submission_id":"x","content_type":"","payload":{"kind":"bytes","bytes":[]},"submitted_at":` + at + `}}`,
		"evidence_query":   `{"query":{"provider_id":"time","check_id":"now"},"context":{` + run + `,"scenario_id":"","stage_id":"","trigger_id":"","trigger_time":` + at + `}}`,
		"schemas_register": `{"record":{` + scope + `,` + shape + `,"schema":{"type":"integer"},"created_at":` + at + `}}`,
		"schemas_get":      `{` + scope + `,` + shape + `}`,
		"precheck":         `{` + scope + `,"scenario_id":"release","data_shape":{` + shape + `},"payload":0}`,
		"schemas_list":     `{` + scope + `}`, "scenarios_list": `{` + scope + `}`, "typed_providers_list": `{` + scope + `}`,
		"typed_providers_get": `{` + typed + `}`, "typed_providers_activate": `{` + typed + `}`, "typed_providers_deprecate": `{` + typed + `}`,
	})
	for _, tool := range []string{"scenario_define", "scenario_start", "runpack_export", "runpack_verify", "schemas_register", "precheck", "typed_providers_import"} {
		one.ok(t, tool, calls[tool], `{}`)
	}
	calls["typed_providers_register"] = `{"version":"2",` + scope + `,` + string(one.ok(t, "typed_providers_get", calls["typed_providers_get"], `{}`)[1:])

	strangers := []client{two, overRPC(url, "Authorization", "Bearer nobody"),
		overMCP(t, &mcp.StreamableClientTransport{Endpoint: url + "/mcp", HTTPClient: &http.Client{Transport: bearer("two")}})}
	for _, tool := range s.tools {
		if strings.HasPrefix(tool.name, "provider") || tool.name == docsSearchTool {
			continue
		}
		for _, stranger := range strangers {
			stranger.refused(t, tool.name, calls[tool.name], "unauthorized: not authorized")
		}
	}

	asTwo := strings.NewReplacer(`"tenant_id": 1`, `"tenant_id": 2`, `"default_tenant_id": 1`, `"default_tenant_id": 2`).Replace
	two.ok(t, "scenarios_list", asTwo(calls["scenarios_list"]), `{"items":[]}`)
	two.ok(t, "schemas_list", asTwo(calls["schemas_list"]), `{"items":[]}`)
	two.refused(t, "schemas_register", asTwo(calls["schemas_register"]), "unauthorized")
	two.refused(t, "scenario_start", asTwo(calls["scenario_start"]), "not_found")
	two.refused(t, "scenarios_list", `{"tenant_id":2,"namespace_id":3}`, "unauthorized")
	own := func(tool string) string { return strings.ReplaceAll(asTwo(calls[tool]), `"release"`, `"mine"`) }
	two.refused(t, "scenario_define", strings.Replace(own("scenario_define"), `"default_tenant_id": 2,`, "", 1), "unauthorized")
	two.ok(t, "scenario_define", own("scenario_define"), `{}`)
	two.ok(t, "scenario_start", own("scenario_start"), `{}`)
	two.refused(t, "runpack_export", own("runpack_export"), "unauthorized")
	two.refused(t, "runpack_export", `{"manifest_name":"other.json",`+own("runpack_export")[1:], "unauthorized")
	two.ok(t, "runpack_export", strings.Replace(own("runpack_export"), "packs/r1", "packs/mine", 1), `{}`)

	one.ok(t, "scenario_next", `{"feedback":"evidence",`+calls["scenario_next"][1:], `{"feedback":{"level":"evidence","gate_records":[{}]}}`)
	two.ok(t, "scenario_next", `{"feedback":"evidence",`+own("scenario_next")[1:],
		`{"feedback":{"level":"summary","denied_reason":"the server does not give this caller evidence feedback"}}`)
}

func TestRegistryRules(t *testing.T) {
	builtin := aclSettings{Mode: "builtin"}
	custom := aclSettings{Mode: "custom", Default: allow, Rules: []aclRule{
		{Effect: allow, Roles: []string{"Author"}, PolicyClasses: []word{"scratch"}},
		{Effect: "deny", Actions: []word{actionRegister}, Tenants: []uint64{1}},
	}}
	who := func(name string, class word, tenant uint64) caller {
		return caller{principal: principal{PolicyClass: class, Roles: []role{{reach{TenantID: &tenant}, name}}}}
	}
	for i, c := range []struct {
		acl aclSettings
		caller
		write, read bool
	}{
		{builtin, caller{local: true}, false, false},
		{aclSettings{AllowLocal: true}, caller{local: true}, true, true},
		{aclSettings{AllowLocal: true}, caller{}, false, false},
		{builtin, who("NamespaceOwner", "", 1), true, true},
		{builtin, who("NamespaceOwner", "", 2), false, false},
		{builtin, who("SchemaManager", "", 1), false, true},
		{builtin, who("SchemaManager", "scratch", 1), true, true},
		{custom, who("Author", "scratch", 1), true, true},
		{custom, who("Author", "prod", 1), false, true},
	} {
		scope := scenario.Scope{TenantID: 1, NamespaceID: 5}
		if c.acl.permits(c.caller, actionRegister, scope) != c.write || c.acl.permits(c.caller, actionGet, scope) != c.read {
			t.Errorf("case %d", i)
		}
	}
}

// certificate makes one that signs itself, and writes it to NAME.pem and NAME.key.
func certificate(name string, seed byte) tls.Certificate {
	key, public := testkit.Key(seed)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	writeFile(name+".pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, key))}))
	writeFile(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}))
	return must(tls.LoadX509KeyPair(name+".pem", name+".key"))
}

func TestMutualTLS(t *testing.T) {
	t.Chdir(t.TempDir())
	own, agent, other := certificate("server", 1), certificate("agent", 2), certificate("other", 3)
	writeFile("ca.pem", append(must(os.ReadFile("agent.pem")), must(os.ReadFile("other.pem"))...))
	const auth = "server.transport = 'http'\nserver.auth = { mode = 'mtls', mtls_subjects = ['CN=agent'] }\n"
	s := open(t, auth+`server.tls = { cert_path = "server.pem", key_path = "server.key", client_ca_path = "ca.pem", require_client_cert = false }`, Options{})
	listener, done := must(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { done <- s.ServeListener(t.Context(), listener) }()
	t.Cleanup(func() { check(<-done) })
	roots := x509.NewCertPool()
	roots.AddCert(own.Leaf)
	for i, certificates := range [][]tls.Certificate{{agent}, {other}, nil} {
		c := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}}}
		if status, _, _ := post(c, "https://"+listener.Addr().String()+"/rpc", []byte(listTools), "X-Decision-Gate-Client-Subject", "CN=agent"); (status == 200) != (i == 0) {
			t.Errorf("client %d gets %d", i, status)
		}
	}
	proxied := listen(t, open(t, auth+`server.tls_termination = "upstream"`, Options{}))
	overRPC(proxied, "X-Decision-Gate-Client-Subject", "CN=agent").ok(t, "providers_list", `{}`, `{}`)
	overRPC(proxied, "X-Decision-Gate-Client-Subject", "CN=agent", "Origin", "https://app.example").refused(t, "providers_list", `{}`, "unauthenticated")
	overRPC(proxied).refused(t, "providers_list", `{}`, "unauthenticated")
}
