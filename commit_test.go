package toolgate_test

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// A watchedStore counts updates, and calls before ahead of each use.
type watchedStore struct {
	store.Store
	before  func(update bool)
	updates atomic.Int64
}

func watched(before func(update bool)) *watchedStore {
	return &watchedStore{Store: store.NewMemory(store.Options{}), before: before}
}

func (s *watchedStore) Get(ctx context.Context, key string) (store.Entry, bool, error) {
	s.before(false)
	return s.Store.Get(ctx, key)
}

func (s *watchedStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	s.before(true)
	s.updates.Add(1)
	return s.Store.Update(ctx, keys, fn)
}

func slowStore() store.Store { return watched(func(bool) { time.Sleep(time.Millisecond) }) }

// A moodySigner fails when fails says so.
type moodySigner struct {
	crypto.Signer
	fails func() bool
}

var errSigner = errors.New("the signer is busy")

func (s moodySigner) Sign(random io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.fails() {
		return nil, errSigner
	}
	return s.Signer.Sign(random, message, opts)
}

// A countingBroker counts what it issues, and fails while it is down.
type countingBroker struct {
	broker.Stub
	issued atomic.Int64
	down   atomic.Bool
}

func (b *countingBroker) Issue(ctx context.Context, r broker.Request) (broker.Receipt, error) {
	if b.down.Load() {
		return broker.Receipt{}, errors.New("the broker is down")
	}
	b.issued.Add(1)
	return b.Stub.Issue(ctx, r)
}

func frozen() time.Time { return time.Unix(1e9, 0) }

func trusting(opts toolgate.Options) toolgate.Options {
	_, public := testkit.Key(2)
	opts.ApprovalKeys = sign.KeySet{public}
	opts.Now = frozen
	return opts
}

func handedIn(tool string, targets ...intent.Target) intent.Request {
	return intent.Request{ToolName: tool, Targets: targets, Context: intent.Context{Identity: "agent", Workspace: "/work", RiskClass: intent.RiskLow}}
}

func (r *rig) expectOfIntent(verdict gate.Verdict, req intent.Request, opts ...toolgate.CallOption) {
	r.t.Helper()
	d, err := r.Decide(context.Background(), req, opts...)
	if err != nil || d.Verdict != verdict {
		r.t.Errorf("%s: got %v, %v; want %s", req.ToolName, d, err, verdict)
	}
}

const historyPolicy = `
default_verdict: block
rules:
  - {name: usual, effect: allow, match: {tool_names: [pay, backup, announce]}}
  - {name: once, effect: block, match: {tool_names: [pay], after_tools: [pay]}}
  - {name: later, effect: allow, match: {tool_names: [migrate], after_tools: [backup]}}
  - {name: quiet, effect: block, match: {tool_names: [announce], after_tools: [backup]}}
`

func TestPayingOnceASessionHoldsInARace(t *testing.T) {
	for _, s := range []store.Store{store.NewMemory(store.Options{}), slowStore()} {
		r := newRig(t, historyPolicy, toolgate.Options{Store: s})
		for i := range 30 {
			race(8, func() { r.try("pay", "", toolgate.WithSession(strconv.Itoa(i))) })
			if ran := r.runs.Swap(0); ran != 1 {
				t.Fatalf("session %d paid %d times", i, ran)
			}
		}
	}
}

