package typed_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
)

const secret = "user:hunter/2"

var scope = scenario.Scope{TenantID: 1, NamespaceID: 2}

// serve starts an API over TLS, and returns its address and options that trust it.
func serve(t *testing.T, handler http.HandlerFunc) (string, typed.Options) {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String(), typed.Options{
		TrustedHosts: []string{"127.0.0.1"}, TLS: server.Client().Transport.(*http.Transport).TLSClientConfig,
		Secrets: func(_ context.Context, req typed.SecretRequest) (string, error) {
			if req != (typed.SecretRequest{Scope: scope, Locator: "secret://s", Host: "127.0.0.1"}) {
				return "", errors.New("no")
			}
			return secret, nil
		},
	}
}

func imported(host string, edits ...string) typed.Artifacts {
	opts := document(append(edits, "api.example", host)...)
	plain := typed.Credential{Locator: "secret://s"}
	opts.Credentials = map[string]typed.Credential{
		"bearer": plain, "basic": plain, "key": plain, "token": plain, "cookie": plain,
		"header": {Locator: "secret://s", Prefix: "Token "},
	}
	opts.AllowUnsafeMethods, opts.AllMedia = true, true
	opts.InitialBackoff, opts.MaxResponseBytes, opts.MaxInflight, opts.Timeout = time.Millisecond, 100, 2, time.Minute
	a, _, err := opts.load()
	return must(a, err)
}

// ask returns the value's JSON, the error's code or "failed".
func ask(t *testing.T, p scenario.Provider, check, params string) string {
	e, err := p.Query(t.Context(), scenario.Query{ProviderID: "p", CheckID: check, Params: []byte(params)},
		scenario.QueryContext{RunKey: scenario.RunKey{TenantID: scope.TenantID, NamespaceID: scope.NamespaceID}})
	if logged := fmt.Sprint(string(must(json.Marshal(e))), err); strings.Contains(logged, "hunter") {
		t.Errorf("the secret is in %s", logged)
	}
	switch {
	case err != nil:
		return "failed"
	case e.Error != nil:
		return e.Error.Code
	}
	return string(e.Value.Data)
}

func TestRequests(t *testing.T) {
	seen := make(chan string, 1)
	host, opts := serve(t, func(w http.ResponseWriter, r *http.Request) {
		seen <- strings.Join(strings.Fields(fmt.Sprintln(r.Method, r.RequestURI, r.Header.Get("Authorization"), r.Header.Get("X-Key"), string(must(io.ReadAll(r.Body))))), " ")
		fmt.Fprint(w, 1)
	})
	const more = `"parameters":[{"name":"tag","in":"query","schema":{"type":"array"}},{"name":"X-Key","in":"header"}],"requestBody":{"content":{"application/json":{}}},`
	for _, c := range []struct{ more, params, want string }{
		{"", `{"id":"a/b?c#d {id}"}`, "GET /v1/items/a%2Fb%3Fc%23d%20%7Bid%7D"},
		{more, `{"id":"1","tag":["a&b",9007199254740993],"X-Key":true,"body":{"n":1.0}}`, `GET /v1/items/1?tag=a%26b&tag=9007199254740993 true {"n":1.0}`},
		{`"security":[{"oauth":[]},{"bearer":[],"key":[]}],`, `{"id":"1"}`, "GET /v1/items/1?k=user%3Ahunter%2F2 Bearer user:hunter/2"},
		{`"security":[{"basic":[],"header":[]}],`, `{"id":"1"}`, "GET /v1/items/1 Basic dXNlcjpodW50ZXIvMg== Token user:hunter/2"},
		{more, `{"id":".."}`, ""}, {more, `{"id":"a/../b"}`, ""}, {more, `{"id":""}`, ""}, {more, `{}`, ""},
		{more, `{"id":"1","other":1}`, ""}, {more, `{"id":"1","X-Key":"a\r\nHost: b"}`, ""}, {more, `{"id":"1","tag":[[]]}`, ""},
	} {
		got, sent := ask(t, must(typed.NewProvider(imported(host, "MORE", c.more), opts)), "op", c.params), ""
		if len(seen) > 0 {
			sent = <-seen
		}
		if sent != c.want || (got == "failed") != (c.want == "") {
			t.Errorf("%s: sent %q and got %s; want %q", c.params, sent, got, c.want)
		}
	}
}

