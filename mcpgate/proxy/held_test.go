package proxy_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/store"
)

const (
	redactsPins = `{default_verdict: allow, tools: {get: {result: {redact: {patterns: ['pin \d+']}}}}}`
	withPin     = `{"content":[{"type":"text","text":"pin 1234"}]}`
)

func TestAHeldResponseKeepsItsOtherBytes(t *testing.T) {
	w := simple(t, redactsPins)
	w.client.tell(w.server, call(1, "get", `{}`))
	w.server.tell(w.client, `{"id":1, "result":{"n": 1.50}, "jsonrpc":"2.0"}`)
	w.client.tell(w.server, call(1, "get", `{}`))
	w.server.say(result(1, `{"structuredContent":{"n":12345678901234567890.10,"s":"pin 1"}}`))
	w.client.hear(`{"n":12345678901234567890.10,"s":"[REDACTED]"}`)
	w.quiet()
}

func TestALateResponseToAHeldCallIsDropped(t *testing.T) {
	w := simple(t, redactsPins)
	w.client.tell(w.server, call(1, "get", `{}`))
	w.client.tell(w.server, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`)
	w.client.say(call(1, "other", `{}`)) // which the late response would be taken for
	w.client.hear("still open")
	w.server.say(result(1, withPin))
	w.quiet()
}

func TestATaskCannotCarryAResultPastTheRules(t *testing.T) {
	w := simple(t, redactsPins)
	w.client.say(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get","task":{}}}`)
	w.client.hear("result_not_checkable")
	w.client.tell(w.server, call(2, "get", `{}`))
	w.server.say(result(2, `{"resultType":"task","taskId":"t1"}`))
	w.client.hear("did run", `"isError":true`)
	w.quiet()
}

func withExpressions(t *testing.T, policy string) *wire {
	guard := must(toolgate.New(must(cel.ParsePolicy([]byte(policy))), toolgate.Options{}))
	t.Cleanup(func() { guard.Close() })
	return relay(t, guard, proxy.Options{})
}

const deploysAfterACheck = `
default_verdict: allow
tools: {check: {remember: {}}}
rules: [{name: d, effect: allow, match: {tool_names: [deploy]}, require: [{expr: size(succeeded.check) > 0}]}]
`

func TestAResultThatFailsARequirementIsWithheld(t *testing.T) {
	w := withExpressions(t, deploysAfterACheck+`result: {require: [{expr: result.public, message: It is private.}]}`)
	for _, withheld := range []string{`{"structuredContent":{"public":false,"s":"pin 1234"}}`, withPin} {
		w.client.tell(w.server, call(1, "check", `{}`))
		w.server.say(result(1, withheld))
		if heard := w.client.hear("did run", "It is private.", `"isError":true`); strings.Contains(heard, "1234") {
			t.Errorf("the client got %s", heard)
		}
	}
	w.client.say(call(2, "deploy", `{}`))
	w.client.hear("requirement_not_met")

	w.client.tell(w.server, call(3, "check", `{}`))
	w.server.tell(w.client, result(3, `{"content":[{"type":"text","text":"{\"public\":true}"}]}`))
	w.client.tell(w.server, call(4, "deploy", `{}`))
}

// A slowStore lets a client that has its response get ahead of the call's ending.
type slowStore struct{ store.Store }

func (s slowStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	time.Sleep(20 * time.Millisecond)
	return s.Store.Update(ctx, keys, fn)
}

func TestACallHasEndedByTheTimeItsClientHears(t *testing.T) {
	const afterTools = `
default_verdict: block
rules:
  - {name: c, effect: allow, match: {tool_names: [check]}}
  - {name: d, effect: allow, match: {tool_names: [deploy], after_tools: [check]}}`
	for _, policy := range []string{deploysAfterACheck, afterTools} {
		guard := must(toolgate.New(must(cel.ParsePolicy([]byte(policy))), toolgate.Options{Store: slowStore{store.NewMemory(store.Options{})}}))
		t.Cleanup(func() { guard.Close() })
		w := relay(t, guard, proxy.Options{})
		w.roundTrip("check", `{}`)
		w.roundTrip("deploy", `{}`)
	}
}

func TestATaskThatHasOnlyBegunHasNotSucceeded(t *testing.T) {
	w := withExpressions(t, deploysAfterACheck)
	w.client.tell(w.server, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"check","task":{}}}`)
	w.server.tell(w.client, result(1, `{"task":{"taskId":"t1","status":"working"}}`))
	w.client.tell(w.server, call(2, "check", `{}`))
	w.server.tell(w.client, result(2, `{"resultType":"task","taskId":"t2"}`))
	w.client.say(call(3, "deploy", `{}`))
	w.client.hear("requirement_not_met")
	w.quiet()
}

func TestNoHTTPAnswerCarriesAResultPastTheRules(t *testing.T) {
	h, u := fronted(t, redactsPins, proxy.Options{}, proxy.HTTPOptions{})
	event := func(message string) string { return "id: e1\ndata: " + message + "\n\n" }
	wantNoPin := func(w *httptest.ResponseRecorder, part string) {
		t.Helper()
		contains(t, w.Body.String(), part)
		if strings.Contains(w.Body.String(), "1234") {
			t.Errorf("the client got %s", w.Body)
		}
	}

	u.says("application/json", result(1, withPin))
	wantNoPin(post(h, call(1, "get", `{}`)), "[REDACTED]")
	u.says("text/event-stream", event(result(9, withPin))+event(result(1, withPin))+event(result(1, withPin)))
	wantNoPin(post(h, call(1, "get", `{}`)), "[REDACTED]")
	u.answer = func(w http.ResponseWriter, _ string) { http.Error(w, "pin 1234", http.StatusInternalServerError) }
	wantNoPin(post(h, call(1, "get", `{}`)), "withheld")

	u.says("text/event-stream", event(result(1, withPin)))
	resume := httptest.NewRequest(http.MethodGet, "http://localhost/", nil)
	resume.RemoteAddr = "127.0.0.1:5555"
	resume.Header.Set("Last-Event-ID", "e0")
	resumed := httptest.NewRecorder()
	h.ServeHTTP(resumed, resume)
	wantNoPin(resumed, "withheld")
}
