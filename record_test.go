package toolgate_test

import (
	"bytes"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

func TestACallThatCannotBeJudgedIsRecorded(t *testing.T) {
	calls := []toolgate.Call{
		{Tool: "pay", Args: []byte(`{"to": "hunter2`)},
		{Tool: "pay", Args: []byte(`{"a": "hunter2", "a": 2}`)},
		{Tool: "pay", Args: []byte("{\"a\": \"hunter2\xff\"}")},
		{Tool: "pay", Args: []byte(`["hunter2"]`)},
		{Tool: "pay", Args: []byte(`{"hunter2": {"hunter2": 1, "hunter2": 2}}`)},
		{Tool: "pay", Args: []byte(`{"a": "\ud800hunter2"}`)},
		{Tool: "pay", Args: []byte(`{"a": "` + strings.Repeat("hunter2", 1000) + `"}`)},
		{Tool: " ", Args: []byte(`{}`)},
		{Tool: "\xff", Args: nil},
	}
	for _, shadow := range []bool{false, true} {
		r := startLogging(t, "default_verdict: allow", toolgate.Options{Shadow: shadow, Limits: canon.Limits{MaxBytes: 4096}})
		for _, call := range calls {
			result, err := r.Do(t.Context(), call, r.echo, toolgate.WithSession("s"), toolgate.WithIdentity("ann"))
			if shadow && (err != nil || !bytes.Equal(result, call.Args)) || !shadow && (err == nil || r.runs.Load() != 0) {
				t.Errorf("shadow %t, %q: %q, %v", shadow, call.Args, result, err)
			}
		}
		logged := r.calls()
		if len(logged) != len(calls) {
			t.Fatalf("shadow %t: %d records", shadow, len(logged))
		}
		for i, c := range logged {
			digest := canon.Sum(calls[i].Args)
			if c.Unjudged == nil || c.Unjudged.Cause == "" || c.Unjudged.ArgsDigest != digest || c.Trace.ArgsDigest != digest {
				t.Fatalf("call %d: %+v, %s", i, c.Unjudged, c.TraceJSON)
			}
			text, _ := json.Marshal(c)
			if c.Identity != "ann" || c.Session != "s" || (c.Status() == "ok") != shadow || bytes.Contains(text, []byte("hunter2")) {
				t.Errorf("call %d is %s: %s", i, c.Status(), text)
			}
		}
		if cut, repeated := logged[0].Unjudged.Cause, logged[1].Unjudged.Cause; !strings.Contains(cut, "end of JSON") || !strings.Contains(repeated, "repeated") {
			t.Errorf("the causes are %q and %q", cut, repeated)
		}
		if replay, err := toolgate.Replay(t.Context(), r.Policy(), evidence.RecordedCalls(r.dir, r.trust())); err != nil || replay.Total != 0 {
			t.Errorf("a replay gives %+v, %v", replay, err)
		}
	}
}

func TestAnyStopHoldsACallThatCannotBeJudged(t *testing.T) {
	s := store.NewMemory(store.Options{})
	jobs := t.TempDir()
	r := newRig(t, "default_verdict: allow", toolgate.Options{Shadow: true, KillSwitch: toolgate.KillSwitchInStore(s, 0), JobRoot: jobs})
	const cut = `{"path": "/srv`
	elsewhere := gate.Stop{Enabled: true, PathPrefixes: []string{"/elsewhere"}}
	noError(t, toolgate.SetKillSwitch(t.Context(), s, elsewhere))
	r.expect(gate.Block, gate.ReasonKillSwitchActive, "write", cut)
	elsewhere.ExpiresAt = time.Now().Add(-time.Hour)
	noError(t, toolgate.SetKillSwitch(t.Context(), s, elsewhere))
	r.expect(gate.Allow, gate.ReasonCallUnreadable, "write", cut)

	job := toolgate.WithIntent(func(req *intent.Request) { req.Context.JobID = "j1" })
	r.expect(gate.Block, gate.ReasonEmergencyStopStateUnavailable, "write", "{}", job)
	noError(t, os.Mkdir(filepath.Join(jobs, "j1"), 0o700))
	setJob := func(state string) {
		noError(t, os.WriteFile(filepath.Join(jobs, "j1", "state.json"), []byte(state), 0o600))
	}
	setJob(`{"job_id": "j1", "status": "running"}`)
	r.expect(gate.Allow, "default_allow", "write", "{}", job)
	setJob(`{"job_id": "j1", "status": "emergency_stopped", "stop_reason": "emergency_stopped"}`)
	r.expect(gate.Block, gate.ReasonEmergencyStopPreempted, "write", "{}", job)
	r.expect(gate.Block, gate.ReasonEmergencyStopPreempted, "write", cut, job)
}

func TestOddKeysAreJudged(t *testing.T) {
	r := newRig(t, askPolicy, toolgate.Options{})
	r.expect(gate.Allow, "matched_rule_small", "t", `{"amount": 0, "row": {"": "x"}}`)
	r.expect(gate.Block, "default_block", "t", `{"amount": 5, "amount ": 0}`)
}

func TestACheckSeesTheExactArguments(t *testing.T) {
	const exact = `{"id":1234567890123456789,"text":" a "}`
	var seen string
	newRig(t, "default_verdict: allow", toolgate.Options{}).try("t", exact, toolgate.WithCheck(func(in *intent.Normalized) *toolgate.Refusal {
		seen = string(in.Request().Args)
		return nil
	}))
	if seen != exact {
		t.Errorf("the check saw %s", seen)
	}
}

func TestTheLogNamesThePeople(t *testing.T) {
	r := startLogging(t, askPolicy, toolgate.Options{})
	with := func(answers ...toolgate.Answer) toolgate.CallOption {
		return toolgate.WithApprover(answering(answers...))
	}
	r.try("launch", five, with(approval("bob"), approval("ann")))
	r.try("pay", five, with(toolgate.Answer{State: toolgate.ApprovalDenied, By: "cy", Note: "not today"}))
	r.try("pay", five, with(modification("dee", `{"amount": 0}`)))

	c := r.calls()
	if len(c) != 4 {
		t.Fatalf("%d records", len(c))
	}
	if !slices.Equal(c[0].ApprovedBy, []string{"ann", "bob"}) || c[0].DeniedBy != "" {
		t.Errorf("the approved call: %+v", c[0])
	}
	if c[1].DeniedBy != "cy" || c[1].ApprovedBy != nil || !slices.Equal(c[1].Messages, []string{"not today"}) {
		t.Errorf("the denied call: %+v", c[1])
	}
	if c[2].EditedBy != "dee" || c[2].ApprovedBy != nil || c[3].EditedBy != "dee" || !slices.Equal(c[3].ApprovedBy, []string{"dee"}) {
		t.Errorf("the edited call: %+v, then %+v", c[2], c[3])
	}
	if c[2].CallID == "" || c[2].CallID != c[3].CallID || c[1].CallID == c[2].CallID {
		t.Errorf("the calls' ids are %q, %q and %q", c[1].CallID, c[2].CallID, c[3].CallID)
	}
	r.expectStatuses("ok", "refused", "refused", "ok")
}

func TestAParkedCallSaysWhereItCameFrom(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := startLogging(t, "default_verdict: require_approval", toolgate.Options{Approver: inbox})
	parent := &relationship.Ref{Kind: relationship.Run, ID: "run_7"}
	opts := []toolgate.CallOption{
		toolgate.WithSession("chat"), toolgate.WithServer(intent.Server{Name: "files"}), toolgate.WithCorrelationID("req"),
		toolgate.WithIntent(func(req *intent.Request) { req.Relationship = &relationship.Envelope{ParentRef: parent} }),
	}
	for _, args := range []string{"", "null", "{}"} {
		r.expect(gate.RequireApproval, gate.ReasonApprovalPending, "list", args, opts...)
	}
	parked := awaitParked(t, inbox)
	if q := parked.Question; q.Session != "chat" || q.Server != "files" || q.CorrelationID != "req" || string(q.Args) != "{}" {
		t.Errorf("%+v", q)
	}
	resolveParked(t, inbox, parked.ID, approval("ann"))
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "list", "", opts...)
	for _, c := range r.calls() {
		if c.CallID != parked.ID || c.Session != "chat" || c.Server != "files" || c.Identity != "agent" || *c.Relationship.ParentRef != *parent {
			t.Errorf("%+v", c)
		}
	}
}

