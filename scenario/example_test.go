package scenario_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// A deploy tool stays locked until a test report turns green.
func Example() {
	ctx := context.Background()
	reports := must(os.MkdirTemp("", "reports"))
	defer os.RemoveAll(reports)

	engine := must(scenario.New(scenario.Options{
		Providers:      []scenario.Provider{must(provider.NewJSON(provider.JSONOptions{Root: reports}))},
		DefaultTenants: []uint64{1},
	}))
	release := must(engine.Define(ctx, scenario.Spec{
		ScenarioID: "release", NamespaceID: 1,
		Conditions: []scenario.Condition{{
			ConditionID: "no_failures",
			Query:       scenario.Query{ProviderID: "json", CheckID: "path", Params: []byte(`{"file":"tests.json","jsonpath":"$.failed"}`)},
			Comparator:  scenario.Equals, Expected: []byte(`0`),
		}},
		Stages: []scenario.Stage{{
			StageID:   "test",
			Gates:     []scenario.Gate{{GateID: "green", Requirement: scenario.Holds("no_failures")}},
			AdvanceTo: scenario.Route{Kind: scenario.RouteTerminal}, OnTimeout: scenario.TimeoutFail,
		}},
	}))
	run := scenario.RunKey{TenantID: 1, NamespaceID: 1, RunID: "build-7"}
	must(engine.Start(ctx, "release", scenario.StartRequest{RunKey: run, StartedAt: scenario.Logical(0)}))

	policy := must(gate.ParsePolicy(fmt.Appendf(nil, `
default_verdict: block
rules:
  - name: deploy-when-green
    effect: allow
    match: {tool_names: [deploy]}
    require_scenario: {tenant_id: 1, namespace_id: 1, scenario_id: release, spec_hash: %q}
`, release.SpecHash)))
	guard := must(toolgate.New(policy, toolgate.Options{Scenarios: engine}))
	defer guard.Close()
	inRun := toolgate.WithIntent(func(r *intent.Request) { r.Context.RunID = run.RunID })
	deploy := func(context.Context, json.RawMessage) (json.RawMessage, error) { return []byte(`"deployed"`), nil }

	for i, report := range []string{`{"failed": 2}`, `{"failed": 0}`} {
		check(os.WriteFile(filepath.Join(reports, "tests.json"), []byte(report), 0o600))
		next := must(engine.Next(ctx, "release", scenario.NextRequest{
			RunKey: run, TriggerID: fmt.Sprint("try-", i), AgentID: "builder", Time: scenario.Logical(uint64(i)),
		}))
		result, err := guard.Do(ctx, toolgate.Call{Tool: "deploy"}, deploy, inRun)
		if denied, ok := errors.AsType[*toolgate.Denied](err); ok {
			fmt.Println(next.Decision.Outcome.Kind, denied.Verdict, denied.Outcome.Reasons())
			continue
		}
		fmt.Println(next.Decision.Outcome.Kind, string(must(result, err)))
	}
	// Output:
	// hold block [matched_rule_deploy_when_green scenario_not_complete]
	// complete "deployed"
}
