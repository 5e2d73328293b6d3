package browsertest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/service"
	"github.com/toolgate/toolgate/store"
)

const (
	policyFile  = "testdata/policy.yaml"
	agentsToken = "the-token-of-the-agents"
	kimsToken   = "the-token-that-kim-has"
	leesToken   = "the-token-that-lee-has"
)

// A host is a Go program that mounts the service under a prefix.
type host struct {
	t     *testing.T
	url   string
	guard *toolgate.Guard
	dir   string // of the evidence
	// fault, if set, takes each request in the service's place.
	fault atomic.Pointer[http.HandlerFunc]
}

func startHost(t *testing.T) *host {
	t.Helper()
	policy, err := gate.LoadPolicy(policyFile)
	check(t, err)
	key, _ := testkit.Key(1)
	state := store.NewMemory(store.Options{})
	dir := t.TempDir()
	guard, err := toolgate.New(policy, toolgate.Options{
		Signer: key, Dir: dir, NoSync: true, Store: state, PauseForApproval: true, KillSwitch: toolgate.KillSwitchInStore(state, 0),
	})
	check(t, err)
	t.Cleanup(func() { check(t, guard.Close()) })
	s, err := service.New(guard, service.Options{
		Evidence: evidence.Files{Path: dir}, Tree: evidence.FolderTree(dir), Checkpoints: evidence.CheckpointOptions{Signer: key},
	})
	check(t, err)
	t.Cleanup(s.Close)
	handler, err := s.Handler(service.Tokens{Agent: agentsToken, People: map[string]string{"kim": kimsToken, "lee": leesToken}})
	check(t, err)

	const prefix = "/ops/gate"
	h := &host{t: t, guard: guard, dir: dir}
	mounted := http.StripPrefix(prefix, handler)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := h.fault.Load(); fault != nil {
			(*fault)(w, r)
			return
		}
		mounted.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	h.url = server.URL + prefix + "/"
	return h
}

// A call is the body of POST /v1/calls.
type call struct {
	Tool     string          `json:"tool"`
	Args     json.RawMessage `json:"args"`
	Identity string          `json:"identity"`
	Session  string          `json:"session"`
}

func botCall(tool, args string) call {
	return call{Tool: tool, Args: json.RawMessage(args), Identity: "billing-bot", Session: "invoice-7"}
}

// A decision is its answer.
type decision struct {
	ID         string          `json:"id"`
	Verdict    gate.Verdict    `json:"verdict"`
	Args       json.RawMessage `json:"args"`
	Message    string          `json:"message"`
	ApprovalID string          `json:"approval_id"`
	Error      string          `json:"error"`
}

func (h *host) begin(c call) decision {
	h.t.Helper()
	body, err := json.Marshal(c)
	check(h.t, err)
	return post(h.t, h.url+"v1/calls", agentsToken, string(body))
}

// run makes a call that must be allowed, and reports that ending.
func (h *host) run(c call, ending string) decision {
	h.t.Helper()
	d := h.begin(c)
	if d.Verdict != gate.Allow {
		h.t.Fatalf("%s: %+v", c.Tool, d)
	}
	post(h.t, h.url+"v1/calls/"+d.ID+"/end", agentsToken, ending)
	return d
}

// answer settles a parked call as lee, with no browser.
func (h *host) answer(parked decision, state toolgate.ApprovalState) {
	h.t.Helper()
	answered := post(h.t, h.url+"v1/approvals/"+parked.ApprovalID, leesToken, `{"state":"`+string(state)+`"}`)
	if answered.Error != "" {
		h.t.Fatal(answered.Error)
	}
}

func post(t *testing.T, url, token, body string) decision {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body))
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	var d decision
	check(t, json.NewDecoder(response.Body).Decode(&d))
	return d
}