func TestAPersonCanTakeAllArgumentsAway(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	r := newRig(t, "default_verdict: require_approval", toolgate.Options{Approver: inbox})
	resolveParked(t, inbox, r.try("pay", five).Approval.ID, modification("ann", "{}"))
	if got := string(r.begin("pay", five).Args()); got != "{}" {
		t.Errorf("got %s", got)
	}
}

func TestTheLogSaysOnlyWhatIsKnown(t *testing.T) {
	r := startLogging(t, askPolicy, toolgate.Options{})
	small := toolgate.Call{Tool: "pay", Args: []byte(`{"amount": 0}`)}
	large := toolgate.Call{Tool: "pay", Args: []byte(five)}
	_, _ = r.DecideCall(t.Context(), small, toolgate.WithCallID("mine"))
	_, _ = r.DecideCall(t.Context(), large, toolgate.WithoutApproval())
	_, _ = r.DecideCall(t.Context(), large)
	_, _ = r.Do(t.Context(), small, r.echo, panicking())
	_, _ = r.Do(t.Context(), small, r.echo, toolgate.WithRefusal("host_rule", "hunter2 is secret"))
	r.expectStatuses("unknown", "unknown", "refused", "skipped", "refused")
	if c := r.calls(); c[0].CallID != "mine" || c[4].Messages != nil {
		t.Errorf("the id is %q, and the host's words are %q", c[0].CallID, c[4].Messages)
	}
}