func TestReplies(t *testing.T) {
	var requests atomic.Int64
	host, opts := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch n, id := requests.Add(1), path.Base(r.URL.Path); {
		case id == "down", id == "flaky" && n == 1:
			w.WriteHeader(http.StatusServiceUnavailable)
		case id == "flaky" && n == 2:
			w.WriteHeader(http.StatusTooManyRequests)
		case id == "dropped":
			panic(http.ErrAbortHandler)
		case id == "moved":
			http.Redirect(w, r, "/", http.StatusFound)
		case id == "big":
			fmt.Fprint(w, strings.Repeat("1", 101))
		case id == "echo":
			fmt.Fprintf(w, `{"a":[%q]}`, r.Header.Get("Authorization"))
		case id == "text":
			fmt.Fprint(w, "hello")
		default:
			fmt.Fprint(w, `{"a":[2.0]}`)
		}
	})
	const more = `"security":[{"bearer":[]}],"x-toolgate-projections":{"first":"/a/0","second":"/a/1"},`
	for _, c := range []struct {
		edits           []string
		check, id, want string
		requests        int64
	}{
		{nil, "op", "flaky", `{"a":[2.0]}`, 3},
		{nil, "op", "down", "status_not_allowed", 3},
		{nil, "op", "dropped", "request_failed", 3},
		{[]string{`"get"`, `"post"`}, "op", "down", "status_not_allowed", 1},
		{nil, "op", "moved", "status_not_allowed", 1},
		{nil, "op", "big", "response_too_large", 1},
		{nil, "op", "echo", "response_invalid", 1},
		{nil, "op", "text", "response_invalid", 1},
		{[]string{"application/json", "text/*"}, "op", "text", `"hello"`, 1},
		{[]string{`"get"`, `"head"`}, "op", "ok", "null", 1},
		{nil, "op.first", "ok", "2.0", 1},
		{nil, "op.second", "ok", "pointer_not_found", 1},
		{[]string{"https://{host}", ""}, "op", "ok", "target_unresolved", 0},
	} {
		requests.Store(0)
		p := must(typed.NewProvider(imported(host, append(c.edits, "MORE", more)...), opts))
		if got := ask(t, p, c.check, `{"id":"`+c.id+`"}`); got != c.want || requests.Load() != c.requests {
			t.Errorf("%v %s %s: %s after %d requests", c.edits, c.check, c.id, got, requests.Load())
		}
	}
	conformance.EvidenceProvider(t, must(typed.NewProvider(imported(host), opts)), scenario.Query{ProviderID: "p", CheckID: "op", Params: []byte(`{"id":"1"}`)})
	opts.Secrets = nil
	if got := ask(t, must(typed.NewProvider(imported(host, "MORE", more), opts)), "op", `{"id":"1"}`); got != "credential_unavailable" {
		t.Error(got)
	}
}

func resealed(a typed.Artifacts, edit func(*typed.Security)) typed.Artifacts {
	edit(&a.Profile.Fields().Security)
	err := a.Profile.Reseal()
	return must(a, err)
}

func TestPrivateAddressNeedsProfileAndOperator(t *testing.T) {
	host, opts := serve(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, 1) })
	opts.TrustedHosts = nil
	for i := range 4 {
		opts.AllowPrivateNetworks = i&1 != 0
		a := resealed(imported(host), func(s *typed.Security) { s.AllowPrivateNetworks = i&2 != 0 })
		if got := ask(t, must(typed.NewProvider(a, opts)), "op", `{"id":"1"}`); (got == "egress_denied") == (i == 3) {
			t.Errorf("case %d: %s", i, got)
		}
	}
}

