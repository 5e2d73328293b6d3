package service

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/store"
)

const shopPolicy = `
default_verdict: block
tools:
  get_order:
    show: [/order_id]
    labels: [private]
    remember: {id: /args/order_id}
    result:
      redact: {keys: [card], patterns: ['hunter\d']}
  get_report:
    result:
      require: [{expr: result.public, message: Only public reports may be read.}]
budgets:
  refunds: {max: 100, per: [identity, session]}
rules:
  - {name: reads, effect: allow, match: {tool_names: [ping, get_order, get_report]}}
  - name: refunds
    effect: allow
    match: {tool_names: [refund]}
    require: [{expr: facts.verified, message: The customer must be verified.}]
    spend: [{budget: refunds, amount: /amount}]
  - {name: wires, effect: require_approval, match: {tool_names: [wire]}, message: A person checks each wire.}
  - {name: launches, effect: require_approval, min_approvals: 2, match: {tool_names: [launch]}}
  - {name: rehearsals, effect: dry_run, match: {tool_names: [rehearse]}}
`

// The tokens of every fixture.
const (
	agentToken = "agent-secret"
	kimToken   = "kim-secret"
	leeToken   = "lee-secret"
)

// A setup varies a fixture. Its zero value gives a replica on a store and a folder of its own.
type setup struct {
	policy  string
	guard   toolgate.Options
	service Options
}

// A fixture is one replica. Every answer that it gives is held against openapi.yaml.
type fixture struct {
	t       *testing.T
	setup   setup
	guard   *toolgate.Guard
	service *Service
	url     string
	log     *lockedBuffer
}

func newFixture(t *testing.T, s setup) *fixture {
	t.Helper()
	policy, err := cel.ParsePolicy([]byte(cmp.Or(s.policy, shopPolicy)))
	check(t, err)
	if s.guard.Store == nil {
		s.guard.Store = store.NewMemory(store.Options{})
	}
	s.guard.Signer, _ = testkit.Key(1)
	if s.guard.Dir == "" && s.guard.Recorder == nil {
		s.guard.Dir = t.TempDir()
		s.guard.NoSync = true
		s.service.Evidence = evidence.Files{Path: s.guard.Dir}
		s.service.Tree = evidence.FolderTree(s.guard.Dir)
		s.service.Checkpoints.Signer = s.guard.Signer
	}
	s.guard.PauseForApproval = true
	f := &fixture{t: t, setup: s, log: new(lockedBuffer)}
	s.service.Logger = slog.New(slog.NewTextHandler(f.log, nil))

	f.guard, err = toolgate.New(policy, s.guard)
	check(t, err)
	t.Cleanup(func() { check(t, f.guard.Close()) })
	f.service, err = New(f.guard, s.service)
	check(t, err)
	t.Cleanup(f.service.Close)
	handler, err := f.service.Handler(Tokens{Agent: agentToken, People: map[string]string{"kim": kimToken, "lee": leeToken}})
	check(t, err)
	f.url = serveForTest(t, handler)
	return f
}

// replica returns another fixture on the same store and evidence.
func (f *fixture) replica() *fixture { return newFixture(f.t, f.setup) }

func serveForTest(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// A response is an answer, read whole.
type response struct {
	t      *testing.T
	asked  string
	status int
	header http.Header
	text   string
}

// send makes a request such as "POST /v1/calls". headers are names and values in turn.
func send(t *testing.T, base, token, line, body string, headers ...string) response {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(t.Context(), method, base+path, strings.NewReader(body))
	check(t, err)
	r.Header.Set("Content-Type", jsonType)
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = cmp.Or(r.Header.Get("Host"), r.Host)
	answer, err := http.DefaultClient.Do(r)
	check(t, err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	check(t, err)
	got := response{t: t, asked: line + " " + body, status: answer.StatusCode, header: answer.Header, text: string(text)}
	holdAgainstDocument(t, method, path, body, got)
	return got
}

func (f *fixture) agent(line, body string) response {
	f.t.Helper()
	return send(f.t, f.url, agentToken, line, body)
}

func (f *fixture) kim(line, body string) response {
	f.t.Helper()
	return send(f.t, f.url, kimToken, line, body)
}

// begin makes a call that must be allowed, and returns the request that ends it.
func (f *fixture) begin(call string) string {
	f.t.Helper()
	return "POST /v1/calls/" + f.agent("POST /v1/calls", call).is(200).string("id") + "/end"
}

// park makes a call that must be parked, and returns the id of its request.
func (f *fixture) park(call string) string {
	f.t.Helper()
	return f.agent("POST /v1/calls", call).is(403).has("verdict", `"require_approval"`).string("approval_id")
}

// is checks the status, and that the answer holds each of the texts.
func (r response) is(status int, texts ...string) response {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%.200s: got %d %s, want %d", r.asked, r.status, r.text, status)
	}
	for _, text := range texts {
		if !strings.Contains(r.text, text) {
			r.t.Errorf("%.200s: got %s, which lacks %q", r.asked, r.text, text)
		}
	}
	return r
}

// at returns the JSON text at a path such as "calls/0/id", or "" if there is none.
func (r response) at(path string) string {
	value := json.RawMessage(r.text)
	for step := range strings.SplitSeq(path, "/") {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		var index int
		switch {
		case json.Unmarshal(value, &object) == nil:
			value = object[step]
		case json.Unmarshal(value, &list) == nil && json.Unmarshal([]byte(step), &index) == nil && index < len(list):
			value = list[index]
		default:
			return ""
		}
	}
	return string(value)
}

func (r response) has(path, want string) response {
	r.t.Helper()
	if got := r.at(path); got != want {
		r.t.Errorf("%.200s: %s is %s, want %s, in %s", r.asked, path, got, want, r.text)
	}
	return r
}

func (r response) string(path string) string {
	r.t.Helper()
	var text string
	if err := json.Unmarshal([]byte(r.at(path)), &text); err != nil {
		r.t.Fatalf("%.200s: %s is no string in %s", r.asked, path, r.text)
	}
	return text
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitUntil(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
