package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// bodiless makes a request with no body. It takes headers as pairs of a name and a value.
func bodiless(h http.Handler, method, path string, headers ...string) *httptest.ResponseRecorder {
	req := httptest.NewRequest(method, "http://localhost:8080"+path, nil)
	req.RemoteAddr = "127.0.0.1:5555"
	for i := 0; i < len(headers); i += 2 {
		req.Header.Add(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, req)
	return w
}

func TestForeignOriginIsRefusedWhateverTheToken(t *testing.T) {
	for _, opts := range []proxy.HTTPOptions{{Token: "ours"}, {Identify: func(*http.Request) (string, error) { return "ann", nil }}} {
		opts.Origins = []string{"https://app.example.com/"}
		h, u := fronted(t, allowAll, proxy.Options{}, opts)
		for origin, want := range map[string]int{
			"https://example.com": 403, "null": 403, "http://localhost.example.com": 403, "http://app.example.com": 403,
			"https://app.example.com": 200, "http://localhost:6274": 200,
		} {
			u.bodies = nil
			w := post(h, call(1, "read", `{}`), "Authorization", "Bearer ours", "Origin", origin)
			if w.Code != want || (u.bodies != nil) != (want == 200) {
				t.Errorf("%s got %d, and the server %q", origin, w.Code, u.bodies)
			}
		}
		if w := bodiless(h, http.MethodGet, "/", "Authorization", "Bearer ours", "Origin", "http://localhost", "Origin", "https://example.com"); w.Code != 403 {
			t.Errorf("a second Origin got %d", w.Code)
		}
	}
}

func TestHeadersMustAgreeWithTheBody(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
	const revision = "Mcp-Protocol-Version"
	other := func(method, params string) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{%s}}`, method, params)
	}
	for _, c := range []struct {
		body    string
		headers []string
		agree   bool
	}{
		{newCall(1, "read", `{}`), []string{revision, "2026-07-28"}, true},
		{newCall(1, "read", `{}`), []string{revision, "2025-11-25"}, false},
		{newCall(1, "read", `{}`), nil, true},
		{newCall(1, "read", `{}`), []string{revision, ""}, false},
		{call(1, "read", `{}`), []string{revision, "2025-11-25"}, true},
		{call(1, "read", `{}`), []string{revision, "2026-07-28"}, false},
		{other("tools/list", newMeta), []string{revision, "2025-06-18"}, false},
		{greeting, []string{revision, "2026-07-28"}, true},
		{other("resources/read", `"uri":"a:b"`), []string{"Mcp-Name", "a:b"}, true},
		{other("resources/read", `"uri":"a:b"`), []string{"Mcp-Name", "a:c"}, false},
		{other("prompts/get", `"name":"é"`), []string{"Mcp-Name", "=?base64?w6k=?="}, true},
		{other("prompts/get", `"name":"a"`), []string{"Mcp-Name", "b"}, false},
	} {
		u.bodies = nil
		w := post(h, c.body, c.headers...)
		refused := w.Code == http.StatusBadRequest && strings.Contains(w.Body.String(), "-32020")
		if refused == c.agree || (u.bodies != nil) != c.agree {
			t.Errorf("%s with %q: %d %s", c.body, c.headers, w.Code, w.Body)
		}
	}
}

func TestRebuffReachesTheClientWithPinsOn(t *testing.T) {
	const challenge = `Bearer error="invalid_token", scope="files"`
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound} {
		h, u := fronted(t, allowAll, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))}, proxy.HTTPOptions{})
		u.answer = func(w http.ResponseWriter, body string) {
			w.Header().Set("WWW-Authenticate", challenge)
			w.WriteHeader(status)
			fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"error":{"code":-32001,"message":"no"}}`, idOf(body))
		}
		w := post(h, call(1, "read", `{}`), "Mcp-Session-Id", "s1")
		contains(t, w.Body.String(), `"id":1,`, "-32001")
		if w.Code != status || w.Header().Get("WWW-Authenticate") != challenge || len(u.bodies) != 1 {
			t.Errorf("got %d %v, want %d; the server got %q", w.Code, w.Header(), status, u.bodies)
		}
	}
}

