package gate_test

import (
	"fmt"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

// BenchmarkParsePolicy is for profiling the load of a large policy.
func BenchmarkParsePolicy(b *testing.B) {
	for _, rules := range []int{1_000, 10_000} {
		text := []byte("default_verdict: block\nrules:\n")
		for i := range rules {
			text = fmt.Appendf(text, "  - {name: rule-%05d, effect: allow, match: {tool_names: [tool_%[1]d], identities: [agent_%[1]d]}, endpoint: {path_allowlist: [/workspace/**]}}\n", i)
		}
		b.Run(fmt.Sprint(rules), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := gate.ParsePolicy(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkEvaluate is for profiling each kind of work that a decision does.
func BenchmarkEvaluate(b *testing.B) {
	write := target("path", "/work/a", "write")
	for _, c := range []struct{ name, rule, call string }{
		{"path", `match: {tool_names: [t], identities: [ann]}, endpoint: {path_allowlist: [/work/**]}`, write},
		{"two readings", `endpoint: {path_allowlist: [/work/**], path_denylist: ["**/.env"]}`, target("path", "/work/./a", "write")},
		{"arguments", `match: {after_tools: [login], args: {/n: {less_than: 5}}}`, `"args": {"n": 1}`},
		{"limit", `match: {target_kinds: [path], endpoint_classes: [fs.write]}, rate_limit: {requests: 5}`, write},
		{"script", `match: {tool_patterns: ["*"]}`, `"script": {"steps": [{"tool_name": "a"}, {"tool_name": "b"}]}`},
	} {
		b.Run(c.name, func(b *testing.B) {
			p := parse(b, "rules: [{name: r, effect: allow, "+c.rule+"}]")
			in := call(b, "t", c.call)
			facts := gate.Facts{History: []string{"login"}}
			b.ReportAllocs()
			for b.Loop() {
				if p.Evaluate(in, facts).Verdict != gate.Allow {
					b.Fatal("the call is not allowed")
				}
			}
		})
	}
}
