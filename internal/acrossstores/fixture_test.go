package acrossstores

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// A rig is a Guard with a tool that counts how often it runs.
type rig struct {
	*toolgate.Guard
	t    testing.TB
	runs atomic.Int64
}

func policyOf(t testing.TB, text string) *gate.Policy {
	t.Helper()
	p, err := cel.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func newRig(t testing.TB, policy string, opts toolgate.Options) *rig {
	t.Helper()
	if opts.Workspace == "" {
		opts.Workspace = "/work"
	}
	g, err := toolgate.New(policyOf(t, policy), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	return &rig{Guard: g, t: t}
}

// echo is the tool: it returns its arguments.
func (r *rig) echo(_ context.Context, args json.RawMessage) (json.RawMessage, error) {
	r.runs.Add(1)
	return args, nil
}

// try makes a call, and holds that the tool ran exactly if the verdict was allow.
func (r *rig) try(tool, args string, opts ...toolgate.CallOption) (d *toolgate.Decision) {
	r.t.Helper()
	ran := false
	_, err := r.Do(context.Background(), toolgate.Call{Tool: tool, Args: json.RawMessage(args)},
		func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
			ran = true
			return r.echo(ctx, args)
		}, append(opts, toolgate.OnDecision(func(got *toolgate.Decision) { d = got }))...)
	denied, refused := errors.AsType[*toolgate.Denied](err)
	if d == nil || ran != (d.Verdict == gate.Allow) || ran == refused || refused && denied.Decision != d {
		r.t.Errorf("%s %s: ran=%t, decision %v, error %v", tool, args, ran, d, err)
		return &toolgate.Decision{}
	}
	if _, err := trace.Verify(d.TraceJSON(), sign.KeySet{r.PublicKey()}); err != nil {
		r.t.Errorf("%s %s: the trace is not the one that was signed: %v", tool, args, err)
	}
	return d
}

func (r *rig) expect(verdict gate.Verdict, reason gate.Reason, tool, args string, opts ...toolgate.CallOption) *toolgate.Decision {
	r.t.Helper()
	d := r.try(tool, args, opts...)
	if d.Verdict != verdict || !slices.Contains(d.Result.ReasonCodes, reason) {
		r.t.Errorf("%s %s: got %s %v, want %s with %s", tool, args, d.Verdict, d.Result.ReasonCodes, verdict, reason)
	}
	return d
}

// race makes n calls at once.
func race(n int, call func()) {
	var wg sync.WaitGroup
	for range n {
		wg.Go(call)
	}
	wg.Wait()
}

// statePolicy is the one that the stored sample was written under.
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

func stateRig(t testing.TB, opts toolgate.Options) *rig {
	t.Helper()
	_, public := testkit.Key(2)
	opts.ApprovalKeys = sign.KeySet{public}
	return newRig(t, statePolicy, opts)
}

func tokenFor(t testing.TB, d *toolgate.Decision) toolgate.CallOption {
	t.Helper()
	key, _ := testkit.Key(2)
	token, err := grant.NewApproval(d.Intent, d.PolicyDigest, "ann", "why", d.Trace().ObservedAt.Truncate(time.Millisecond), time.Hour).Sign(key)
	if err != nil {
		t.Fatal(err)
	}
	return toolgate.WithApprovals(token)
}

func trusting(opts toolgate.Options) toolgate.Options {
	_, public := testkit.Key(2)
	opts.ApprovalKeys = sign.KeySet{public}
	opts.Now = func() time.Time { return time.Unix(2e9, 0) }
	return opts
}

func answering(answers ...toolgate.Answer) toolgate.Approver {
	var asked atomic.Int64
	return toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		return answers[min(int(asked.Add(1)), len(answers))-1], nil
	})
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type moodySigner struct {
	crypto.Signer
	fails func() bool
}

func (s moodySigner) Sign(random io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.fails() {
		return nil, errors.New("the signer is busy")
	}
	return s.Signer.Sign(random, message, opts)
}