func TestOnlyAToolThatSucceededUnlocks(t *testing.T) {
	r := newRig(t, historyPolicy, toolgate.Options{})
	backup := toolgate.Call{Tool: "backup"}
	begin := func(ctx context.Context) *toolgate.Permit {
		permit, err := r.Begin(ctx, backup)
		noError(t, err)
		return permit
	}
	asking := toolgate.WithCheck(func(*intent.Normalized) *toolgate.Refusal { return &toolgate.Refusal{Reason: "ask", Approvable: true} })
	for name, c := range map[string]struct {
		play              func(ctx context.Context)
		migrate, announce gate.Verdict
	}{
		"succeeded":     {func(ctx context.Context) { _, _ = r.Do(ctx, backup, r.echo) }, gate.Allow, gate.Block},
		"ended":         {func(ctx context.Context) { _, _ = begin(ctx).End(ctx, nil, nil) }, gate.Allow, gate.Block},
		"decided":       {func(ctx context.Context) { _, _ = r.DecideCall(ctx, backup) }, gate.Allow, gate.Block},
		"handed in":     {func(ctx context.Context) { _, _ = r.Decide(ctx, handedIn("backup")) }, gate.Allow, gate.Block},
		"failed":        {func(ctx context.Context) { _, _ = r.Do(ctx, backup, returning("", io.EOF)) }, gate.Block, gate.Block},
		"running":       {func(ctx context.Context) { begin(ctx) }, gate.Block, gate.Block},
		"left to user":  {func(ctx context.Context) { _, _ = r.DecideCall(ctx, backup, asking, toolgate.WithoutApproval()) }, gate.Block, gate.Block},
		"not approved":  {func(ctx context.Context) { _, _ = r.DecideCall(ctx, backup, asking) }, gate.Block, gate.Allow},
		"simulated":     {func(ctx context.Context) { _, _ = r.DecideCall(ctx, backup, toolgate.WithSimulation()) }, gate.Block, gate.Allow},
		"never started": {func(ctx context.Context) { _, _ = r.Do(ctx, backup, r.echo, panicking()) }, gate.Block, gate.Allow},
		"failed, and another never started": {func(ctx context.Context) {
			_, _ = r.Do(ctx, backup, returning("", io.EOF))
			_, _ = r.Do(ctx, backup, r.echo, panicking())
		}, gate.Block, gate.Block},
		"succeeded, then failed": {func(ctx context.Context) {
			_, _ = r.Do(ctx, backup, r.echo)
			_, _ = r.Do(ctx, backup, returning("", io.EOF))
		}, gate.Allow, gate.Block},
	} {
		session := toolgate.WithSession(name)
		c.play(toolgate.ContextWith(t.Context(), session))
		migrate := r.try("migrate", "", session).Verdict
		announce := r.try("announce", "", session).Verdict
		if migrate != c.migrate || announce != c.announce {
			t.Errorf("%s: migrate gives %s, and announce %s", name, migrate, announce)
		}
	}
}

func panicking() toolgate.CallOption {
	return toolgate.OnDecision(func(*toolgate.Decision) { panic("broken") })
}

func TestAHistoryThatKeepsChangingBlocks(t *testing.T) {
	var s *watchedStore
	s = watched(func(update bool) {
		if !update {
			return
		}
		const key = "guard/v1/history/identity/agent"
		noError(t, s.Store.Update(t.Context(), []string{key}, func(tx *store.Tx) error {
			tx.Put(key, fmt.Appendf(nil, `["tool%d"]`, s.updates.Load()), store.Forever)
			return nil
		}))
	})
	r := newRig(t, historyPolicy, toolgate.Options{Store: s})
	r.expect(gate.Block, gate.ReasonStateContended, "pay", "")
	if got := s.updates.Load(); got != 17 {
		t.Errorf("the call was judged %d times, want once and 16 times again", got)
	}
}

const limitOfThree = "rules: [{name: r, effect: require_approval, rate_limit: {requests: 3}}]"

