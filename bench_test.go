package toolgate_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// These are for profiles and allocation counts; the speed table is in internal/bench.

func benchInput(b *testing.B) (*gate.Policy, intent.Request) {
	b.ReportAllocs()
	p, err := gate.ParsePolicy([]byte(`rules: [{name: w, effect: allow, match: {tool_names: [write], identities: [ann]}, endpoint: {path_allowlist: [/workspace/**]}}]`))
	if err != nil {
		b.Fatal(err)
	}
	return p, intent.Request{
		ToolName: "write", Args: json.RawMessage(`{"path":"/workspace/a.txt","content":"` + strings.Repeat("x", 200) + `"}`),
		Targets: []intent.Target{{Kind: intent.KindPath, Value: "/workspace/a.txt", Operation: "write"}},
		Context: intent.Context{Identity: "ann", Workspace: "/workspace", RiskClass: intent.RiskHigh},
	}
}

func BenchmarkEvaluate(b *testing.B) {
	p, r := benchInput(b)
	in, err := intent.Normalize(r)
	for err == nil && b.Loop() {
		p.Evaluate(in, gate.Facts{})
	}
	if err != nil {
		b.Fatal(err)
	}
}

func BenchmarkDecide(b *testing.B) {
	p, r := benchInput(b)
	g, err := toolgate.New(p, toolgate.Options{})
	for err == nil && b.Loop() {
		_, err = g.Decide(b.Context(), r)
	}
	if err != nil {
		b.Fatal(err)
	}
}
