package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/store"
)

func budgetPolicy(budget string) string {
	return `
budgets: {b: ` + budget + `}
rules: [{name: pay, effect: allow, spend: [{budget: b, amount: /amount}], message: Mind the cap.}]`
}

func (r *rig) pays(amount string, opts ...toolgate.CallOption) {
	r.t.Helper()
	r.expect(gate.Allow, "matched_rule_pay", "pay", `{"amount":`+amount+`}`, opts...)
}

func (r *rig) cannotPay(verdict gate.Verdict, amount string, opts ...toolgate.CallOption) *toolgate.Decision {
	r.t.Helper()
	return r.expect(verdict, gate.ReasonBudgetExceeded, "pay", `{"amount":`+amount+`}`, opts...)
}

func TestARefusalSaysWhatIsLeftAndUntilWhen(t *testing.T) {
	now := time.Date(2026, 12, 31, 23, 59, 0, 0, time.UTC)
	r := newRig(t, budgetPolicy(`{max: 0.3, window: month}`), toolgate.Options{Now: func() time.Time { return now }})
	r.pays("0.1")
	told := r.cannotPay(gate.Block, `"0.21"`).String()
	if !strings.Contains(told, "0.2 left of 0.3 until 2027-01-01T00:00:00Z; Mind the cap.") {
		t.Errorf("the model is told %q", told)
	}
	r.pays("2e-1")
	now = now.Add(time.Minute)
	r.pays("0.3")
}

func TestASumOutlivesEditsOfThePolicy(t *testing.T) {
	r := newRig(t, budgetPolicy(`{max: 5, per: [tool, identity]}`), toolgate.Options{})
	r.pays("5")
	noError(t, r.SetPolicy(policyOf(t, budgetPolicy(`{max: 6, per: [Identity, tool], otherwise: require_approval}`))))
	r.cannotPay(gate.RequireApproval, "2")
	noError(t, r.SetPolicy(policyOf(t, budgetPolicy(`{max: 5, per: [tool]}`))))
	r.pays("5")
}

func TestOnlyACallThatNeverStartedGivesItsChargeBack(t *testing.T) {
	r := newRig(t, budgetPolicy(`{max: 10}`), toolgate.Options{})
	call := toolgate.Call{Tool: "pay", Args: json.RawMessage(`{"amount":6}`)}
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := r.Do(ctx, call, r.echo, toolgate.OnDecision(func(*toolgate.Decision) { cancel() })); err == nil {
		t.Fatal("a cancelled call ran")
	}
	failing := func(context.Context, json.RawMessage) (json.RawMessage, error) { return nil, io.EOF }
	if _, err := r.Do(t.Context(), call, failing); !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	r.cannotPay(gate.Block, "5")
	r.pays("4")
}

func TestAnExcessThatArisesBeforeTheCommitIsAskedAbout(t *testing.T) {
	shared := store.NewMemory(store.Options{})
	policy := budgetPolicy(`{max: 10, otherwise: require_approval}`)
	rival := newRig(t, policy, toolgate.Options{Store: shared})
	racing := &interruptedStore{Store: shared, beforeUpdate: func() { rival.pays("6") }}
	r := newRig(t, policy, toolgate.Options{Store: racing})
	r.cannotPay(gate.RequireApproval, "6")
	r.pays("4")
}

// An interruptedStore lets something happen just before its first update.
type interruptedStore struct {
	store.Store
	once         sync.Once
	beforeUpdate func()
}

func (s *interruptedStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	s.once.Do(s.beforeUpdate)
	return s.Store.Update(ctx, keys, fn)
}

func TestAYesToACallThatFittedIsNoYesToAnExcess(t *testing.T) {
	r := newRig(t, budgetPolicy(`{max: 10, otherwise: require_approval}`), toolgate.Options{})
	var asked [][]string
	approver := toolgate.ApproverFunc(func(_ context.Context, q toolgate.Question) (toolgate.Answer, error) {
		if asked == nil {
			r.pays("6")
		}
		asked = append(asked, q.Messages)
		return toolgate.Answer{State: toolgate.ApprovalGranted, By: "ann"}, nil
	})
	careful := toolgate.WithCheck(func(*intent.Normalized) *toolgate.Refusal {
		return &toolgate.Refusal{Reason: "careful", Approvable: true}
	})
	r.pays("6", careful, toolgate.WithApprover(approver))
	if len(asked) != 2 || !strings.Contains(strings.Join(asked[1], " "), "4 left of 10") {
		t.Errorf("the approver was told %q", asked)
	}
	r.cannotPay(gate.RequireApproval, "0") // the approved excess was spent
}

func TestNobodyIsAskedAboutACallThatABudgetBlocks(t *testing.T) {
	r := newRig(t, `{budgets: {b: {max: 0}}, rules: [{name: pay, effect: require_approval, spend: [{budget: b}]}]}`, toolgate.Options{})
	r.cannotPay(gate.Block, "1", toolgate.WithApprover(toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		t.Error("a person was asked")
		return toolgate.Answer{}, nil
	})))
}

func TestShadowModeSpendsPastTheBudget(t *testing.T) {
	for _, otherwise := range []gate.Verdict{gate.Block, gate.RequireApproval} {
		r := newRig(t, budgetPolicy(`{max: 10, otherwise: `+string(otherwise)+`}`), toolgate.Options{Shadow: true})
		r.pays("6")
		for _, amount := range []string{"6", "1"} {
			if d := r.cannotPay(gate.Allow, amount); d.Enforced == nil || d.Enforced.Verdict != otherwise {
				t.Errorf("enforced, %s would give %+v", amount, d.Enforced)
			}
		}
	}
}

func TestEachStepOfAScriptSpends(t *testing.T) {
	r := newRig(t, `{default_verdict: allow, budgets: {b: {max: 10}}, rules: [{name: pay, effect: allow, match: {tool_names: [pay]}, spend: [{budget: b, amount: /amount}]}]}`, toolgate.Options{})
	step := intent.Step{ToolName: "pay", Args: json.RawMessage(`{"amount":4}`)}
	d, err := r.Decide(t.Context(), intent.Request{
		ToolName: "script", Script: &intent.Script{Steps: []intent.Step{step, step}},
		Context: intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow},
	})
	if err != nil || d.Verdict != gate.Allow {
		t.Fatal(d, err)
	}
	r.cannotPay(gate.Block, "3")
	r.pays("2")
}

func TestAnAmountThatCannotBeReadBlocks(t *testing.T) {
	r := newRig(t, budgetPolicy(`{max: 10, otherwise: require_approval}`), toolgate.Options{})
	for _, args := range []string{`{}`, `{"amount":-1}`, `{"amount":"1e1"}`, `{"amount":"5."}`, `{"amount":1,"Amount":9}`, `{"amount":1e-999999999}`} {
		r.expect(gate.Block, gate.ReasonBudgetAmountInvalid, "pay", args)
	}
}
