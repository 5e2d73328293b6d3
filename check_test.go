package toolgate_test

import (
	"bytes"
	"context"
	"encoding/json"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func TestCheckOnlyTightens(t *testing.T) {
	approve := toolgate.Answer{State: toolgate.ApprovalGranted, By: "operator"}
	worsen := toolgate.Answer{State: toolgate.ApprovalModified, By: "operator", Args: json.RawMessage(`{"to":"outside"}`)}
	check := toolgate.WithCheck(func(in *intent.Normalized) *toolgate.Refusal {
		return &toolgate.Refusal{Reason: "host_rule", Approvable: !bytes.Contains(in.Call().ExactArgs(), []byte("outside"))}
	})
	for _, c := range []struct {
		policy, want gate.Verdict
		answer       toolgate.Answer
	}{
		{gate.Allow, gate.Allow, approve},
		{gate.Allow, gate.RequireApproval, toolgate.Answer{State: toolgate.ApprovalPending}},
		{gate.Allow, gate.Block, worsen},
		{gate.DryRun, gate.DryRun, approve},
		{gate.Block, gate.Block, approve},
	} {
		policy, err := gate.ParsePolicy([]byte("default_verdict: " + c.policy))
		if err != nil {
			t.Fatal(err)
		}
		guard, err := toolgate.New(policy, toolgate.Options{
			Approver: toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) { return c.answer, nil }),
		})
		if err != nil {
			t.Fatal(err)
		}
		var got gate.Verdict
		ran := false
		_, _ = guard.Do(t.Context(), toolgate.Call{Tool: "send"}, func(context.Context, json.RawMessage) (json.RawMessage, error) {
			ran = true
			return nil, nil
		}, check, toolgate.OnDecision(func(d *toolgate.Decision) { got = d.Verdict }))
		if got != c.want || ran != (c.want == gate.Allow) {
			t.Errorf("policy %s, answer %s: got %s, ran %t; want %s", c.policy, c.answer.State, got, ran, c.want)
		}
	}
}

func TestAReplayKeepsTheHostsRefusals(t *testing.T) {
	r := startRecording(t, toolgate.Options{RawCapture: true})
	for _, approvable := range []bool{false, true} {
		_, err := r.Do(t.Context(), readCall(1), returning("{}", nil), toolgate.WithCheck(func(*intent.Normalized) *toolgate.Refusal {
			return &toolgate.Refusal{Reason: "host_rule", Approvable: approvable}
		}))
		if err == nil {
			t.Fatal("the call ran")
		}
	}
	comparison, err := toolgate.Replay(t.Context(), r.Policy(), evidence.RecordedCalls(r.dir, r.trust))
	if err != nil || comparison.Total != 2 || len(comparison.Changes) > 0 {
		t.Errorf("under the same policy: %+v, %v", comparison, err)
	}
}
