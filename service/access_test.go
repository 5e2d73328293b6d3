package service

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestEachRouteOpensToItsOwnKindOfTokenAlone(t *testing.T) {
	f := newFixture(t, setup{})
	otherKind := map[audience]string{forAgents: kimToken, forPeople: agentToken}
	for _, route := range f.service.routes() {
		line := route.method + " " + strings.ReplaceAll(route.path, "{id}", "x")
		if route.audience == forAnyone {
			send(t, f.url, "", line, "").is(200)
			continue
		}
		for _, token := range []string{"", "wrong", agentToken + "x"} {
			got := send(t, f.url, token, line, "{}").is(401)
			if got.header.Get("WWW-Authenticate") != "Bearer" {
				t.Errorf("%s does not ask for a bearer token", line)
			}
		}
		send(t, f.url, otherKind[route.audience], line, "{}").is(403, "this route is for "+string(route.audience))
	}
	f.agent("GET /v1/calls", "").is(405, "POST")
	f.agent("POST /", ping).is(404)
	f.agent("GET /v1/nothing", "").is(404, `"error"`)
}

func TestTokensThatWouldBlurWhoIsWhoAreRefused(t *testing.T) {
	f := newFixture(t, setup{})
	for cause, tokens := range map[string]Tokens{
		"the token of the agents":            {},
		`the token of "kim"`:                 {Agent: "a", People: map[string]string{"kim": "s3cret s3cret"}},
		"no name":                            {Agent: "a", People: map[string]string{" ": "s3cret"}},
		`the agents and "kim" have the same`: {Agent: "s3cret", People: map[string]string{"kim": "s3cret"}},
		`"kim" and "lee" have the same`:      {Agent: "a", People: map[string]string{"kim": "s3cret", "lee": "s3cret"}},
	} {
		_, err := f.service.Handler(tokens)
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q and no token", err, cause)
		}
	}
}

func TestWrongOptionsAreRefused(t *testing.T) {
	f := newFixture(t, setup{})
	for cause, opts := range map[string]Options{
		"negative":                {MaxBodyBytes: -1},
		"needs a Signer":          {Tree: f.setup.service.Tree},
		"URL: want":               {URL: "example.com"},
		"no user":                 {URL: "https://kim:s3cret@example.com"},
		"webhook: want":           {URL: "https://example.com", Webhook: "hooks.example.com/s3cret"},
		"needs the console's URL": {Webhook: "https://hooks.example.com/s3cret"},
	} {
		_, err := New(f.guard, opts)
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q and no secret", err, cause)
		}
	}
}

func TestRequestsFromAnotherSiteAreRefused(t *testing.T) {
	f := newFixture(t, setup{service: Options{URL: "https://gate.example.com/"}})
	id := f.park(wireCall)
	for _, headers := range [][]string{
		{"Origin", "https://other.example"},
		{"Origin", "null"},
		{"Origin", "http://127.0.0.1:1"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"},
		{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"},
		{"Host", "other.example", "Origin", "http://other.example"},
	} {
		send(t, f.url, kimToken, "POST /v1/approvals/"+id, `{"state":"approved"}`, headers...).is(403)
		send(t, f.url, kimToken, "GET /v1/approvals", "", headers...).is(403)
		send(t, f.url, agentToken, "POST /v1/calls", ping, headers...).is(403)
	}
	f.agent("GET /v1/parked/"+id, "").is(200).has("waiting", "true")

	for _, headers := range [][]string{
		{"Origin", f.url, "Sec-Fetch-Site", "same-origin"},
		{"Origin", "https://gate.example.com"},
		{"Host", "gate.example.com"},
		{"Host", "localhost:1"},
	} {
		send(t, f.url, kimToken, "GET /v1/me", "", headers...).is(200)
	}
	send(t, f.url, "", "GET /", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").is(200) // a link in a chat
	send(t, f.url, "", "GET /", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "iframe").is(403)
}

func TestAHostMountsTheHandlersBehindItsOwnSignIn(t *testing.T) {
	policy, err := cel.ParsePolicy([]byte(shopPolicy))
	check(t, err)
	guard, err := toolgate.New(policy, toolgate.Options{}) // with no Approver
	check(t, err)
	s, err := New(guard, Options{})
	check(t, err)
	vouch := func(*http.Request) []toolgate.CallOption {
		return []toolgate.CallOption{toolgate.WithIdentity("vouched"), toolgate.WithFacts(json.RawMessage(`{"verified":false}`))}
	}
	mux := http.NewServeMux()
	mux.Handle("/api/gate/", http.StripPrefix("/api/gate", s.Agents(vouch)))
	mux.Handle("/admin/", http.StripPrefix("/admin", s.People(func(r *http.Request) string { return r.Header.Get("X-User") })))
	mux.Handle("/slash/", http.StripPrefix("/slash/", s.Agents(nil)))
	base := serveForTest(t, mux)
	agents, people := base+"/api/gate", base+"/admin"

	send(t, agents, "", "POST /v1/calls", `{"tool":"refund","args":{"amount":1},"facts":{"verified":true}}`).is(403, "must be verified")
	id := send(t, agents, "", "POST /v1/calls", wireCall).is(403).string("approval_id")
	answer := "POST /v1/approvals/" + id
	send(t, agents, "", answer, `{"state":"approved"}`, "X-User", "bot").is(404)
	send(t, people, "", "POST /v1/calls", ping, "X-User", "ana").is(404)
	send(t, people, "", answer, `{"state":"approved"}`).is(401)
	send(t, people, "", answer, `{"state":"approved"}`, "X-User", "ana", "Origin", "https://other.example").is(403)
	send(t, people, "", answer, `{"state":"approved"}`, "X-User", "ana").is(200).
		has("approval/approved_by", `["ana"]`).has("approval/identity", `"vouched"`)
	send(t, agents, "", "POST /v1/calls", wireCall).is(200)

	send(t, people, "", "GET /v1/me", "", "X-User", "ana").is(200).has("name", `"ana"`).has("evidence", "false")
	send(t, people, "", "GET /v1/log", "", "X-User", "ana").is(501)
	send(t, people, "", "GET /v1/log/x/proof", "", "X-User", "ana").is(501)
	send(t, people, "", "GET /v1/session?name=s", "", "X-User", "ana").is(200).has("calls", "[]")
	send(t, agents, "", "GET "+configurationPath, "").is(200).has("access_evaluation_endpoint", `"`+agents+evaluationPath+`"`)
	send(t, base+"/slash", "", "POST /v1/calls", ping).is(200)
}
