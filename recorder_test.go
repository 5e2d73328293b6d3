package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// A faultyRecorder records nothing, and fails or panics in one of its methods.
type faultyRecorder struct {
	faultIn string
	panics  bool
}

var errRecorder = errors.New("the recorder broke")

func (f *faultyRecorder) outcome(method string) error {
	if f.faultIn != method {
		return nil
	}
	if f.panics {
		panic(errRecorder)
	}
	return errRecorder
}

func (*faultyRecorder) ID() string { return "faulty" }

func (f *faultyRecorder) RecordPolicy(context.Context, canon.Digest, []byte) error {
	return f.outcome("policy")
}

func (f *faultyRecorder) RecordCall(context.Context, *session.Call) (int64, error) {
	return 1, f.outcome("call")
}

func (f *faultyRecorder) RecordResult(context.Context, session.Result) error {
	return f.outcome("result")
}

func policyWithDefault(t *testing.T, verdict gate.Verdict) *gate.Policy {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte("default_verdict: " + verdict))
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func strictGuardOn(t *testing.T, r evidence.Recorder) *toolgate.Guard {
	t.Helper()
	opts := toolgate.Options{Profile: toolgate.Strict, Signer: sign.GenerateKey(), Store: store.NewMemory(store.Options{}), Recorder: r}
	guard, err := toolgate.New(policyWithDefault(t, gate.Allow), opts)
	if err != nil {
		t.Fatal(err)
	}
	return guard
}

func TestOnlyAFaultBeforeTheToolFailsACall(t *testing.T) {
	for _, r := range []*faultyRecorder{{"call", false}, {"call", true}, {"result", false}, {"result", true}} {
		ran := false
		_, err := strictGuardOn(t, r).Do(t.Context(), toolgate.Call{Tool: "read", Args: json.RawMessage(`{}`)}, func(context.Context, json.RawMessage) (json.RawMessage, error) {
			ran = true
			return nil, nil
		})
		if recorded := r.faultIn != "call"; ran != recorded || (err == nil) != recorded {
			t.Errorf("%+v: the tool ran: %t, and the error is %v", r, ran, err)
		}
	}
}

func TestAPolicyThatCannotBeRecordedIsNotUsed(t *testing.T) {
	r := new(faultyRecorder)
	guard := strictGuardOn(t, r)
	r.faultIn = "policy"
	err := guard.SetPolicy(policyWithDefault(t, gate.Block))
	if !errors.Is(err, errRecorder) || guard.Policy().DefaultVerdict() != gate.Allow {
		t.Errorf("SetPolicy: %v", err)
	}
	if _, err := toolgate.New(guard.Policy(), toolgate.Options{Signer: sign.GenerateKey(), Recorder: r}); !errors.Is(err, errRecorder) {
		t.Errorf("New: %v", err)
	}
}

func TestAnEndingAfterCloseTellsOfItsRecorder(t *testing.T) {
	guard := strictGuardOn(t, &faultyRecorder{faultIn: "result"})
	permit, err := guard.Begin(t.Context(), toolgate.Call{Tool: "read", Args: json.RawMessage(`{}`)})
	if err := errors.Join(err, guard.Close()); err != nil {
		t.Fatal(err)
	}
	if result, err := permit.End(t.Context(), json.RawMessage(`1`), nil); string(result) != "1" || !errors.Is(err, errRecorder) {
		t.Errorf("got %s, %v", result, err)
	}
}

func TestWhatARecorderNeeds(t *testing.T) {
	r := new(faultyRecorder)
	for words, opts := range map[string]toolgate.Options{
		"needs a Signer": {Recorder: r},
		"give one":       {Recorder: r, Signer: sign.GenerateKey(), Dir: t.TempDir()},
	} {
		if _, err := toolgate.New(policyWithDefault(t, gate.Allow), opts); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	if _, err := strictGuardOn(t, r).Seal(t.Context(), "unused.zip", evidence.SealOptions{}); err == nil || !strings.Contains(err.Error(), "evidence.Log") {
		t.Errorf("Seal: %v", err)
	}
}
