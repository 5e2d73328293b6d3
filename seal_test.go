package toolgate_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/schemas"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

const recordedPolicy = `
default_verdict: block
tools:
  read:
    risk_class: low
    targets: [{arg: /path, kind: path, operation: read}]
rules:
  - {name: reads, effect: allow, match: {tool_names: [read]}, reason_codes: [may_read]}
`

// A recording is a Guard with an evidence folder.
type recording struct {
	*toolgate.Guard
	t         testing.TB
	dir, pack string
	trust     pack.Options
}

func startRecording(t testing.TB, opts toolgate.Options) *recording {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte(recordedPolicy))
	if err != nil {
		t.Fatal(err)
	}
	private, public := testkit.Key(1)
	if opts.Signer == nil {
		opts.Signer = private
	}
	if opts.Dir == "" {
		opts.Dir = t.TempDir()
	}
	opts.Workspace = "/work"
	g, err := toolgate.New(policy, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	return &recording{g, t, opts.Dir, filepath.Join(t.TempDir(), "seal.zip"), pack.Options{Keys: sign.KeySet{public}}}
}

func returning(output string, err error) toolgate.Tool {
	return func(context.Context, json.RawMessage) (json.RawMessage, error) { return json.RawMessage(output), err }
}

func readCall(n int) toolgate.Call {
	return toolgate.Call{Tool: "read", Args: fmt.Appendf(nil, `{"path":"secret-%d"}`, n)}
}

func (r *recording) reads(n int) {
	for i := range n {
		if _, err := r.Do(context.Background(), readCall(i), returning(`{}`, nil)); err != nil {
			r.t.Error(err)
		}
	}
}

func (r *recording) seal(opts evidence.SealOptions) *evidence.Seal {
	r.t.Helper()
	seal, err := r.Seal(context.Background(), r.pack, opts)
	if err != nil {
		r.t.Fatal(err)
	}
	return seal
}

func recorded(path string, opts pack.Options) (calls []*session.Call, _ error) {
	for c, err := range evidence.RecordedCalls(path, opts) {
		if err != nil {
			return nil, err
		}
		calls = append(calls, c)
	}
	return calls, nil
}

func TestRawCaptureIsEnoughToJudgeAgain(t *testing.T) {
	r, ctx := startRecording(t, toolgate.Options{RawCapture: true}), t.Context()
	const args = "{ \"path\": \" a.txt \",\n \"n\": 9007199254740993 }"
	_, _ = r.Do(ctx, toolgate.Call{Tool: "read", Args: json.RawMessage(args)}, returning("", nil),
		toolgate.WithIdentity("ann"), toolgate.WithTargets(intent.Target{Kind: intent.KindHost, Value: "example.com"}))
	_, _ = r.DecideCall(ctx, toolgate.Call{Tool: "write"}, toolgate.WithRisk(intent.RiskHigh))
	_, _ = r.Decide(ctx, intent.Request{ToolName: "read", Context: intent.Context{Identity: "bob", Workspace: "/w", RiskClass: intent.RiskLow}}, toolgate.WithSession("s"))
	r.seal(evidence.SealOptions{})
	calls, err := recorded(r.pack, r.trust)
	if err != nil || len(calls) != 3 || calls[0].Raw.Args != args {
		t.Fatalf("%d calls, %v", len(calls), err)
	}
	if kept := calls[0].Raw.Intent; len(kept.Targets) != 1 || kept.Context.RiskClass != "" {
		t.Errorf("what the policy gave was kept: %+v", kept)
	}
	log, err := os.ReadFile(filepath.Join(r.dir, "calls", "00000001.jsonl"))
	for line := range bytes.Lines(log) {
		err = errors.Join(err, schemas.ValidateAs("session/call_log_line", line))
	}
	if err != nil {
		t.Error(err)
	}
	again, err := toolgate.New(r.Policy(), toolgate.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range calls {
		if d, err := again.DecideRecorded(ctx, c); err != nil || d.TraceID != c.Trace.TraceID {
			t.Errorf("call %d was judged as another: %v", c.Number, err)
		}
	}
}

func TestResultSurvivesTheLossOfTheFolder(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	result, err := r.Do(t.Context(), readCall(1), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		return json.RawMessage(`"done"`), os.RemoveAll(r.dir)
	})
	if string(result) != `"done"` || err != nil {
		t.Fatalf("got %s, %v", result, err)
	}
	ran := false
	_, err = r.Do(t.Context(), readCall(2), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		ran = true
		return nil, nil
	})
	if ran || err == nil {
		t.Errorf("with no evidence: ran=%t, %v", ran, err)
	}
	if err := r.Close(); err == nil || !strings.Contains(err.Error(), "not recorded") {
		t.Errorf("Close: %v", err)
	}
}

func TestPanickingHookLeavesALogThatSeals(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	if _, err := r.Do(t.Context(), readCall(1), returning(`{}`, nil), toolgate.OnDecision(func(*toolgate.Decision) { panic("hook") })); err == nil {
		t.Fatal("the panic was not reported")
	}
	r.seal(evidence.SealOptions{})
	if calls, err := recorded(r.pack, r.trust); err != nil || len(calls) != 1 || calls[0].Result.Status != session.Skipped {
		t.Errorf("%+v, %v", calls, err)
	}
}

// BenchmarkUnsyncedDo is the append path with nothing to wait for, checkpoints included.
func BenchmarkUnsyncedDo(b *testing.B) {
	r := startRecording(b, toolgate.Options{NoSync: true})
	b.ReportAllocs()
	b.ResetTimer()
	if r.reads(b.N); r.Close() != nil {
		b.Fatal(r.Close())
	}
}
