package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/store"
)

const askPolicy = `
default_verdict: block
rules:
  - {name: small, effect: allow, match: {args: {/amount: {less_than: 1}}}}
  - {name: one, priority: 1, effect: require_approval, match: {tool_names: [pay], args: {/amount: {less_than: 1000}}}, rate_limit: {requests: 1000, window: hour}}
  - {name: two, priority: 1, effect: require_approval, min_approvals: 2, match: {tool_names: [launch], args: {/amount: {exists: true}}}}
`

const five = `{"amount": 5}`

func approval(by string) toolgate.Answer {
	return toolgate.Answer{State: toolgate.ApprovalGranted, By: by}
}

func modification(by, args string) toolgate.Answer {
	return toolgate.Answer{State: toolgate.ApprovalModified, By: by, Args: json.RawMessage(args)}
}

// answering gives these answers in turn, and then repeats the last.
func answering(answers ...toolgate.Answer) toolgate.Approver {
	var asked atomic.Int64
	return toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		return answers[min(int(asked.Add(1)), len(answers))-1], nil
	})
}

func TestAnswers(t *testing.T) {
	r := newRig(t, askPolicy, toolgate.Options{Now: func() time.Time { return time.Unix(1e9, 0) }})
	with := func(answers ...toolgate.Answer) toolgate.CallOption {
		return toolgate.WithApprover(answering(answers...))
	}
	if d := r.expect(gate.Allow, "approval_granted", "pay", five, with(approval("ann"))); d.RateLimit.Used != 1 {
		t.Errorf("one call was counted %d times", d.RateLimit.Used)
	}
	if d := r.expect(gate.Allow, "approval_granted", "launch", five, with(approval("bob"), approval("ann"))); d.Trace().ApprovalTokenRef != "answer:ann,answer:bob" {
		t.Errorf("the trace names %q", d.Trace().ApprovalTokenRef)
	}
	r.expect(gate.RequireApproval, "approval_distinct_approvers_required", "launch", five, with(approval("ann"), approval("Ann ")))
	r.expect(gate.Block, "approval_denied", "launch", five, with(approval("ann"), toolgate.Answer{State: toolgate.ApprovalDenied}))
	r.expect(gate.Block, "default_block", "pay", `{"amount": 5000}`, with(approval("ann")))
	for _, bad := range []toolgate.Answer{{}, {State: "yes", By: "ann"}, approval(" "), modification("ann", ""), {State: toolgate.ApprovalGranted, By: "ann", Args: []byte(five)}} {
		r.expect(gate.RequireApproval, "approval_failed", "pay", five, with(bad))
	}
	r.expect(gate.RequireApproval, "approval_failed", "pay", five, toolgate.WithApprover(toolgate.ApproverFunc(
		func(context.Context, toolgate.Question) (toolgate.Answer, error) { panic("broken") })))
}

func TestChangedArgumentsAreJudgedAfresh(t *testing.T) {
	r := newRig(t, askPolicy, toolgate.Options{})
	with := func(answers ...toolgate.Answer) toolgate.CallOption {
		return toolgate.WithApprover(answering(answers...))
	}
	if got, err := r.Do(t.Context(), toolgate.Call{Tool: "pay", Args: []byte(five)}, r.echo, with(modification("ann", `{"amount": 4}`))); string(got) != `{"amount": 4}` {
		t.Errorf("the tool got %s, %v", got, err)
	}
	r.expect(gate.Block, "default_block", "pay", five, with(modification("ann", `{"amount": 5000}`)))
	// Ann approved the old arguments, so Bob's change needs a second person again.
	r.expect(gate.Block, "approval_denied", "launch", five, with(approval("ann"), modification("bob", `{"amount": 6}`), toolgate.Answer{State: toolgate.ApprovalDenied}))
	r.expect(gate.RequireApproval, "approval_failed", "launch", five, with(modification("ann", five)))
	r.expect(gate.RequireApproval, "approval_failed", "pay", five, with(modification("ann", five)), toolgate.WithTargets(intent.Target{Kind: "table", Value: "t"}))
	if d, err := r.DecideCall(t.Context(), toolgate.Call{Tool: "pay", Args: []byte(five)}, with(modification("ann", `{"amount": 0}`))); err != nil || d.Verdict == gate.Allow {
		t.Errorf("a caller that runs its own arguments was told %v, %v", d, err)
	}
}

func TestWhatChangesDuringAWaitCounts(t *testing.T) {
	s := store.NewMemory(store.Options{})
	r := newRig(t, askPolicy, toolgate.Options{KillSwitch: toolgate.KillSwitchInStore(s, 0)})
	meanwhile := func(change func() error) toolgate.CallOption {
		return toolgate.WithApprover(toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) { return approval("ann"), change() }))
	}
	r.expect(gate.Block, "kill_switch_active", "pay", five, meanwhile(func() error { return toolgate.SetKillSwitch(t.Context(), s, gate.Stop{EntryID: "all", Enabled: true}) }))
	if err := toolgate.SetKillSwitch(t.Context(), s); err != nil {
		t.Fatal(err)
	}
	r.expect(gate.Block, "default_block", "pay", five, meanwhile(func() error { return r.SetPolicy(policyOf(t, "default_verdict: block")) }))
}

