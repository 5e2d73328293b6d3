package cel_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

const shop = `
default_verdict: block
tools:
  get: {remember: {id: /args/id, total: /result/total, skus: /result/lines/*/sku}, labels: [private]}
  "web_*": {labels: [untrusted]}
  web_search: {risk_class: low}
rules:
  - {name: free, effect: allow, match: {tool_names: [get, web_search, send]}}
  - {name: leak, effect: block, match: {tool_names: [send], labels: [untrusted]}}
  - {name: vip, effect: allow, match: {tool_names: [vip], when: facts.vip}, require: [{expr: facts.age > 17}]}
  - {name: ask, effect: require_approval, match: {tool_names: [ask]}, require: [{expr: facts.vip}]}
  - {name: refund, effect: allow, match: {tool_names: [refund]}, require: [{expr: 'succeeded.get.exists(o, o.total >= args.amount)'}]}
  - {name: sku, effect: allow, match: {tool_names: [sku], when: 'succeeded.get[0].skus == ["a", "b"]'}}
  - {name: first, effect: allow, match: {tool_names: [first]}, require: [{expr: size(started.get) == 0}]}
`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func guardOf(t *testing.T, opts toolgate.Options) *toolgate.Guard {
	t.Helper()
	g := must(toolgate.New(must(cel.ParsePolicy([]byte(shop))), opts))
	t.Cleanup(func() { _ = g.Close() })
	return g
}

func order(context.Context, json.RawMessage) (json.RawMessage, error) {
	return json.RawMessage(`{"total": 30, "lines": [{"sku": "a"}, {"sku": "b"}]}`), nil
}

func want(t *testing.T, g *toolgate.Guard, verdict gate.Verdict, tool string, opts ...toolgate.CallOption) (d *toolgate.Decision) {
	t.Helper()
	opts = append(opts, toolgate.WithSession("s"), toolgate.OnDecision(func(got *toolgate.Decision) { d = got }))
	_, err := g.Do(t.Context(), toolgate.Call{Tool: tool, Args: json.RawMessage(`{"id": 1, "amount": 20}`)}, order, opts...)
	if d == nil || d.Verdict != verdict {
		t.Fatalf("%s: %v; want %s", tool, err, verdict)
	}
	return d
}

type approving struct{}

func (approving) Ask(context.Context, toolgate.Question) (toolgate.Answer, error) {
	return toolgate.Answer{State: toolgate.ApprovalGranted, By: "ann"}, nil
}

func TestFactsAreAskedForOnlyWhenNamed(t *testing.T) {
	var asked []string
	facts, failure := `{"vip": true, "age": 30}`, error(nil)
	g := guardOf(t, toolgate.Options{Approver: approving{}, Facts: func(_ context.Context, call toolgate.Call) (json.RawMessage, error) {
		asked = append(asked, call.Tool)
		return json.RawMessage(facts), failure
	}})
	want(t, g, gate.Allow, "get")
	want(t, g, gate.Allow, "vip")
	want(t, g, gate.Allow, "ask")
	want(t, g, gate.Block, "vip", toolgate.WithFacts(json.RawMessage(`{"vip": false}`)))
	if got := strings.Join(asked, " "); got != "vip ask ask" {
		t.Errorf("asked for %s", got)
	}

	failure = io.EOF
	if d := want(t, g, gate.Block, "vip"); !errors.Is(d.Fault, io.EOF) {
		t.Errorf("the fault is %v", d.Fault)
	}
	failure = nil
	for _, facts = range []string{`[]`, `{"vip": true, "age": 30} x`, `{"vip": true, "age": 1, "age": 30}`} {
		if d := want(t, g, gate.Block, "vip"); d.Fault == nil {
			t.Errorf("%s is no fault", facts)
		}
	}
}

func TestOnlyAReportedEndingSucceeds(t *testing.T) {
	g := guardOf(t, toolgate.Options{})
	must(g.DecideCall(t.Context(), toolgate.Call{Tool: "get"}, toolgate.WithSession("s")))
	want(t, g, gate.Block, "first")
	if d := want(t, g, gate.Block, "refund"); !d.Outcome.Has(gate.ReasonRequirementNotMet) {
		t.Errorf("got %v", d.Outcome.Reasons())
	}
	want(t, g, gate.Allow, "get")
	want(t, g, gate.Allow, "refund")
	want(t, g, gate.Allow, "sku")
}

func TestAToolHasThePatternsLabelsToo(t *testing.T) {
	g := guardOf(t, toolgate.Options{})
	want(t, g, gate.Allow, "send")
	want(t, g, gate.Allow, "web_search")
	want(t, g, gate.Block, "send")
}

func TestAStepSeesTheStepsBeforeIt(t *testing.T) {
	for tools, verdict := range map[string]gate.Verdict{
		"send web_search": gate.Allow, "web_search get send": gate.Block,
		"first get": gate.Allow, "get send first": gate.Block, "get refund": gate.Block,
	} {
		request := intent.Request{ToolName: "script", Script: new(intent.Script)}
		request.Context = intent.Context{Identity: "ann", Workspace: "/w", RiskClass: intent.RiskLow, SessionID: "s"}
		for tool := range strings.FieldsSeq(tools) {
			request.Script.Steps = append(request.Script.Steps, intent.Step{ToolName: tool, Args: json.RawMessage(`{"amount": 1}`)})
		}
		if d := must(guardOf(t, toolgate.Options{}).Decide(t.Context(), request)); d.Verdict != verdict {
			t.Errorf("%s: %s %v", tools, d.Verdict, d.Outcome.Reasons())
		}
	}
}

