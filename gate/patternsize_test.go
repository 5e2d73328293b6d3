package gate_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func TestPatternsTakeLittleMemory(t *testing.T) {
	const rules = 500
	text := []byte("rules:\n")
	for i := range rules {
		text = fmt.Appendf(text, "- {name: r%d, effect: allow, match: {args: {/to: {matches: '[a-z0-9._-]{1,64}@h%[1]d'}}}}\n", i)
	}
	liveBytes := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	caller := intent.Context{Identity: "ann", Workspace: "/w", RiskClass: intent.RiskLow}
	in, err := intent.Normalize(intent.Request{ToolName: "mail", Args: []byte(`{"to": "bo@h7"}`), Context: caller})
	if err != nil {
		t.Fatal(err)
	}
	before := liveBytes()
	policy, err := gate.ParsePolicy(text)
	if err != nil {
		t.Fatal(err)
	}
	loaded := (liveBytes() - before) / rules
	verdict := policy.Evaluate(in, gate.Facts{}).Verdict
	used := (liveBytes() - before) / rules
	if verdict != gate.Allow || loaded > 4<<10 || used > 20<<10 {
		t.Errorf("%s; a rule takes %d bytes when loaded, and %d when used", verdict, loaded, used)
	}
	runtime.KeepAlive(policy)
}