func TestACallThatWaitsIsChargedWhenItIsAdmitted(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, limitOfThree, trusting(toolgate.Options{Approver: inbox}))
	var id string
	for range 5 {
		id = r.expect(gate.RequireApproval, gate.ReasonApprovalPending, "pay", five).Approval.ID
	}
	r.expect(gate.Block, gate.ReasonApprovalDenied, "pay", "", toolgate.WithApprover(answering(toolgate.Answer{State: toolgate.ApprovalDenied})))
	resolveParked(t, inbox, id, approval("ann"))
	if d := r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", five); d.RateLimit.Used != 1 || d.RateLimit.Remaining != 2 {
		t.Errorf("after one admitted call: %+v", d.RateLimit)
	}
	if d := r.expect(gate.RequireApproval, "matched_rule_r", "pay", five, toolgate.WithoutApproval()); d.RateLimit.Used != 2 {
		t.Errorf("after one that was left to the user: %+v", d.RateLimit)
	}
	r.expect(gate.Block, "host_rule", "pay", five, toolgate.WithRefusal("host_rule", ""))

	// The limit is used up, so nobody is asked.
	d := r.expect(gate.Block, gate.ReasonRateLimitExceeded, "pay", five)
	pending, err := inbox.Pending(t.Context())
	if len(pending) != 0 || err != nil || d.Outcome.Has(gate.ReasonApprovalTokenMissing) {
		t.Errorf("%v: %d parked, %v", d, len(pending), err)
	}
}

func TestAnIntentIsChargedEachTimeItArrives(t *testing.T) {
	r := newRig(t, limitOfThree, trusting(toolgate.Options{Approver: toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}}))
	for _, want := range []gate.Verdict{gate.RequireApproval, gate.RequireApproval, gate.RequireApproval, gate.Block} {
		r.expectOfIntent(want, handedIn("pay"))
	}
}

func TestAHostThatCountsArrivalsPaysForTheFirst(t *testing.T) {
	r := newRig(t, "rules: [{name: r, effect: require_approval, rate_limit: {requests: 1}}]", trusting(toolgate.Options{}))
	counted := func(before bool) toolgate.CallOption { return toolgate.WithCounted(func() bool { return before }) }
	approve := toolgate.WithApprover(answering(approval("ann")))
	r.expect(gate.RequireApproval, "matched_rule_r", "pay", five, counted(false))
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", five, counted(true), approve)
	r.expect(gate.Block, gate.ReasonRateLimitExceeded, "pay", five, counted(false), approve)
}

const identityLimits = `
tools: {rm: {targets: [{arg: /path, kind: path, operation: delete}]}}
rules: [{name: r, effect: allow, rate_limit: {requests: 9, scope: identity}, destructive_budget: {requests: 4, scope: identity}}]`

func TestReadsDoNotUseUpTheDestructiveBudget(t *testing.T) {
	r := newRig(t, identityLimits, trusting(toolgate.Options{Approver: answering(approval("ann"))}))
	for range 4 {
		r.expect(gate.Allow, "matched_rule_r", "read", "")
	}
	for range 4 {
		r.expect(gate.Allow, gate.ReasonApprovalGranted, "rm", `{"path": "a"}`)
	}
	if d := r.expect(gate.Block, gate.ReasonDestructiveBudgetExceeded, "rm", `{"path": "a"}`); d.RateLimit.Used != 9 || d.Budget.Used != 4 {
		t.Errorf("%+v and %+v", d.RateLimit, d.Budget)
	}
	r.expect(gate.Block, gate.ReasonRateLimitExceeded, "read", "")
}

// The first release counted bare calls as intents still are.
func TestASharedCountStillBindsTheBudget(t *testing.T) {
	r := newRig(t, identityLimits, trusting(toolgate.Options{Approver: answering(approval("ann"))}))
	for range 4 {
		r.expectOfIntent(gate.Allow, handedIn("read"))
	}
	r.expectOfIntent(gate.Block, handedIn("rm", intent.Target{Kind: intent.KindPath, Value: "/a", Operation: "delete"}))
	r.expect(gate.Allow, "matched_rule_r", "read", "")
	r.expect(gate.Block, gate.ReasonDestructiveBudgetExceeded, "rm", `{"path": "a"}`)
}

const everythingPolicy = `
rules:
  - {name: r, effect: require_approval, require_broker_credential: true, rate_limit: {requests: 2}, match: {tool_names: [pay]}}
  - {name: once, effect: block, match: {tool_names: [pay], after_tools: [pay]}}`