// A countingStore counts what calls ask of it.
type countingStore struct {
	store.Store
	lists, updates int
}

func (s *countingStore) List(ctx context.Context, q store.Query) ([]store.Entry, error) {
	s.lists++
	return s.Store.List(ctx, q)
}

func (s *countingStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	s.updates++
	return s.Store.Update(ctx, keys, fn)
}

func TestAFullHistoryBlocksAndDropsNothing(t *testing.T) {
	s := &countingStore{Store: store.NewMemory(store.Options{})}
	g := guardOf(t, toolgate.Options{Store: s})
	for range 10_000 {
		want(t, g, gate.Allow, "get")
	}
	if s.lists != 0 || s.updates != 20_000 {
		t.Errorf("%d listings and %d updates, want none and two for each call", s.lists, s.updates)
	}
	if d := want(t, g, gate.Block, "get"); !d.Outcome.Has(gate.ReasonHistoryFull) {
		t.Errorf("got %v", d.Outcome.Reasons())
	}
	want(t, g, gate.Allow, "refund")
}

func TestALostItemBlocks(t *testing.T) {
	s := store.NewMemory(store.Options{})
	g := guardOf(t, toolgate.Options{Store: s})
	want(t, g, gate.Allow, "get")
	key := must(s.List(t.Context(), store.Query{Prefix: statekey.Item}))[0].Key
	err := s.Update(t.Context(), []string{key}, func(tx *store.Tx) error {
		tx.Delete(key)
		return nil
	})
	if d := want(t, g, gate.Block, "first"); err != nil || d.Fault == nil {
		t.Errorf("the fault is %v (%v)", d.Fault, err)
	}
}

func TestAReplayUsesTheFactsAndSaysWhatItLacks(t *testing.T) {
	dir := t.TempDir()
	g := guardOf(t, toolgate.Options{Dir: dir, RawCapture: true, Signer: sign.GenerateKey()})
	want(t, g, gate.Allow, "vip", toolgate.WithFacts(json.RawMessage(`{"vip": true, "age": 30}`)))
	want(t, g, gate.Allow, "get")
	want(t, g, gate.Allow, "refund")
	want(t, g, gate.Allow, "send")
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	var digests []canon.Digest
	for call, err := range evidence.RecordedCalls(dir, pack.Options{}) {
		digests = append(digests, must(call, err).FactsDigest)
	}
	if digests[0] != canon.Sum([]byte(`{"age":30,"vip":true}`)) || digests[1] != "" {
		t.Errorf("the digests of the facts are %v", digests)
	}

	replay := func(edits ...string) (lacking string, changed int) {
		candidate := must(cel.ParsePolicy([]byte(strings.NewReplacer(edits...).Replace(shop))))
		comparison := must(toolgate.Replay(t.Context(), candidate, evidence.RecordedCalls(dir, pack.Options{})))
		return strings.Join(comparison.Lacking, "\n"), comparison.ChangedCount
	}
	const byResult, byArgs = "o.total >= args.amount", "o.id == args.id"
	if lacking, changed := replay(byResult, byArgs); lacking != "" || changed != 0 {
		t.Errorf("%d calls changed, and it lacks %s", changed, lacking)
	}
	if lacking, changed := replay(byResult, byArgs, "> 17", "> 40"); lacking != "" || changed != 1 {
		t.Errorf("with a higher age %d calls changed, and it lacks %s", changed, lacking)
	}
	for _, c := range [][3]string{
		{byResult, "!has(o.total)", "the result of an earlier get"},
		{"labels: [untrusted]}}\n  - {name: vip", "when: facts.x}}\n  - {name: vip", "reads facts"},
		{"{name: free,", "{name: free, result: {require: [{expr: result.ok}]},", "may withhold"},
	} {
		if lacking, _ := replay(c[0], c[1]); !strings.Contains(lacking, c[2]) {
			t.Errorf("with %s it lacks %q", c[1], lacking)
		}
	}
}

func ExampleLoadPolicy() {
	ctx := context.Background()
	lookUp := func(context.Context, toolgate.Call) (json.RawMessage, error) {
		return json.RawMessage(`{"customer": {"verified": true}}`), nil
	}
	refund := toolgate.Call{Tool: "refund", Args: json.RawMessage(`{"order_id": "A1", "amount": 20}`)}

	policy, err := cel.LoadPolicy("testdata/policy.yaml")
	if err != nil {
		panic(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{Facts: lookUp})
	if err != nil {
		panic(err)
	}
	defer guard.Close()
	ctx = toolgate.ContextWith(ctx, toolgate.WithSession("chat-42"))

	_, err = guard.Do(ctx, refund, order)
	fmt.Println(strings.Contains(err.Error(), "Look the order up first"))
	_, _ = guard.Do(ctx, toolgate.Call{Tool: "get_order", Args: json.RawMessage(`{"order_id": "A1"}`)}, order)
	_, err = guard.Do(ctx, refund, order)
	fmt.Println(err)
	// Output:
	// true
	// <nil>
}

func TestTheManualsPolicyIsTheExamples(t *testing.T) {
	text := must(os.ReadFile("testdata/policy.yaml"))
	if block := repocheck.Blocks(string(must(os.ReadFile("../../docs/conditions.md"))))[0]; strings.TrimSpace(block.Text) != strings.TrimSpace(string(text)) {
		t.Errorf("the manual has\n%s", block.Text)
	}
	if _, lints, err := (gate.ParseOptions{Engine: cel.Engine()}).Lint(text); err != nil || lints != nil {
		t.Errorf("%v %v", lints, err)
	}
}
