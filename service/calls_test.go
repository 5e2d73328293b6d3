package service

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/store"
)

const ping = `{"tool":"ping","args":{}}`

func TestACallBeginsOnOneReplicaAndEndsOnceOnAnother(t *testing.T) {
	first := newFixture(t, setup{})
	second := first.replica()
	const args = `{"order_id":9007199254740993,"share":0.10}`
	allowed := first.agent("POST /v1/calls", `{"tool":"get_order","args":`+args+`,"identity":"bot","session":"s"}`)
	allowed.is(200).has("verdict", `"allow"`).has("args", args)

	end := "POST /v1/calls/" + allowed.string("id") + "/end"
	second.agent(end, `{"result":{"total":12345678901234567890,"card":"4111"}}`).is(200).
		has("result", `{"total":12345678901234567890,"card":"[REDACTED]"}`)
	first.agent(end, `{"result":1}`).is(409)
	first.agent("POST /v1/calls/nothing/end", `{"result":1}`).is(404)
	first.kim("GET /v1/log", "").is(200).has("calls/0/status", `"ok"`).has("calls/0/identity", `"bot"`).has("calls/1", "")
}

func TestEndings(t *testing.T) {
	f := newFixture(t, setup{})
	for _, c := range []struct {
		tool, ending string
		status       int
		want         string
	}{
		{"ping", `{"result":null}`, 200, `{"result":null}`},
		{"ping", `{"result":"","error":null}`, 200, `{"result":""}`},
		{"ping", `{"error":""}`, 200, `{"error":""}`},
		{"ping", `{"result":null,"error":"no"}`, 200, `{"error":"no"}`},
		{"get_order", `{"error":"wrong password hunter2"}`, 200, `{"error":"wrong password [REDACTED]"}`},
		{"get_report", `{"result":{"public":true}}`, 200, `{"result":{"public":true}}`},
		{"get_report", `{"result":{"public":false,"text":"hunter2"}}`, 403, "Only public reports"},
	} {
		got := f.agent(f.begin(`{"tool":"`+c.tool+`","args":{}}`), c.ending).is(c.status, c.want)
		if strings.Contains(got.text, "hunter2") {
			t.Errorf("the model would see %s", got.text)
		}
	}
}

func TestAWrongEndingLeavesTheCallOpen(t *testing.T) {
	f := newFixture(t, setup{})
	end := f.begin(ping)
	for _, ending := range []string{``, `{}`, `{"result":1,"error":"x"}`, `{"error":{"code":1}}`, `{"output":1}`, `{"result":{"a":1,"a":2}}`} {
		f.agent(end, ending).is(400)
	}
	f.agent(end, `{"result":1}`).is(200)
}

func TestOnlyAllowIs200(t *testing.T) {
	f := newFixture(t, setup{})
	f.agent("POST /v1/calls", `{"tool":"drop","args":{}}`).is(403).has("verdict", `"block"`).has("approval_id", "")
	f.agent("POST /v1/calls", `{"tool":"rehearse","args":{}}`).is(403).has("verdict", `"dry_run"`)
	const refund = `{"tool":"refund","args":{"amount":60},"facts":%s}`
	f.agent("POST /v1/calls", fmt.Sprintf(refund, `null`)).is(403, "condition_not_evaluable")
	f.agent("POST /v1/calls", fmt.Sprintf(refund, `{"verified":false}`)).is(403, "The customer must be verified.")
	f.begin(fmt.Sprintf(refund, `{"verified":true}`))
	f.agent("POST /v1/calls", fmt.Sprintf(refund, `{"verified":true}`)).is(403, "budget_exceeded")
}

var wrongCalls = map[string]string{
	``:                                     "must be a JSON object",
	`null`:                                 "must be a JSON object",
	`[]`:                                   "must be a JSON object",
	`{"tool":"ping","args":{`:              "the body",
	`{"tool":"ping","args":{}} {}`:         "the body",
	`{"args":{}}`:                          "tool: give",
	`{"tool":" ","args":{}}`:               "tool: give",
	`{"tool":5,"args":{}}`:                 "/tool",
	`{"tool":"ping"}`:                      "args: give",
	`{"tool":"ping","args":null}`:          "args: give",
	`{"tool":"ping","args":"{}"}`:          "args: give",
	`{"tool":"ping","args":[]}`:            "args: give",
	`{"tool":"ping","args":{},"facts":[]}`: "facts: give",
	`{"tool":"ping","args":{},"identity":" "}`:      "identity",
	`{"tool":"ping","args":{},"sesion":"s"}`:        "sesion",
	`{"tool":"ping","args":{},"Tool":"drop"}`:       "Tool",
	`{"tool":"drop","tool":"ping","args":{}}`:       "/tool",
	`{"tool":"ping","args":{"a":1,"a":2}}`:          "/args",
	`{"tool":"ping","args":{"a":"\ud800"}}`:         "/args",
	`{"tool":"ping","args":{"a":1e999}}`:            "/args",
	`{"tool":"ping","args":{},"facts":{"a":1e999}}`: "facts",
	"{\"tool\":\"ping\",\"args\":{\"a\":\"\xff\"}}": "UTF-8",
	`{"tool":"ping","args":{"a":` + deepList + `}}`: "the body",
}

var deepList = strings.Repeat("[", 20_000) + strings.Repeat("]", 20_000)

func TestAWrongBodyGets400WithTheCause(t *testing.T) {
	f := newFixture(t, setup{})
	for body, cause := range wrongCalls {
		f.agent("POST /v1/calls", body).is(400, cause)
	}
	send(t, f.url, agentToken, "POST /v1/calls", ping, "Content-Type", "text/plain").is(400, "Content-Type")
	f.kim("GET /v1/log?verdict=allow", "").is(200).has("calls", "[]")
}