func TestOneTokenEarnsOneCredential(t *testing.T) {
	issuer := new(countingBroker)
	r := newRig(t, "rules: [{name: r, effect: require_approval, require_broker_credential: true}]", trusting(toolgate.Options{Broker: issuer, Store: slowStore()}))
	token := tokenFor(t, r.try("pay", five))
	race(8, func() { r.try("pay", five, token) })
	if r.runs.Load() != 1 || issuer.issued.Load() != 1 {
		t.Errorf("%d runs and %d credentials", r.runs.Load(), issuer.issued.Load())
	}
}

func TestACallUpdatesTheStoreOnceBeforeItsToolAndOnceAfter(t *testing.T) {
	s := watched(func(bool) {})
	r := newRig(t, everythingPolicy, trusting(toolgate.Options{Broker: broker.Stub{}, Store: s}))
	token := tokenFor(t, r.try("pay", five))
	judging := s.updates.Load()
	var before int64
	_, err := r.Do(t.Context(), toolgate.Call{Tool: "pay", Args: []byte(five)}, func(context.Context, json.RawMessage) (json.RawMessage, error) {
		before = s.updates.Load()
		return nil, nil
	}, token)
	if err != nil || judging != 0 || before != 1 || s.updates.Load() != 2 {
		t.Errorf("%d updates by judging, %d before the tool, %d in all; %v", judging, before, s.updates.Load(), err)
	}
}

func TestACallThatNeverStartsGivesBackWhatItTook(t *testing.T) {
	for _, approvedBy := range []string{"token", "inbox"} {
		var failing atomic.Bool
		issuer := new(countingBroker)
		inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
		r := newRig(t, everythingPolicy, trusting(toolgate.Options{Signer: moodySigner{sign.GenerateKey(), failing.Load}, Broker: issuer, Approver: inbox}))
		parked := r.try("pay", five)
		var token toolgate.CallOption
		if approvedBy == "token" {
			token = tokenFor(t, parked)
		} else {
			resolveParked(t, inbox, parked.Approval.ID, approval("ann"))
		}

		pay := toolgate.Call{Tool: "pay", Args: []byte(five)}
		failing.Store(true)
		_, unsigned := r.Do(t.Context(), pay, r.echo, token)
		_, undecided := r.DecideCall(t.Context(), pay, token)
		failing.Store(false)
		_, panicked := r.Do(t.Context(), pay, r.echo, token, panicking())
		ctx, cancel := context.WithCancel(t.Context())
		_, cancelled := r.Begin(ctx, pay, token, toolgate.OnDecision(func(*toolgate.Decision) { cancel() }))
		if !errors.Is(unsigned, errSigner) || !errors.Is(undecided, errSigner) || panicked == nil || !errors.Is(cancelled, context.Canceled) {
			t.Errorf("%s: %v; %v; %v; %v", approvedBy, unsigned, undecided, panicked, cancelled)
		}

		// A call that the broker fails is blocked, so it alone stays counted.
		issuer.down.Store(true)
		r.expect(gate.Block, gate.ReasonBrokerCredentialMissing, "pay", five, token)
		issuer.down.Store(false)
		if d := r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", five, token); d.RateLimit.Used != 2 {
			t.Errorf("%s: %+v", approvedBy, d.RateLimit)
		}
	}
}

func TestACallPastItsLimitTakesNoTokenAndLeavesNoHistory(t *testing.T) {
	now := frozen()
	opts := trusting(toolgate.Options{Broker: broker.Stub{}})
	opts.Now = func() time.Time { return now }
	r := newRig(t, everythingPolicy, opts)
	token := tokenFor(t, r.try("pay", five))
	for range 2 {
		r.expect(gate.Block, "host_rule", "pay", five, toolgate.WithRefusal("host_rule", ""))
	}
	if d := r.expect(gate.Block, gate.ReasonRateLimitExceeded, "pay", five, token); d.Outcome.Has(gate.ReasonApprovalGranted) || d.Trace().ApprovalTokenRef != "" {
		t.Errorf("a blocked call claims an approval: %s", d.TraceJSON())
	}
	now = now.Add(time.Minute)
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", five, token)
}

