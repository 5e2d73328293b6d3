package gate_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
)

// A constant is an expression whose text is its answer. It stands in for CEL,
// which these tests must not link, so that they see only what gate does with an answer.
type constant string

func (constant) Compile(source string, _ condition.Scope) (condition.Program, error) {
	return constant(source), nil
}

func (c constant) Eval(*condition.Input) kleene.Truth {
	if c == "holds" || c == "fails" {
		return kleene.Of(c == "holds")
	}
	return kleene.Unknown
}

func (c constant) Reads() condition.Reads      { return condition.Reads{Facts: c == "facts"} }
func (constant) Warnings() []condition.Warning { return nil }

func TestAnUnknownExpressionNeverLoosens(t *testing.T) {
	options := gate.ParseOptions{Engine: condition.NewEngine(constant(""))}
	for _, c := range []struct {
		policy  string
		verdict gate.Verdict
		reason  gate.Reason
	}{
		{"default_verdict: block\nrules: [{name: r, effect: allow, match: {when: holds}}]", gate.Allow, "matched_rule_r"},
		{"default_verdict: block\nrules: [{name: r, effect: allow, match: {when: unclear}}]", gate.Block, "default_block"},
		{"default_verdict: allow\nrules: [{name: r, effect: block, match: {when: fails}}]", gate.Allow, "default_allow"},
		{"default_verdict: allow\nrules: [{name: r, effect: block, match: {when: unclear}}]", gate.Block, "condition_not_evaluable"},
		{"rules: [{name: r, effect: allow, require: [{expr: holds}]}]", gate.Allow, "matched_rule_r"},
		{"rules: [{name: r, effect: allow, require: [{expr: holds}, {expr: fails}]}]", gate.Block, "requirement_not_met"},
		{"rules: [{name: r, effect: allow, require: [{expr: unclear, otherwise: require_approval}]}]", gate.RequireApproval, "condition_not_evaluable"},
		{"rules: [{name: r, effect: allow, require: [{expr: facts}]}]", gate.Block, "condition_not_evaluable"},
	} {
		p, err := options.Parse([]byte(c.policy))
		if err != nil {
			t.Fatal(err)
		}
		out := p.Evaluate(call(t, "pay", ""), gate.Facts{Now: noon})
		if out.Verdict != c.verdict || !out.Has(c.reason) || out.Needs.Facts != strings.Contains(c.policy, "facts") {
			t.Errorf("%s: %s %v, needs facts: %t", c.policy, out.Verdict, out.Reasons(), out.Needs.Facts)
		}
		if _, err := gate.ParsePolicy([]byte(c.policy)); err == nil {
			t.Errorf("%s loads with no engine", c.policy)
		}
	}
}

func TestACallAddsItsLabelsAndFields(t *testing.T) {
	p := parse(t, `
tools:
  get_order: {labels: [private], remember: {id: /args/id, gone: /args/absent, total: /result/total}}
  "get_*": {labels: [read]}`)
	added := condition.AdditionsOf(p, call(t, "get_order", `"args": {"id": "A1"}`), "")
	if added == nil || !slices.Equal(slices.Sorted(slices.Values(added.Labels)), []string{"private", "read"}) || len(added.Calls) != 1 {
		t.Fatalf("%+v", added)
	}
	if got := added.Calls[0]; string(got.Fields["id"]) != `"A1"` || got.Fields["gone"] != nil || got.FromResult["total"] == nil {
		t.Errorf("%+v", got)
	}
	for _, field := range []string{"at: /args/a", "status: /args/a", "id: /other/a"} {
		if _, err := gate.ParsePolicy([]byte("tools: {t: {remember: {" + field + "}}}")); err == nil {
			t.Errorf("the field %s was accepted", field)
		}
	}
}

func TestAnEarlierStepsLabelsCount(t *testing.T) {
	p := parse(t, `
default_verdict: allow
tools: {fetch: {labels: [untrusted]}}
rules: [{name: r, effect: block, match: {tool_names: [send], labels: [untrusted, private]}}]`)
	for _, c := range []struct {
		labels []string
		steps  []string
		want   gate.Verdict
	}{
		{[]string{"private"}, []string{"fetch", "send"}, gate.Block},
		{[]string{"private"}, []string{"send", "fetch"}, gate.Allow},
		{[]string{}, []string{"fetch", "send"}, gate.Allow},
	} {
		if got := p.Evaluate(call(t, "script", script(c.steps...)), gate.Facts{Now: noon, Labels: c.labels}).Verdict; got != c.want {
			t.Errorf("%v, then %v: %s", c.labels, c.steps, got)
		}
	}
}

