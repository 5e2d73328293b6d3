package cel_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestAHostChangesTheCostLimit(t *testing.T) {
	const policy = `{default_verdict: block, rules: [{name: r, effect: allow, require: [{expr: 'args.n.all(a, args.n.all(b, a == b))'}]}]}`
	for _, c := range []struct {
		limit uint32
		items int
		want  gate.Verdict
	}{
		{0, 20, gate.Allow},
		{100, 20, gate.Block},
		{0, 500, gate.Block},
		{20_000_000, 500, gate.Allow},
	} {
		parsed, err := gate.ParseOptions{Engine: cel.Options{CostLimit: c.limit}.Engine()}.Parse([]byte(policy))
		if err != nil {
			t.Fatal(err)
		}
		guard, err := toolgate.New(parsed, toolgate.Options{})
		if err != nil {
			t.Fatal(err)
		}
		args := `{"n":[1` + strings.Repeat(",1", c.items-1) + `]}`
		decision, err := guard.DecideCall(t.Context(), toolgate.Call{Tool: "t", Args: []byte(args)})
		if err != nil || decision.Verdict != c.want {
			t.Errorf("%+v: %v, %v", c, decision, err)
		}
	}
}