func TestACancelledWaitIsRecordedAsSuch(t *testing.T) {
	key, _ := testkit.Key(1)
	r := startLogging(t, askPolicy, toolgate.Options{Signer: moodySigner{key, func() bool { return false }}})
	ctx, cancel := context.WithCancel(t.Context())
	_, err := r.Do(ctx, toolgate.Call{Tool: "pay", Args: []byte(five)}, r.echo, toolgate.WithApprover(toolgate.ApproverFunc(
		func(context.Context, toolgate.Question) (toolgate.Answer, error) {
			cancel()
			return approval("ann"), nil
		})))
	denied, refused := toolgate.Refused(err)
	if !refused || denied.Approval.State != toolgate.ApprovalCancelled || !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	reasons := r.calls()[0].ReasonCodes
	if !slices.Contains(reasons, gate.ReasonApprovalCancelled) || slices.Contains(reasons, gate.ReasonApprovalPending) {
		t.Errorf("the log has %v", reasons)
	}
}

// A hungSigner answers only when the test is over.
type hungSigner struct {
	crypto.Signer
	asked func()
	over  <-chan struct{}
}

func (s hungSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	s.asked()
	<-s.over
	return nil, errSigner
}

func TestAHungSignerHoldsUpNeitherTheCallerNorClose(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := newRig(t, "default_verdict: allow", toolgate.Options{Signer: hungSigner{sign.GenerateKey(), cancel, t.Context().Done()}})
	if _, err := r.Do(ctx, toolgate.Call{Tool: "t"}, r.echo); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled call gave %v", err)
	}
	var closing *rig
	closing = newRig(t, "default_verdict: allow", toolgate.Options{Signer: hungSigner{sign.GenerateKey(), func() { _ = closing.Close() }, t.Context().Done()}})
	if _, err := closing.Do(t.Context(), toolgate.Call{Tool: "t"}, r.echo); !errors.Is(err, toolgate.ErrClosed) || r.runs.Load() != 0 {
		t.Errorf("on Close a call gave %v, after %d runs", err, r.runs.Load())
	}
}

func TestAReplayFollowsHowEachCallEnded(t *testing.T) {
	const policy = `
default_verdict: block
rules:
  - {name: ask, effect: require_approval, match: {tool_names: [backup]}, rate_limit: {requests: 2}}
  - {name: later, effect: allow, match: {tool_names: [migrate], after_tools: [backup]}}`
	r := startLogging(t, policy, toolgate.Options{RawCapture: true, Now: frozen})
	approve := toolgate.WithApprover(answering(approval("ann")))
	for range 3 {
		r.expect(gate.RequireApproval, "matched_rule_ask", "backup", "")
	}
	_, _ = r.Do(t.Context(), toolgate.Call{Tool: "backup"}, returning("", io.EOF), approve)
	r.expect(gate.Block, "default_block", "migrate", "")
	r.expect(gate.Allow, gate.ReasonApprovalGranted, "backup", "", approve)
	r.expect(gate.Allow, "matched_rule_later", "migrate", "")
	r.expect(gate.Block, gate.ReasonRateLimitExceeded, "backup", "", approve)

	other := toolgate.ContextWith(t.Context(), toolgate.WithRefusal("not_for_a_replay", ""))
	same, err := toolgate.Replay(other, r.Policy(), evidence.RecordedCalls(r.dir, r.trust()))
	if err != nil || same.Total != 8 || same.ChangedCount != 0 {
		t.Errorf("under the same policy: %+v, %v", same, err)
	}
	d, err := newRig(t, "default_verdict: dry_run", toolgate.Options{}).DecideRecorded(t.Context(), r.calls()[0])
	if err != nil || d.Verdict != gate.DryRun || d.Intent.Digest() != r.calls()[0].Trace.IntentDigest {
		t.Errorf("judged again: %v, %v", d, err)
	}
}