func TestHTTPFollowsARedirectOnItsOrigin(t *testing.T) {
	for location, want := range map[string]int{"/mcp/": 200, "http://UPSTREAM.invalid:80/mcp/": 200, "https://upstream.invalid/mcp/": 502, "//other.invalid/mcp/": 502} {
		h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
		final := u.answer
		u.answer = func(w http.ResponseWriter, body string) {
			if u.last.URL.Path == "/mcp/" {
				final(w, body)
				return
			}
			w.Header().Set("Location", location)
			w.WriteHeader(http.StatusTemporaryRedirect)
		}
		w := post(h, call(1, "read", `{}`), "Authorization", "Bearer theirs")
		if w.Code != want || u.bodies[len(u.bodies)-1] != call(1, "read", `{}`) || u.last.Header.Get("Authorization") != "Bearer theirs" {
			t.Errorf("%s: got %d; the server got %q", location, w.Code, u.bodies)
		}
	}
}

func TestPreflightOfALocalPage(t *testing.T) {
	const page = "http://localhost:6274"
	h, u := fronted(t, onlyRead, proxy.Options{}, proxy.HTTPOptions{Token: "ours", Header: http.Header{"X-Key": {"k"}}})
	u.answer = func(w http.ResponseWriter, _ string) {
		w.Header().Set("Access-Control-Allow-Origin", u.last.Header.Get("Origin"))
		w.Header().Set("Access-Control-Allow-Headers", "content-type")
		w.WriteHeader(http.StatusNoContent)
	}
	if w := bodiless(h, http.MethodOptions, "/mcp", "Origin", "https://example.com"); w.Code != http.StatusForbidden || u.last != nil {
		t.Errorf("a foreign page got %d", w.Code)
	}
	w := bodiless(h, http.MethodOptions, "/mcp", "Origin", page, "Access-Control-Request-Method", "POST")
	contains(t, fmt.Sprint(w.Code, w.Header()), "204", page, "content-type Authorization")
	if got := u.last.Header; got.Get("Access-Control-Request-Method") != "POST" || got.Get("X-Key") != "" {
		t.Errorf("the server got %v", got)
	}
	if w := post(h, call(1, "delete", `{}`), "Origin", page, "Authorization", "Bearer ours"); w.Header().Get("Access-Control-Allow-Origin") != page {
		t.Errorf("the page cannot read a refusal with %v", w.Header())
	}
}

// The whole flow is tested against a real authorization server, in internal/mcppeers.
func TestSignInLeadsThroughTheProxy(t *testing.T) {
	var origin, issuerExtra string
	origin = onLoopback(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/metadata":
			fmt.Fprintf(w, `{"resource":"%s/","authorization_servers":["%[1]s/as"]}`, origin)
		case "/as/.well-known/openid-configuration":
			fmt.Fprintf(w, `{"issuer":"%s/as","authorization_endpoint":"%[1]s/authorize?tenant=1"%s}`, origin, issuerExtra)
		case "/mcp":
			w.Header().Set("WWW-Authenticate", `Bearer scope="a", resource_metadata="`+origin+`/metadata"`)
			w.WriteHeader(http.StatusUnauthorized)
		default:
			_, _ = io.WriteString(w, "a page")
		}
	}))
	front := func(opts proxy.HTTPOptions) http.Handler {
		return must(proxy.New(newGuard(t, allowAll, toolgate.Options{}), proxy.Options{}).Handler(origin+"/mcp", opts))
	}
	const metadata = "/.well-known/oauth-protected-resource/other"
	h := front(proxy.HTTPOptions{})
	contains(t, post(h, greeting).Header().Get("WWW-Authenticate"), `Bearer scope="a", resource_metadata="http://localhost:8080`+metadata+`"`)
	contains(t, bodiless(h, http.MethodGet, metadata).Body.String(), `"resource":"http://localhost:8080/other"`, `["http://localhost:8080"]`)
	next := bodiless(h, http.MethodGet, "/.well-known/toolgate/authorize?resource=mine&state=s").Header().Get("Location")
	contains(t, next, origin+"/authorize?resource=http%3A%2F%2F127.0.0.1", "%2F&state=s&tenant=1")
	if w := bodiless(h, http.MethodGet, "/.well-known/toolgate/return/aHR0cHM6Ly9leGFtcGxlLmNvbQ?code=c"); w.Code != http.StatusBadRequest {
		t.Errorf("an answer from nobody got %d", w.Code)
	}

	// The proxy cannot stand in for an issuer that names itself and registers nobody.
	issuerExtra = `,"authorization_response_iss_parameter_supported":true`
	h = front(proxy.HTTPOptions{})
	post(h, greeting)
	contains(t, bodiless(h, http.MethodGet, metadata).Body.String(), `["`+origin+`/as"]`)

	if w := bodiless(front(proxy.HTTPOptions{Token: "ours"}), http.MethodGet, metadata); w.Code != http.StatusNotFound {
		t.Errorf("a client whose token cannot reach the server got %d", w.Code)
	}
}
