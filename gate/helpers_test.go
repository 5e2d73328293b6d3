package gate_test

import (
	"encoding/json"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func parse(t testing.TB, text string) *gate.Policy {
	t.Helper()
	p, err := gate.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// call normalises an intent by ann in /work, with the members of extra over the defaults.
func call(t testing.TB, tool, extra string) *intent.Normalized {
	t.Helper()
	r := intent.Request{ToolName: tool, Context: intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskHigh}}
	if err := json.Unmarshal([]byte("{"+extra+"}"), &r); err != nil {
		t.Fatal(err)
	}
	in, err := intent.Normalize(r)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

func target(kind, value, operation string) string {
	text, _ := json.Marshal([]intent.Target{{Kind: intent.TargetKind(kind), Value: value, Operation: operation}})
	return `"targets":` + string(text)
}
