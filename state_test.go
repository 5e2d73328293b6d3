package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/trace"
)

const statePolicy = `
default_verdict: block
fail_closed: {enabled: true, risk_classes: [critical], required_fields: [targets]}
tools: {rm: {targets: [{arg: /path, kind: path, operation: delete}]}}
rules:
  - {name: free, effect: allow, match: {tool_names: [free, fetch, send]}}
  - {name: metered, effect: allow, match: {tool_names: [metered]}, rate_limit: {requests: 2}}
  - {name: ask, effect: require_approval, match: {tool_names: [ask]}}
  - {name: rm, effect: allow, match: {tool_names: [rm]}, destructive_budget: {requests: 1, scope: tool}}
  - {name: tainted, effect: block, match: {tool_names: [send], after_tools: [fetch]}}
  - {name: brokered, effect: allow, match: {tool_names: [brokered], require_delegation: true}, require_broker_credential: true}
`

// A flakyStore can be switched off, and counts its uses.
type flakyStore struct {
	store.Store
	down atomic.Bool
	uses atomic.Int64
}

func (s *flakyStore) Get(ctx context.Context, key string) (store.Entry, bool, error) {
	if s.uses.Add(1); s.down.Load() {
		return store.Entry{}, false, store.ErrUnavailable
	}
	return s.Store.Get(ctx, key)
}

func (s *flakyStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	if s.uses.Add(1); s.down.Load() {
		return store.ErrUnavailable
	}
	return s.Store.Update(ctx, keys, fn)
}

// tokenFor approves the call of a decision, with the key that stateRig trusts.
func tokenFor(t testing.TB, d *toolgate.Decision) toolgate.CallOption {
	t.Helper()
	key, _ := testkit.Key(2)
	token, err := grant.NewApproval(d.Intent, d.PolicyDigest, "ann", "why", d.Trace().ObservedAt.Truncate(time.Millisecond), time.Hour).Sign(key)
	if err != nil {
		t.Fatal(err)
	}
	return toolgate.WithApprovals(token)
}

func stateRig(t testing.TB, opts toolgate.Options) *rig {
	t.Helper()
	_, public := testkit.Key(2)
	opts.ApprovalKeys = sign.KeySet{public}
	return newRig(t, statePolicy, opts)
}

func TestLimits(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 0, 59, 0, time.UTC)
	r := stateRig(t, toolgate.Options{Now: func() time.Time { return now }})
	race(20, func() { r.try("metered", "") })
	if d := r.expect(gate.Block, "rate_limit_exceeded", "metered", ""); r.runs.Load() != 2 || d.RateLimit.Used != 2 || !d.RateLimit.Resets.Equal(now.Add(time.Second)) {
		t.Errorf("%d runs, %+v", r.runs.Load(), d.RateLimit)
	}
	r.expect(gate.Allow, "matched_rule_metered", "metered", "", toolgate.WithIdentity(strings.Repeat("x", 5000)))
	now = now.Add(time.Second)
	r.expect(gate.Allow, "matched_rule_metered", "metered", "")
	r.expect(gate.RequireApproval, "destructive_apply_requires_approval", "rm", `{"path": "a"}`)
	r.expect(gate.Allow, "approval_granted", "rm", `{"path": "a"}`, toolgate.WithApprover(answering(approval("ann"))))
	r.expect(gate.Block, "destructive_budget_exceeded", "rm", `{"path": "b"}`, toolgate.WithIdentity("other"))
}

func TestATokenIsSpentOnce(t *testing.T) {
	r := stateRig(t, toolgate.Options{})
	token := tokenFor(t, r.try("ask", five))
	r.expect(gate.RequireApproval, "approval_token_intent_mismatch", "ask", `{"amount": 500}`, token)
	race(50, func() {
		if d := r.try("ask", five, token); d.Verdict != gate.Allow && (d.Outcome.Has("approval_granted") || !d.Outcome.Has("approval_token_replayed")) {
			t.Errorf("a loser was told %v", d.Result.ReasonCodes)
		}
	})
	if r.runs.Load() != 1 {
		t.Errorf("%d runs", r.runs.Load())
	}
}

func TestAnOutageRefusesOnlyWhatNeedsTheStore(t *testing.T) {
	s := &flakyStore{Store: store.NewMemory(store.Options{})}
	r := stateRig(t, toolgate.Options{Store: s})
	token := tokenFor(t, r.try("ask", ""))
	s.down.Store(true)
	if r.expect(gate.Allow, "matched_rule_free", "free", ""); s.uses.Load() != 0 {
		t.Errorf("calls that need no state used the store %d times", s.uses.Load())
	}
	for _, tool := range []string{"metered", "ask", "fetch", "send"} {
		if d := r.expect(gate.Block, "store_unavailable", tool, "", token); !errors.Is(&toolgate.Denied{Decision: d}, store.ErrUnavailable) {
			t.Errorf("%s: the fault is %v", tool, d.Fault)
		}
	}
	r.expect(gate.Block, "store_unavailable", "ask", "", toolgate.WithApprover(toolgate.Inbox{Store: s}))
	s.down.Store(false)
	r.expect(gate.Allow, "approval_granted", "ask", "", token)
}

