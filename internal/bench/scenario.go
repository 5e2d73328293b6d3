package main

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

func scenarioRows() []row {
	memory := func(string) store.Store { return store.NewMemory(store.Options{}) }
	onDisk := func(path string) store.Store { return must(sqlite.Open(context.Background(), path, store.Options{})) }
	return []row{
		{name: "`scenario_next` after 10,000 decisions, in memory", against: "after 10", atMost: 2, measure: func() timing { return lateDecision(memory) }},
		{name: "`scenario_next` after 10,000 decisions, in SQLite", against: "after 10", atMost: 2, measure: func() timing { return lateDecision(onDisk) }},
	}
}

func lateDecision(open func(path string) store.Store) timing {
	const batch = 10
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	oldStore := open(filepath.Join(dir, "old"))
	defer oldStore.Close()
	old := holdingRun(oldStore)
	old(sized(10_000))
	var late, early []time.Duration
	for i := range sized(51) {
		youngStore := open(filepath.Join(dir, strconv.Itoa(i)))
		young := holdingRun(youngStore)
		young(10)
		early, late = append(early, young(batch)), append(late, old(batch))
		check(youngStore.Close())
	}
	return timing{ours: median(late) / batch, other: median(early) / batch}
}

// holdingRun starts a run that never moves, and returns a function that times n more decisions.
func holdingRun(s store.Store) func(n int) time.Duration {
	ctx, run := context.Background(), scenario.RunKey{TenantID: 1, NamespaceID: 2, RunID: "run"}
	engine := must(scenario.New(scenario.Options{Store: s, Providers: []scenario.Provider{provider.Time{}}}))
	must(engine.Define(ctx, scenario.Spec{
		ScenarioID: "s", NamespaceID: 2,
		Conditions: []scenario.Condition{{
			ConditionID: "c", Query: scenario.Query{ProviderID: "time", CheckID: "now"}, Comparator: scenario.Equals, Expected: []byte("0"),
		}},
		Stages: []scenario.Stage{{
			Gates:     []scenario.Gate{{Requirement: scenario.Holds("c")}},
			AdvanceTo: scenario.Route{Kind: scenario.RouteTerminal}, OnTimeout: scenario.TimeoutFail,
		}},
	}))
	must(engine.Start(ctx, "s", scenario.StartRequest{RunKey: run, StartedAt: scenario.Logical(0)}))
	var seq uint64
	return func(n int) time.Duration {
		start := time.Now()
		for range n {
			seq++
			result := must(engine.Next(ctx, "s", scenario.NextRequest{RunKey: run, TriggerID: strconv.FormatUint(seq, 10), Time: scenario.Logical(seq)}))
			expect(result.Decision.Seq == seq, "Engine.Next")
		}
		return time.Since(start)
	}
}
