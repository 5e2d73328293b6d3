package toolgate_test

import (
	"bytes"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

const filePolicy = `
default_verdict: block
tools:
  write: {risk_class: low, targets: [{arg: /path, kind: path, operation: write}]}
rules:
  - {name: files, effect: allow, match: {tool_names: [write, unmapped]}, endpoint: {path_allowlist: ["WORK/**"], path_denylist: ["WORK/vault/**"]}}
  - {name: rehearse, effect: dry_run, match: {tool_names: [rehearse]}}
  - {name: ask, effect: require_approval, match: {tool_names: [ask]}}
  - {name: free, effect: allow, match: {tool_names: [free]}}
  - {name: brokered, effect: allow, match: {tool_names: [brokered]}, require_broker_credential: true}
  - {name: grounded, effect: allow, match: {tool_names: [grounded]}, require_context_evidence: true, max_context_age_seconds: 60}
`

func fileRig(t *testing.T, opts toolgate.Options) *rig {
	t.Helper()
	work := "/work"
	if opts.Workspace != "" {
		work = filepath.ToSlash(opts.Workspace)
	}
	return newRig(t, strings.ReplaceAll(filePolicy, "WORK", work), opts)
}

func TestOnlyAllowRunsTheTool(t *testing.T) {
	r := fileRig(t, toolgate.Options{})
	inWork := toolgate.WithTargets(intent.Target{Kind: intent.KindPath, Value: "a"})
	for _, d := range []*toolgate.Decision{
		r.expect(gate.Allow, "matched_rule_files", "Write", `{"path": "a"}`),
		r.expect(gate.Allow, "matched_rule_files", "unmapped", "", inWork),
		r.expect(gate.Block, "endpoint_path_denied", "write", `{"path": "pub/../vault/k"}`),
		r.expect(gate.Block, "endpoint_path_not_allowlisted", "write", `{"path": "/etc/passwd"}`, inWork),
		r.expect(gate.Block, "tool_target_unreadable", "write", `{"path": "a", "PATH": "/etc/passwd"}`),
		r.expect(gate.Block, "tool_targets_unmapped", "unmapped", `{"path": "a"}`),
		r.expect(gate.Block, "default_block", "other", "null"),
		r.expect(gate.Block, "broker_credential_required", "brokered", ""),
		r.expect(gate.DryRun, "matched_rule_rehearse", "rehearse", ""),
		r.expect(gate.RequireApproval, "approval_token_missing", "ask", ""),
	} {
		record, err := trace.Verify(d.TraceJSON(), sign.KeySet{r.PublicKey()})
		if err != nil || record.Verdict != d.Verdict || d.Result.Verdict != d.Verdict || record.IntentDigest != d.Intent.Digest() {
			t.Errorf("%s: %v", d.TraceJSON(), err)
		}
	}
	if d := r.try("unmapped", ""); !strings.Contains(d.String(), `tools: {"unmapped": {targets:`) || d.Intent.Context().RiskClass != intent.RiskHigh {
		t.Errorf("%s, at risk %s", d, d.Intent.Context().RiskClass)
	}
}

func TestPatternsMayBeRelative(t *testing.T) {
	r := newRig(t, `
tools: {read: {targets: [{arg: /p, kind: path, operation: read}]}}
rules:
  - {name: r, effect: allow, endpoint: {path_allowlist: [./**, ~/**], path_denylist: [vault/**, ~/.ssh/**]}}
  - {name: env, effect: block, match: {target_values: [./.env]}}`, toolgate.Options{Home: "/home/ann"})
	for path, want := range map[string]gate.Verdict{
		"vault2/k": gate.Allow, "/work/a/b": gate.Allow, "~/notes": gate.Allow, "a/.env": gate.Allow,
		"vault/k": gate.Block, "pub/../vault/k": gate.Block, "/work/vault": gate.Block, `/work/a\\b/../vault/k`: gate.Block, `\\/../vault/k`: gate.Block,
		"/home/ann/.ssh/id": gate.Block, "/work/.env": gate.Block, "../x": gate.Block, "/work/../x": gate.Block, `/work/a\\b/../../x`: gate.Block,
	} {
		if got := r.try("read", `{"p": "`+path+`"}`).Verdict; got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestTheToolGetsTheJudgedBytes(t *testing.T) {
	const sent = ` {"path":"a", "password": "sk-hunter2 ", "id": 9007199254740993}`
	args, r := json.RawMessage(sent), fileRig(t, toolgate.Options{})
	var d *toolgate.Decision
	got, err := r.Do(t.Context(), toolgate.Call{Tool: "write", Args: args}, r.echo,
		toolgate.WithIntent(func(req *intent.Request) {
			req.Args[10], req.ToolName = 'b', "other"
			req.Script = &intent.Script{Steps: []intent.Step{{ToolName: "other"}}}
		}),
		toolgate.OnDecision(func(decided *toolgate.Decision) { d, args[10] = decided, '/' }))
	if err != nil || string(got) != sent || bytes.Contains(d.TraceJSON(), []byte("hunter2")) {
		t.Fatalf("got %s, %v", got, err)
	}
	rounded := r.try("write", strings.Replace(sent, "993", "992", 1))
	if rounded.Trace().ArgsDigest != d.Trace().ArgsDigest || rounded.Trace().IntentDigest == d.Trace().IntentDigest {
		t.Error("two calls that round alike must share args_digest, and not intent_digest")
	}
	strict := fileRig(t, toolgate.Options{RefuseCredentials: true})
	if _, err := strict.Do(t.Context(), toolgate.Call{Tool: "write", Args: json.RawMessage(sent)}, strict.echo); !errors.Is(err, intent.ErrCredential) {
		t.Errorf("with RefuseCredentials: %v", err)
	}
}

type brokenSigner struct {
	crypto.Signer
	fail func() error
}

func (s brokenSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, s.fail()
}

func TestNoFailureRunsTheTool(t *testing.T) {
	key, _ := testkit.Key(1)
	explode := func() error { panic("hunter2") }
	for name, c := range map[string]struct {
		opts   toolgate.Options
		args   string
		option toolgate.CallOption
	}{
		"a repeated key":       {args: `{"a": "hunter2", "a": 1}`},
		"not an object":        {args: `"hunter2"`},
		"a byte-order mark":    {args: "\uFEFF{}"},
		"past the limit":       {args: `{"a": "hunter2"}`, opts: toolgate.Options{Limits: canon.Limits{MaxBytes: 10}}},
		"a signer that fails":  {opts: toolgate.Options{Signer: brokenSigner{key, func() error { return io.EOF }}}},
		"a signer that panics": {opts: toolgate.Options{Signer: brokenSigner{key, explode}}},
		"a panicking observer": {opts: toolgate.Options{Observers: []trace.Observer{func(context.Context, trace.Event) { _ = explode() }}}},
		"a panicking callback": {option: toolgate.OnDecision(func(*toolgate.Decision) { _ = explode() })},
		"an unreadable switch": {opts: toolgate.Options{KillSwitch: toolgate.KillSwitchFile("absent.json")}},
		"a tampered envelope":  {option: toolgate.WithEnvelope(&contextspec.Envelope{ContextSetID: "s", ContextSetDigest: canon.Sum(nil)})},
		"a simulation":         {option: toolgate.WithSimulation()},
	} {
		r := fileRig(t, c.opts)
		_, err := r.Do(t.Context(), toolgate.Call{Tool: "free", Args: json.RawMessage(c.args)}, r.echo, c.option)
		if err == nil || r.runs.Load() != 0 || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %d runs, %v", name, r.runs.Load(), err)
		}
	}

	r := fileRig(t, toolgate.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	_, cancelled := r.Do(ctx, toolgate.Call{Tool: "free"}, r.echo, toolgate.OnDecision(func(*toolgate.Decision) { cancel() }))
	_, overruled := r.Do(t.Context(), toolgate.Call{Tool: "other"}, r.echo, toolgate.OnDecision(func(d *toolgate.Decision) { d.Verdict = gate.Allow }))
	_, panicked := r.Do(t.Context(), toolgate.Call{Tool: "free"}, func(context.Context, json.RawMessage) (json.RawMessage, error) { return nil, explode() })
	_ = r.Close()
	_, closed := r.Do(t.Context(), toolgate.Call{Tool: "free"}, r.echo)
	if _, ok := errors.AsType[*toolgate.PanicError](panicked); !ok || !errors.Is(cancelled, context.Canceled) || overruled == nil ||
		!errors.Is(closed, toolgate.ErrClosed) || r.runs.Load() != 0 {
		t.Errorf("%d runs after %v; %v; %v; %v", r.runs.Load(), cancelled, overruled, panicked, closed)
	}
}

func TestNewRefuses(t *testing.T) {
	key, _ := testkit.Key(1)
	closed, open := policyOf(t, ""), policyOf(t, "default_verdict: allow")
	for name, c := range map[string]struct {
		policy *gate.Policy
		opts   toolgate.Options
	}{
		"no policy":                    {nil, toolgate.Options{}},
		"evidence with no key":         {closed, toolgate.Options{Dir: t.TempDir()}},
		"an unknown profile":           {closed, toolgate.Options{Profile: "strict"}},
		"production with no key":       {closed, toolgate.Options{Profile: toolgate.Production}},
		"production in shadow mode":    {closed, toolgate.Options{Profile: toolgate.Production, Signer: key, Shadow: true}},
		"production, allow by default": {open, toolgate.Options{Profile: toolgate.Production, Signer: key}},
	} {
		if _, err := toolgate.New(c.policy, c.opts); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestTheTraceIsOnDiskBeforeTheToolStarts(t *testing.T) {
	key, public := testkit.Key(1)
	dir, found := t.TempDir(), 0
	_, err := fileRig(t, toolgate.Options{Signer: key, Dir: dir}).Do(t.Context(), toolgate.Call{Tool: "free"},
		func(context.Context, json.RawMessage) (json.RawMessage, error) {
			for call, err := range evidence.RecordedCalls(dir, pack.Options{Keys: sign.KeySet{public}}) {
				if err != nil || call.Trace.Verdict != gate.Allow {
					return nil, errors.Join(err, errors.New("not the trace"))
				}
				found++
			}
			return nil, nil
		})
	if err != nil || found != 1 {
		t.Errorf("found %d traces, %v", found, err)
	}
}

func TestSetPolicyUnderLoad(t *testing.T) {
	open, closed := policyOf(t, "default_verdict: allow"), policyOf(t, "default_verdict: block")
	r := newRig(t, "default_verdict: allow", toolgate.Options{Now: func() time.Time { return time.Unix(1e9, 0) }})
	var events sync.Map
	race(8, func() {
		for i := range 100 {
			_ = r.SetPolicy([]*gate.Policy{open, closed}[i%2])
			d := r.try("t", "")
			if _, twice := events.LoadOrStore(d.EventID, true); twice || (d.Verdict == gate.Allow) != (d.PolicyDigest == open.Digest()) {
				t.Errorf("%s under %s, event seen before: %t", d.Verdict, d.PolicyDigest, twice)
			}
		}
	})
	if r.SetPolicy(nil) == nil || r.Policy() != closed {
		t.Error("a nil policy replaced the old one")
	}
}

func TestLinksAreJudgedOnASharedFileSystem(t *testing.T) {
	root := t.TempDir()
	if err := os.MkdirAll(filepath.Join(root, "real", "vault", "deep"), 0o700); err != nil {
		t.Fatal(err)
	}
	for link, target := range map[string]string{"work": "real", "real/ln": "vault", "real/deep": "vault/deep", "real/out": "../elsewhere"} {
		if err := os.Symlink(target, filepath.Join(root, link)); err != nil {
			testkit.Missing(t, "needs symbolic links: %v", err)
		}
	}
	key, _ := testkit.Key(1)
	log := t.TempDir()
	r := fileRig(t, toolgate.Options{Workspace: filepath.Join(root, "work"), SharedFileSystem: true, Signer: key, Dir: log, RawCapture: true})
	r.expect(gate.Allow, "matched_rule_files", "write", `{"path": "vault2/new"}`)
	r.expect(gate.Block, "endpoint_path_denied", "write", `{"path": "ln/new"}`)
	r.expect(gate.Block, "endpoint_path_denied", "write", `{"path": "deep/../k"}`)
	r.expect(gate.Block, "endpoint_path_not_allowlisted", "write", `{"path": "out"}`)
	if c, err := toolgate.Replay(t.Context(), r.Policy(), evidence.RecordedCalls(log, pack.Options{})); err != nil || c.Total != 4 || c.Changes != nil {
		t.Errorf("a replay under the same policy: %+v, %v", c, err)
	}
}

func TestOnlyABoundEnvelopeIsBelieved(t *testing.T) {
	r, now := fileRig(t, toolgate.Options{}), time.Now()
	digest := canon.Sum([]byte("a page"))
	record := contextspec.Record{
		RefID: "r", SourceType: "wiki", SourceLocator: "wiki://1", QueryDigest: digest, ContentDigest: digest,
		RetrievedAt: now, RedactionMode: "hashes", Immutability: "mutable",
	}
	e, err := contextspec.Normalize(contextspec.Envelope{ContextSetID: "s", EvidenceMode: contextspec.Required, CreatedAt: now, Records: []contextspec.Record{record}})
	if err != nil {
		t.Fatal(err)
	}
	claim := toolgate.WithIntent(func(req *intent.Request) {
		req.Context.ContextSetDigest, req.Context.ContextEvidenceMode = e.ContextSetDigest, e.EvidenceMode
	})
	claimed := r.expect(gate.Block, "context_evidence_missing", "grounded", "", claim)
	bound := r.expect(gate.Allow, "matched_rule_grounded", "grounded", "", claim, toolgate.WithEnvelope(e), toolgate.WithTime(now))
	r.expect(gate.Block, "context_freshness_exceeded", "grounded", "", toolgate.WithEnvelope(e), toolgate.WithTime(now.Add(time.Hour)))
	if claimed.Trace().ContextSetDigest != "" || bound.Trace().ContextSetDigest != e.ContextSetDigest {
		t.Errorf("the traces say %q and %q", claimed.Trace().ContextSetDigest, bound.Trace().ContextSetDigest)
	}
}

func TestLogTo(t *testing.T) {
	var log bytes.Buffer
	r := fileRig(t, toolgate.Options{Observers: []trace.Observer{trace.LogTo(slog.New(slog.NewTextHandler(&log, nil)))}})
	r.try("write", `{"path": "hunter2"}`)
	r.try("write", `{"path": "/hunter2"}`)
	_, _ = r.DecideCall(t.Context(), toolgate.Call{Tool: "write", Args: json.RawMessage(`["hunter2"]`)})
	lines := strings.Split(log.String(), "\n")
	if len(lines) != 4 || strings.Contains(log.String(), "hunter2") || !strings.Contains(lines[0], "INFO msg=\"tool call decided\" tool=write verdict=allow rule=files") ||
		!strings.Contains(lines[1], "WARN") || !strings.Contains(lines[2], "ERROR") {
		t.Error(log.String())
	}
}

func TestReplay(t *testing.T) {
	key, _ := testkit.Key(1)
	dir := t.TempDir()
	r := fileRig(t, toolgate.Options{Signer: key, Dir: dir, RawCapture: true})
	r.try("write", `{"path": "a", "copy": "/etc/x"}`)
	r.try("write", `{"path": "b"}`)
	r.try("ask", "", toolgate.WithApprover(answering(approval("ann"))))
	r.try("brokered", "")
	stricter := strings.NewReplacer("WORK", "/work", "operation: write}", "operation: write}, {arg: /copy, kind: path, optional: true}").Replace(filePolicy)
	c, err := toolgate.Replay(t.Context(), policyOf(t, stricter), evidence.RecordedCalls(dir, pack.Options{}))
	if err != nil || c.Total != 3 || len(c.Changes) != 1 || c.Changes[0].CandidateVerdict != gate.Block || !strings.HasPrefix(c.Changes[0].Name, "call 1 ") {
		t.Errorf("got %+v, %v", c, err)
	}
}