func TestAWaitEnds(t *testing.T) {
	stuck := func(asked func()) toolgate.CallOption {
		return toolgate.WithApprover(toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
			asked()
			<-t.Context().Done() // it ignores its own context
			return approval("ann"), nil
		}))
	}
	brief := newRig(t, askPolicy, toolgate.Options{ApprovalTimeout: 10 * time.Millisecond})
	if d := brief.expect(gate.RequireApproval, "approval_expired", "pay", five, stuck(func() {})); d.Approval.State != toolgate.ApprovalExpired {
		t.Errorf("the state is %q", d.Approval.State)
	}
	r := newRig(t, askPolicy, toolgate.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	_, gone := r.Do(ctx, toolgate.Call{Tool: "pay", Args: []byte(five)}, r.echo, stuck(cancel))
	_, closed := r.Do(t.Context(), toolgate.Call{Tool: "pay", Args: []byte(five)}, r.echo, stuck(func() { _ = r.Close() }))
	if !errors.Is(gone, context.Canceled) || !errors.Is(closed, toolgate.ErrClosed) || r.runs.Load() != 0 {
		t.Errorf("%v; %v; %d runs", gone, closed, r.runs.Load())
	}
}

func awaitParked(t *testing.T, inbox toolgate.Inbox) toolgate.Parked {
	t.Helper()
	for {
		pending, err := inbox.Pending(t.Context())
		if err != nil || len(pending) > 1 {
			t.Fatalf("%d requests, %v", len(pending), err)
		}
		if len(pending) == 1 {
			return pending[0]
		}
		time.Sleep(time.Millisecond)
	}
}

func resolveParked(t *testing.T, inbox toolgate.Inbox, id string, a toolgate.Answer) {
	t.Helper()
	if _, err := inbox.Resolve(t.Context(), id, a); err != nil {
		t.Fatal(err)
	}
}

func TestOneParkedApprovalRunsOneCall(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, askPolicy, toolgate.Options{Approver: inbox})
	const exact = `{"amount": 5, "id": 9007199254740993}`
	id := r.expect(gate.RequireApproval, "approval_pending", "launch", exact).Approval.ID
	if p := awaitParked(t, inbox); p.ID != id || string(p.Question.Args) != `{"amount":5,"id":9007199254740993}` || !slices.Equal(p.Question.Reasons, []gate.Reason{"matched_rule_two"}) {
		t.Errorf("%+v", p)
	}
	resolveParked(t, inbox, id, approval("ann"))
	if _, err := inbox.Resolve(t.Context(), id, approval("ANN")); err == nil {
		t.Error("one person approved twice")
	}
	r.expect(gate.RequireApproval, "approval_pending", "launch", exact)
	resolveParked(t, inbox, id, approval("bob"))

	r.expect(gate.RequireApproval, "approval_pending", "launch", `{"amount": 5, "id": 9007199254740992}`)
	r.expect(gate.RequireApproval, "approval_pending", "launch", exact, toolgate.WithIdentity("eve"))
	race(50, func() { r.try("launch", exact) })
	if _, err := inbox.Resolve(t.Context(), id, approval("cy")); r.runs.Load() != 1 || !errors.Is(err, toolgate.ErrNotPending) {
		t.Errorf("%d runs; a further answer gave %v", r.runs.Load(), err)
	}
}

func TestAParkedRequestOutlivesItsCaller(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{})}
	r := newRig(t, askPolicy, toolgate.Options{Approver: inbox})
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := r.Do(ctx, toolgate.Call{Tool: "pay", Args: []byte(five)}, r.echo)
		ended <- err
	}()
	id := awaitParked(t, inbox).ID
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	resolveParked(t, inbox, id, approval("ann"))
	r.expect(gate.Allow, "approval_granted", "pay", five)

	go func() {
		r.expect(gate.Block, "approval_denied", "pay", five)
		ended <- nil
	}()
	resolveParked(t, inbox, awaitParked(t, inbox).ID, toolgate.Answer{State: toolgate.ApprovalDenied, By: "ann"})
	if err := <-ended; err != nil {
		t.Fatal(err)
	}
	if d := r.expect(gate.Block, "approval_denied", "pay", five); d.Approval.By != "ann" || r.runs.Load() != 1 {
		t.Errorf("%+v after %d runs", d.Approval, r.runs.Load())
	}
}

func TestAChangeAndAnApprovalAddUpAcrossRetries(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, askPolicy, toolgate.Options{Approver: inbox})
	resolveParked(t, inbox, r.try("launch", `{"amount": 500}`).Approval.ID, modification("ann", five))
	resolveParked(t, inbox, r.expect(gate.RequireApproval, "approval_pending", "launch", `{"amount": 500}`).Approval.ID, approval("bob"))
	if d := r.expect(gate.Allow, "approval_granted", "launch", five); d.Trace().ApprovalTokenRef != "answer:ann,answer:bob" {
		t.Errorf("the trace names %q", d.Trace().ApprovalTokenRef)
	}
}

func TestAWaitIsChargedToTheWindowThatAdmitsIt(t *testing.T) {
	var minutes atomic.Int64
	r := newRig(t, "rules: [{name: r, effect: require_approval, rate_limit: {requests: 1}}]", toolgate.Options{
		Now: func() time.Time { return time.Unix(60*minutes.Load(), 0) },
		Approver: toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
			minutes.Store(1)
			return approval("ann"), nil
		}),
	})
	r.expect(gate.Allow, "approval_granted", "pay", five)
	r.expect(gate.Block, "rate_limit_exceeded", "pay", five)
}

func TestALateAnswerIsRefused(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, askPolicy, toolgate.Options{Approver: inbox, ApprovalTimeout: 500 * time.Millisecond})
	id := r.try("pay", five).Approval.ID
	r.expect(gate.RequireApproval, "approval_expired", "pay", five, toolgate.WithApprover(toolgate.Inbox{Store: inbox.Store}))
	if _, err := inbox.Resolve(t.Context(), id, approval("ann")); !errors.Is(err, toolgate.ErrNotPending) {
		t.Errorf("got %v", err)
	}
	if r.try("pay", five); r.runs.Load() != 0 {
		t.Error("the call ran")
	}
}
