package toolgate_test

import (
	"context"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
)

// onlyRunDone has completed every scenario for the run "done".
type onlyRunDone struct{}

func (onlyRunDone) Completed(_ context.Context, _ gate.ScenarioRef, run string) (bool, error) {
	return run == "done", nil
}

func TestReplayKnowsTheHomeAndTheScenariosOfTheTime(t *testing.T) {
	policy := `
default_verdict: block
tools: {read: {targets: [{arg: /path, kind: path, operation: read}]}}
rules:
  - {name: home, effect: allow, match: {tool_names: [read], target_values: [/home/recorded/notes]}}
  - name: ship
    effect: allow
    match: {tool_names: [ship]}
    require_scenario: {tenant_id: 1, namespace_id: 1, scenario_id: release, spec_hash: ` + strings.Repeat("a", 64) + `}
`
	key, _ := testkit.Key(1)
	dir := t.TempDir()
	r := newRig(t, policy, toolgate.Options{Signer: key, Dir: dir, RawCapture: true, Home: "/home/recorded", Scenarios: onlyRunDone{}})
	inRun := func(id string) toolgate.CallOption {
		return toolgate.WithIntent(func(req *intent.Request) { req.Context.RunID = id })
	}
	r.expect(gate.Allow, "matched_rule_home", "read", `{"path": "~/notes"}`)
	r.expect(gate.Allow, "matched_rule_ship", "ship", "{}", inRun("done"))
	r.expect(gate.Block, gate.ReasonScenarioNotComplete, "ship", "{}", inRun("open"))

	for candidate, changes := range map[string]int{
		policy: 0,
		strings.Replace(policy, "name: home", "name: renamed", 1): 0,
		strings.Replace(policy, "release", "audit", 1):            1,
	} {
		c, err := toolgate.Replay(t.Context(), policyOf(t, candidate), evidence.RecordedCalls(dir, pack.Options{}))
		if err != nil || c.Total != 3 || len(c.Changes) != changes {
			t.Errorf("want %d changes, got %+v, %v", changes, c, err)
		}
	}
}