func TestLimits(t *testing.T) {
	var inflight atomic.Int64
	host, opts := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if path.Base(r.URL.Path) == "hang" {
			<-r.Context().Done()
			return
		}
		if inflight.Add(1) > 2 {
			t.Error("more than two queries are in flight")
		}
		time.Sleep(5 * time.Millisecond)
		inflight.Add(-1)
		fmt.Fprint(w, 1)
	})
	p := must(typed.NewProvider(imported(host), opts))
	var wg sync.WaitGroup
	for range 12 {
		wg.Go(func() { ask(t, p, "op", `{"id":"1"}`) })
	}
	wg.Wait()
	hasty := resealed(imported(host), func(s *typed.Security) { s.TimeoutMS = 50 })
	if got := ask(t, must(typed.NewProvider(hasty, opts)), "op", `{"id":"hang"}`); got != "request_failed" {
		t.Error(got)
	}
}

func TestLifecycle(t *testing.T) {
	ctx, c, key := t.Context(), typed.NewCatalog(store.NewMemory(store.Options{}), typed.Options{}), typed.Key{Scope: scope, ProviderID: "p"}
	var step int
	expect := func(want string) func(any, error) {
		return func(got any, err error) {
			t.Helper()
			text := string(must(json.Marshal(got)))
			if e, ok := errors.AsType[*scenario.Error](err); ok {
				text = e.Kind.Error() + ": " + e.Error()
			}
			if step++; !strings.Contains(text, want) {
				t.Errorf("step %d: got %s, %v; want %s", step, text, err, want)
			}
		}
	}
	add := func(version string, opts source) (typed.Registration, error) {
		registration, _, err := c.Import(ctx, typed.Release{Key: key, Version: version, Activate: true}, opts.text, opts.ImportOptions)
		return registration, err
	}
	active := func(s scenario.Scope) (any, error) {
		p, err := c.Active(ctx, s, "p")
		if err != nil {
			return nil, err
		}
		return p.Contract(), nil
	}
	audit, text := document(`"get"`, `"post"`), document("SCHEMA", `{"type":"boolean"}`)
	audit.Audit = true

	expect(`"register_outcome":"registered","active_version":null`)(add("1", audit))
	expect("conflict")(c.Activate(ctx, key, "1"))
	expect("not found")(c.Get(ctx, typed.GetRequest{Key: key}))
	expect(`"register_outcome":"registered","active_version":"1"`)(add("1", document()))
	expect("already_registered")(add("1", document()))
	expect("conflict")(add("1", text))
	expect("conflict: /version: no earlier")(c.Deprecate(ctx, key, "1", true))
	expect("dynamic_type")(active(scope))
	expect(`"active_version":"2"`)(add("2", document()))
	expect(`"active_version":"3"`)(add("3", text))
	expect("boolean")(active(scope))
	expect("not found")(active(scenario.Scope{TenantID: 2, NamespaceID: 2}))
	expect(`"previous_active_version":"3"`)(c.Activate(ctx, key, "3"))
	for range 2 {
		expect(`"active_version":"3","rolled_back_from":null`)(c.Deprecate(ctx, key, "2", false))
	}
	expect("conflict")(c.Activate(ctx, key, "2"))
	expect(`"active_version":"1","rolled_back_from":"3"`)(c.Deprecate(ctx, key, "3", true))
	expect("dynamic_type")(active(scope))
	expect("not found")(c.Activate(ctx, key, "4"))

	d, other := must(c.Get(ctx, typed.GetRequest{Key: key})), new(scenario.Digest("00"))
	for drift, observed := range map[string][2]*scenario.Digest{
		"in_sync": {&d.Record.SourceDigest, nil}, "source_drift": {other, &d.Record.ProfileDigest},
		"profile_drift": {nil, other}, "source_and_profile_drift": {other, other},
	} {
		expect(`"drift_status":"` + drift + `"`)(c.Get(ctx, typed.GetRequest{Key: key, ObservedSourceDigest: observed[0], ObservedProfileDigest: observed[1]}))
	}
	d.Profile.Fields().Security.AllowHTTP = true
	expect("/runtime_profile/profile_digest")(c.Register(ctx, typed.Release{Key: key, Version: "5"}, d.Artifacts))
	d.Profile.Fields().Operations = nil
	expect("has no operation")(c.Register(ctx, typed.Release{Key: key, Version: "5"}, resealed(d.Artifacts, func(*typed.Security) {})))
}