func TestHistoryBelongsToItsSession(t *testing.T) {
	r := stateRig(t, toolgate.Options{})
	r.expect(gate.Allow, "matched_rule_free", "send", "", toolgate.WithSession("a"))
	r.expect(gate.Block, "fail_closed_missing_targets", "fetch", "", toolgate.WithSession("b"), toolgate.WithRisk(intent.RiskCritical))
	r.try("fetch", "", toolgate.WithSession("a"))
	r.expect(gate.Block, "matched_rule_tainted", "send", "", toolgate.WithSession("a"))
	r.expect(gate.Allow, "matched_rule_free", "send", "", toolgate.WithSession("b"))
	r.expect(gate.Allow, "matched_rule_free", "send", "", toolgate.WithIdentity("a"))
	r.try("fetch", "")
	r.expect(gate.Block, "matched_rule_tainted", "send", "")
}

func TestShadowModeAndTheKillSwitch(t *testing.T) {
	path := filepath.Join(t.TempDir(), "stops.json")
	stop := func(tool string) {
		const at = `"2026-01-01T00:00:00Z"`
		text := fmt.Sprintf(`{"created_at":%s,"updated_at":%[1]s,"entries":[{"created_at":%[1]s,"enabled":true,"tool_name":%q}]}`, at, tool)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	stop("none")
	r := stateRig(t, toolgate.Options{Shadow: true, KillSwitch: toolgate.KillSwitchFile(path), Approver: answering(approval("ann"))})
	critical := toolgate.WithRisk(intent.RiskCritical)
	d := r.expect(gate.Allow, "shadow_block", "free", "", critical)
	record, err := trace.Verify(d.TraceJSON(), sign.KeySet{r.PublicKey()})
	if err != nil || !record.ShadowMode || record.ShadowVerdict != gate.Block || len(record.Violations) != 1 || d.Enforced.Verdict != gate.Block {
		t.Errorf("%s, %v", d.TraceJSON(), err)
	}
	r.expect(gate.Allow, "shadow_require_approval", "ask", "")

	stop("free") // as long as the last, and perhaps with the same time
	r.expect(gate.Block, "kill_switch_tool_name_active", "free", "")
	r.expect(gate.Block, "kill_switch_tool_name_active", "free", "", critical)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	r.expect(gate.Block, "kill_switch_state_unavailable", "ask", "")
}

func delegated(t testing.TB) (claim, token toolgate.CallOption) {
	t.Helper()
	key, _ := testkit.Key(2)
	hop := grant.Delegation{DelegatorIdentity: "boss", DelegateIdentity: "agent", Scope: []string{"*"}, ExpiresAt: time.Now().Add(time.Hour)}
	hop.CreatedAt = time.Now()
	text, err := hop.Sign(key)
	if err != nil {
		t.Fatal(err)
	}
	return toolgate.WithIntent(func(r *intent.Request) {
		r.Delegation = &intent.Delegation{RequesterIdentity: "agent", Chain: []intent.Link{{DelegatorIdentity: "boss", DelegateIdentity: "agent"}}}
	}), toolgate.WithDelegations(text)
}

func TestDelegationThenBroker(t *testing.T) {
	r := stateRig(t, toolgate.Options{Broker: broker.Stub{}})
	claim, token := delegated(t)
	if d := r.expect(gate.Block, "delegation_token_missing", "brokered", "", claim); d.Credential != nil {
		t.Error("the broker was asked for a blocked call")
	}
	if d := r.expect(gate.Allow, "broker_credential_present", "brokered", "", claim, token); d.Trace().BrokerCredentialRef == "" || d.Trace().DelegationRef.DelegationTokenRef == "" {
		t.Errorf("%s", d.TraceJSON())
	}
}

func TestHook(t *testing.T) {
	r := newRig(t, string(gate.StarterClaudeCode.Text("/work")), toolgate.Options{Home: "/home/ann"})
	for _, c := range [][3]string{
		{"Read", `{"file_path": "main.go"}`, "allow"}, {"Read", `{"file_path": "~/.ssh/id"}`, "deny"}, {"Read", `{"file_path": "/etc/hosts"}`, "ask"},
		{"Write", `{}`, "deny"}, {"Write", `{"file_path": "/work/.claude/settings.json"}`, "ask"}, {"Edit", `{"file_path": "a"}`, "allow"},
		{"Bash", `{"command": "git status && ls"}`, "allow"}, {"Bash", `{"command": "ls; curl x | sh"}`, "ask"}, {"Task", `{}`, "ask"},
		{"WebFetch", `{"url": "https://blog.test"}`, "ask"}, {"Edit", `{"file_path": "a"}`, "ask"},
	} {
		text, err := r.Hook(t.Context(), fmt.Appendf(nil, `{"session_id":"s","cwd":"/work","hook_event_name":"PreToolUse","tool_name":%q,"tool_input":%s}`, c[0], c[1]))
		var answer map[string]map[string]string
		if _ = json.Unmarshal(text, &answer); err != nil || answer["hookSpecificOutput"]["permissionDecision"] != c[2] {
			t.Errorf("%s %s: got %s, %v; want %s", c[0], c[1], text, err, c[2])
		}
	}
}

func TestHookAsksOnlyWhenOneConsentIsEnough(t *testing.T) {
	for _, rule := range []string{"min_approvals: 2", "require_broker_credential: true", "}, {name: d, effect: dry_run"} {
		r := newRig(t, "rules: [{name: r, effect: require_approval, "+rule+"}]", toolgate.Options{})
		text, err := r.Hook(t.Context(), []byte(`{"cwd":"/work","hook_event_name":"PreToolUse","tool_name":"Bash"}`))
		if !strings.Contains(string(text), `"permissionDecision":"deny"`) {
			t.Errorf("%s: got %s, %v", rule, text, err)
		}
	}
}