func TestABodyIsReadAsShellsSaveIt(t *testing.T) {
	f := newFixture(t, setup{})
	for _, body := range testkit.AsSaved([]byte("{\n\"tool\": \"ping\", \"args\": {\"a\":\"é\"}\n}\n")) {
		f.agent("POST /v1/calls", string(body)).is(200).has("args", `{"a":"é"}`)
	}
}

// A policy that blocks everything must do so whatever is sent.
func FuzzNoBodyIsAllowed(f *testing.F) {
	for body := range wrongCalls {
		f.Add(body)
	}
	f.Add(ping)
	f.Add(`{"subject":{"type":"a","id":"b"},"action":{"name":"c"},"evaluations":[{"resource":{"type":"d","id":"e"}},7]}`)
	policy, err := gate.ParsePolicy([]byte("default_verdict: block"))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, body string) {
		guard, err := toolgate.New(policy, toolgate.Options{})
		check(t, err)
		s, err := New(guard, Options{})
		check(t, err)
		handler := s.Agents(nil)
		for _, path := range []string{"/v1/calls", evaluationPath, evaluationsPath} {
			r := httptest.NewRequest(http.MethodPost, path, strings.NewReader(body))
			r.Header.Set("Content-Type", jsonType)
			w := httptest.NewRecorder()
			handler.ServeHTTP(w, r)
			isAllowed := strings.Contains(w.Body.String(), `"decision":true`) || path == "/v1/calls" && w.Code == http.StatusOK
			if isAllowed || w.Code >= 500 {
				t.Errorf("%s: %d %s", path, w.Code, w.Body)
			}
		}
	})
}

func TestBodiesAreBoundedInSizeAndTime(t *testing.T) {
	f := newFixture(t, setup{service: Options{MaxBodyBytes: 100, Timeout: 50 * time.Millisecond}})
	large := `{"tool":"ping","args":{"a":"` + strings.Repeat("x", 100) + `"}}`
	f.agent("POST /v1/calls", large).is(413, "100 bytes")

	patient := newFixture(t, setup{service: Options{MaxBodyBytes: 100}})
	chunked := fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(large), large)
	if got := rawStatus(t, patient.url, chunked); got != http.StatusRequestEntityTooLarge {
		t.Errorf("a large body of no stated length got %d", got)
	}
	if got := rawStatus(t, f.url, "Content-Length: 50\r\n\r\n{"); got != http.StatusRequestTimeout {
		t.Errorf("a body that never came got %d", got)
	}
}

// rawStatus posts a call whose last header and body are given byte for byte.
func rawStatus(t *testing.T, url, rest string) int {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	check(t, err)
	defer conn.Close()
	const head = "POST /v1/calls HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nAuthorization: Bearer " + agentToken + "\r\n"
	_, err = conn.Write([]byte(head + rest))
	check(t, err)
	answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	defer answer.Body.Close()
	return answer.StatusCode
}

// A flakyStore fails the updates of permits while it is told to.
type flakyStore struct {
	store.Store
	isDown atomic.Bool
}

func (s *flakyStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	if s.isDown.Load() && strings.Contains(strings.Join(keys, " "), statekey.Permit) {
		return fmt.Errorf("%w: db.internal is down", store.ErrUnavailable)
	}
	return s.Store.Update(ctx, keys, fn)
}

func TestAStoreThatFailsLosesNothing(t *testing.T) {
	state := &flakyStore{Store: store.NewMemory(store.Options{})}
	f := newFixture(t, setup{guard: toolgate.Options{Store: state}})
	const wholeBudget = `{"tool":"refund","args":{"amount":100},"facts":{"verified":true}}`

	state.isDown.Store(true)
	got := f.agent("POST /v1/calls", wholeBudget).is(503)
	if strings.Contains(got.text, "db.internal") || !strings.Contains(f.log.String(), "db.internal") {
		t.Errorf("the cause belongs in the log alone; the answer is %s and the log %s", got.text, f.log)
	}
	state.isDown.Store(false)
	end := f.begin(wholeBudget) // the first gave its charge back

	state.isDown.Store(true)
	f.agent(end, `{"error":"declined"}`).is(503)
	state.isDown.Store(false)
	f.agent(end, `{"error":"declined"}`).is(200).has("error", `"declined"`)

	check(t, state.Close())
	f.agent("POST /v1/calls", ping).is(403).has("verdict", `"block"`) // the stops cannot be read
}

func TestAnEditOfThePolicyHoldsFromTheNextCallUnlessItIsBroken(t *testing.T) {
	path := filepath.Join(t.TempDir(), "toolgate.yaml")
	write := func(text string) { check(t, os.WriteFile(path, []byte(text), 0o600)) }
	write(shopPolicy)
	f := newFixture(t, setup{service: Options{PolicyFile: path}})
	const other = `{"tool":"other","args":{}}`
	f.agent("POST /v1/calls", other).is(403)

	write(`{default_verdict: block, rules: [{name: all, effect: allow, match: {when: 'tool == "other"'}}]}`)
	f.begin(other)
	for _, broken := range []string{"rules: [", ""} {
		write(broken)
		f.begin(other)
		f.agent("POST /v1/calls", ping).is(403)
	}
	if got := strings.Count(f.log.String(), "the last good one stays"); got != 2 {
		t.Errorf("got %d complaints, want one for each broken file:\n%s", got, f.log)
	}
}
