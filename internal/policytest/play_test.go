package policytest

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

const samplePolicy = `default_verdict: block
rules:
  - {name: ping, effect: allow, match: {tool_names: [ping]}}
  - {name: clerk, effect: allow, match: {tool_names: [file], identities: [clerk]}}
  - {name: two, effect: require_approval, min_approvals: 2, match: {tool_names: [ask]}}
  - {name: hourly, effect: allow, match: {tool_names: [hourly]}, rate_limit: {requests: 1, window: hour}}
`

func play(t *testing.T, calls string, opts toolgate.Options) []Outcome {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte(samplePolicy))
	if err != nil {
		t.Fatal(err)
	}
	file, err := loadText(t, "calls.yaml", calls)
	if err != nil {
		t.Fatal(err)
	}
	outcomes, err := file.Play(t.Context(), policy, opts)
	if err != nil {
		t.Fatal(err)
	}
	return outcomes
}

func TestExpectationsThatHold(t *testing.T) {
	const calls = `
- {tool: ping, returns: {}}
- {tool: ping, result: {a: 1.0, b: [x]}, returns: {b: [x], a: 1}}
- {tool: ping, error: down, want: allow, says: down}
- {tool: file, want: allow}
- {tool: file, identity: guest, want: block, reasons: [DEFAULT_BLOCK]}
- {tool: hourly, want: allow}
- {tool: hourly, at: 2026-01-01T00:59:59Z, want: block}
- {tool: hourly, at: 2026-01-01T01:00:00Z, want: allow}
- {tool: hourly, want: block}
- {tool: ask, want: require_approval}
- {tool: ask, approve: true, want: allow}
- {tool: ask, approve: true, at: 2099-01-01T00:00:00Z, want: allow}
- {tool: ask, approve: true, at: 1999-01-01T00:00:00Z, want: allow}
- {tool: ask, want: require_approval}
`
	for _, outcome := range play(t, calls, toolgate.Options{Identity: "clerk"}) {
		if outcome.Failures != nil || outcome.Withheld {
			t.Errorf("%+v", outcome)
		}
	}
}

func TestEachExpectationCanFail(t *testing.T) {
	const calls = `
- {tool: other, want: allow, reasons: [default_block, rare], returns: {}, note: the weekend rule}
- {tool: ping, says: anything}
- {tool: ping, result: {n: 9007199254740993}, returns: {n: 9007199254740992}}
`
	var got []string
	for _, outcome := range play(t, calls, toolgate.Options{}) {
		outcome.File = "calls.yaml"
		got = append(got, outcome.Report()...)
	}
	want := `calls.yaml:2: other
want allow, got block
want the reason rare, got [default_block]
want the result {}, got none
note: the weekend rule
matched rules: none
the model is told: toolgate: other: block (default_block)
calls.yaml:3: ping
the model is not told "anything"
matched rules: ping
calls.yaml:4: ping
want the result {"n":9007199254740992}, got {"n":9007199254740993}
matched rules: ping`
	if diff := cmp.Diff(strings.Split(want, "\n"), got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}
