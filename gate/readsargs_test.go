package gate_test

import (
	"reflect"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

const argumentReaders = `
default_verdict: allow
tools:
  mapped: {targets: [{arg: /path, kind: path, operation: read}]}
  remembered: {remember: {id: /args/id}}
  noted: {remember: {total: /result/total}}
budgets:
  each: {max: 5, per: [/id]}
  all: {max: 7.50, window: day}
rules:
  - {name: a, effect: block, match: {tool_patterns: ["tested_*"], args: {/force: {equals: true}}}}
  - {name: b, effect: block, match: {identities: [other], args: {/force: {equals: true}}}}
  - {name: c, effect: allow, match: {tool_names: [spent_for]}, spend: [{budget: each}]}
  - {name: d, effect: allow, match: {tool_names: [spent_of]}, spend: [{budget: all, amount: /amount}]}
  - {name: e, effect: allow, match: {tool_names: [counted]}, spend: [{budget: all}]}
`

func TestReadsArgs(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte(argumentReaders))
	if err != nil {
		t.Fatal(err)
	}
	for tool, want := range map[string]bool{
		"mapped": true, "remembered": true, "tested_x": true, "spent_for": true, "spent_of": true,
		"noted": false, "counted": false, "plain": false,
	} {
		caller := intent.Context{Identity: "bot", Workspace: "/workspace", RiskClass: intent.RiskLow}
		in, err := intent.Normalize(intent.Request{ToolName: tool, Context: caller})
		if err != nil {
			t.Fatal(err)
		}
		if got := policy.ReadsArgs(in); got != want {
			t.Errorf("%s: got %t, want %t", tool, got, want)
		}
	}
}

func TestAPolicyListsItsBudgets(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte("budgets: {Mail: {max: 3, per: [Identity]}, all: {max: 7.50, window: day}}"))
	if err != nil {
		t.Fatal(err)
	}
	want := []gate.Budget{{Name: "all", Window: gate.PeriodDay, Max: "7.5"}, {Name: "mail", Per: []string{"identity"}, Max: "3"}}
	if got := policy.Budgets(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
