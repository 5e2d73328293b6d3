package scenario_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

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

func ExampleEngine() {
	ctx, data := context.Background(), must(os.ReadFile("testdata/release.json"))
	reports, err := provider.NewJSON(provider.JSONOptions{Root: "testdata/reports"})
	if err != nil {
		log.Panic(err)
	}
	engine, err := scenario.New(scenario.Options{Providers: []scenario.Provider{reports}, DefaultTenants: []uint64{1}})
	if err != nil {
		log.Panic(err)
	}
	spec, err := scenario.ParseSpec(data)
	if err != nil {
		log.Panic(err)
	}
	if _, err := engine.Define(ctx, spec); err != nil {
		log.Panic(err)
	}

	run := scenario.RunKey{TenantID: 1, NamespaceID: 1, RunID: "build-7"}
	now := scenario.UnixMillis(time.Now().UnixMilli())
	if _, err := engine.Start(ctx, "release", scenario.StartRequest{RunKey: run, StartedAt: now}); err != nil {
		log.Panic(err)
	}
	result, err := engine.Next(ctx, "release", scenario.NextRequest{RunKey: run, TriggerID: "try-1", Time: now})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(result.Status) // completed, once the last stage's gates are True
	// Output: completed
}

func ExampleVerifyDir() {
	report, err := scenario.VerifyDir("testdata/v1/runpack", scenario.VerifyOptions{})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(report.Run.ScenarioID, report.Run.RunID, report.Run.Status, report.Run.CurrentStageID)
	// Output: ship build-7 active approve
}