func TestShadowModeRemembersACallPastItsLimit(t *testing.T) {
	r := newRig(t, `
rules:
  - {name: r, effect: allow, rate_limit: {requests: 1, scope: identity}, match: {tool_names: [read, fetch]}}
  - {name: tainted, effect: block, match: {tool_names: [send], after_tools: [fetch]}}`, trusting(toolgate.Options{Shadow: true}))
	r.expect(gate.Allow, "matched_rule_r", "read", "")
	r.expect(gate.Allow, gate.ReasonRateLimitExceeded, "fetch", "")
	r.expect(gate.Allow, "matched_rule_tainted", "send", "")
}

func TestAHookThatDeniesLeavesNothingToTheUser(t *testing.T) {
	r := startLogging(t, "rules: [{name: r, effect: require_approval, min_approvals: 2, rate_limit: {requests: 1}}]", trusting(toolgate.Options{}))
	_, err := r.Hook(t.Context(), []byte(`{"cwd":"/work","hook_event_name":"PreToolUse","tool_name":"pay"}`))
	noError(t, err)
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", "", toolgate.WithApprover(answering(approval("ann"), approval("bob"))))
	r.expectStatuses("refused", "ok")
}

func TestIntentsAndBareCallsSpendOneBudget(t *testing.T) {
	r := newRig(t, strings.Replace(identityLimits, "rate_limit: {requests: 9, scope: identity}, ", "", 1), trusting(toolgate.Options{Approver: answering(approval("ann"))}))
	remove := handedIn("rm", intent.Target{Kind: intent.KindPath, Value: "/a", Operation: "delete"})
	for range 2 {
		r.expect(gate.Allow, gate.ReasonApprovalGranted, "rm", `{"path": "a"}`)
		r.expectOfIntent(gate.Allow, remove)
	}
	r.expectOfIntent(gate.Block, remove)
	r.expect(gate.Block, gate.ReasonDestructiveBudgetExceeded, "rm", `{"path": "a"}`)
}

func TestAnApprovalOutlivesAFaultAfterItWasTaken(t *testing.T) {
	var readsLeft atomic.Int64
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, askPolicy, toolgate.Options{Approver: inbox, KillSwitch: func(context.Context) (*gate.KillSwitch, error) {
		if readsLeft.Add(-1) == 0 {
			return nil, io.EOF
		}
		return new(gate.KillSwitch), nil
	}})
	resolveParked(t, inbox, r.try("pay", five).Approval.ID, modification("ann", `{"amount": 4}`))
	if d, err := r.DecideCall(t.Context(), toolgate.Call{Tool: "pay", Args: []byte(five)}); err != nil || !d.Outcome.Has(gate.ReasonApprovalFailed) {
		t.Errorf("a caller that cannot take an edit was told %v, %v", d, err)
	}
	readsLeft.Store(2)
	r.expect(gate.Block, gate.ReasonKillSwitchStateUnavailable, "pay", five)
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "pay", five)
}

func TestAnApprovalIsForThePolicyThatItWasGivenUnder(t *testing.T) {
	r := newRig(t, askPolicy, toolgate.Options{})
	next := answering(approval("ann"), toolgate.Answer{State: toolgate.ApprovalDenied})
	r.expect(gate.Block, gate.ReasonApprovalDenied, "pay", five, toolgate.WithApprover(toolgate.ApproverFunc(
		func(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
			_ = r.SetPolicy(policyOf(t, "default_verdict: require_approval"))
			return next.Ask(ctx, q)
		})))
}