func TestOneAccountHoweverItIsSpelled(t *testing.T) {
	p := parse(t, `
budgets: {refunds: {max: 10, per: [identity, tool, session, server, /order]}}
rules: [{name: r, effect: allow, spend: [{budget: refunds, amount: /amount}]}]`)
	judge := func(args string) gate.Outcome {
		return p.Evaluate(call(t, "pay", `"args": `+args), gate.Facts{Now: noon})
	}
	account := func(order string) []string {
		spends := judge(`{"amount": "2.5", "order": ` + order + `}`).Needs.Spends
		if len(spends) != 1 || spends[0].Amount != "2.5" {
			t.Fatalf("order %s: %+v", order, spends)
		}
		return spends[0].For
	}
	if !slices.Equal(account(`7.0`), account(`"7"`)) || !slices.Equal(account(`" a1"`), account(`"A1"`)) || slices.Equal(account(`7`), account(`8`)) {
		t.Error("the accounts are not told apart by their value alone")
	}
	for _, args := range []string{`{"amount": -1, "order": 7}`, `{"order": 7}`, `{"amount": 1, "order": [7]}`, `{"amount": 1, "Amount": 9, "order": 7}`} {
		if out := judge(args); out.Verdict != gate.Block || !out.Has("budget_amount_invalid") {
			t.Errorf("%s: %s %v", args, out.Verdict, out.Reasons())
		}
	}
}

func TestShownArgumentsHoldNoSecret(t *testing.T) {
	p := parse(t, "tools: {run: {show: [/command, /files/*, /long, /twin, /absent]}}")
	token := "ghp_" + strings.Repeat("aB3xQ9", 6)
	args := `"args": {"command": "push ` + token + `", "files": ["a", 2], "hidden": "x", "TWIN": 1, "long": "` + strings.Repeat("é", 2000) + `"}`
	shown := p.Shown(call(t, "run", args))
	if keys := slices.Sorted(maps.Keys(shown)); !slices.Equal(keys, []string{"/command", "/files/*", "/long", "/twin"}) {
		t.Fatalf("it shows %v", keys)
	}
	if shown["/command"] != "push [REDACTED]" || shown["/files/*"] != `["a",2]` || len(shown["/long"]) > 2048 || !strings.Contains(shown["/twin"], "AMBIGUOUS") {
		t.Errorf("%.80v", shown)
	}
	if step := p.Shown(call(t, "script", script("other", `run,"args": {"command": "ls"}`))); !maps.Equal(step, map[string]string{"/steps/1/args/command": "ls"}) {
		t.Errorf("of a script it shows %v", step)
	}
}

func TestEachStepsCredentialIsNeeded(t *testing.T) {
	p := parse(t, `
rules:
  - {name: a, effect: allow, match: {tool_names: [read]}, require_broker_credential: true, broker_reference: db, broker_scopes: [read]}
  - {name: b, effect: allow, match: {tool_names: [send]}, require_broker_credential: true, broker_reference: mail, broker_scopes: [send]}`)
	out := p.Evaluate(call(t, "script", script("read", "send", "read")), gate.Facts{Now: noon})
	var got []string
	for _, needs := range out.Needs.Credentials() {
		got = append(got, needs.BrokerReference+":"+strings.Join(needs.BrokerScopes, ","))
	}
	if !slices.Equal(got, []string{"db:read", "mail:send"}) {
		t.Errorf("got %v", got)
	}
}

func TestEveryStopInForceHoldsAnUnknownCall(t *testing.T) {
	for keys, want := range map[string]gate.KillSwitchStatus{
		`"enabled": true`:  gate.KillSwitchActive,
		`"enabled": false`: gate.KillSwitchInactive,
		`"enabled": true, "expires_at": "2026-01-01T12:00:00Z"`: gate.KillSwitchInactive,
	} {
		const at = `"created_at": "2026-01-01T00:00:00Z"`
		k, err := gate.ParseKillSwitch([]byte(`{` + at + `, "updated_at": "2026-01-01T00:00:00Z", "entries": [{` + at + `, "tool_name": "t", ` + keys + `}]}`))
		if err != nil {
			t.Fatal(err)
		}
		if got := k.CheckUnknown(noon).Status; got != want {
			t.Errorf("%s: %s", keys, got)
		}
	}
	if got := gate.UnavailableKillSwitch().CheckUnknown(noon).Status; got != gate.KillSwitchUnavailable {
		t.Errorf("with no state: %s", got)
	}
}
