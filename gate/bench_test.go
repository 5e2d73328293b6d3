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
