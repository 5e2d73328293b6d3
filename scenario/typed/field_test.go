package typed_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
)

func TestConditionsOnFields(t *testing.T) {
	host, opts := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"state":"green","jobs":[{"failed":0}],"a/b":true}`)
	})
	const schema = `{"type":"object","properties":{"state":{"enum":["green","red"]},
		"jobs":{"type":"array","items":{"allOf":[{"properties":{"failed":{"type":"integer"}}}]}}}}`
	p := must(typed.NewProvider(imported(host, "SCHEMA", schema), opts))
	engine := must(scenario.New(scenario.Options{Providers: []scenario.Provider{p}}))
	for i, c := range []struct{ check, comparator, expected, want string }{
		{"op#/state", "equals", `"green"`, "completed"},
		{"op#/state", "equals", `"red"`, "active"},
		{"op#/jobs/0/failed", "less_than", `1`, "completed"},
		{"op#/a~1b", "equals", `true`, "completed"},
		{"op#/absent", "not_equals", `1`, "active"},
		{"op#/state", "equals", `"gren"`, "expected_invalid"},
		{"op#/jobs/0/failed", "equals", `"0"`, "expected_invalid"},
		{"op#/~", "equals", `1`, "check_missing"},
		{"op", "equals", `"green"`, "OPERATION#/field"},
		{"op.state", "equals", `"green"`, "OPERATION#/field"},
	} {
		id := fmt.Sprint("s", i)
		spec := must(scenario.ParseSpec(fmt.Appendf(nil, `{"scenario_id":%q,"namespace_id":2,"default_tenant_id":1,"spec_version":"1","policies":[],"schemas":[],
			"conditions":[{"condition_id":"c","comparator":%q,"expected":%s,"policy_tags":[],"query":{"provider_id":"p","check_id":%q,"params":{"id":"1"}}}],
			"stages":[{"stage_id":"a","entry_packets":[],"on_timeout":"fail","advance_to":{"kind":"terminal"},"gates":[{"gate_id":"g","requirement":{"Condition":"c"}}]}]}`,
			id, c.comparator, c.expected, c.check)))
		_, err := engine.Define(t.Context(), spec)
		got := fmt.Sprint(err)
		if err == nil {
			run := scenario.RunKey{TenantID: 1, NamespaceID: 2, RunID: id}
			now := scenario.UnixMillis(1)
			must(engine.Start(t.Context(), id, scenario.StartRequest{RunKey: run, StartedAt: now}))
			got = string(must(engine.Next(t.Context(), id, scenario.NextRequest{RunKey: run, TriggerID: "t", Time: now})).Status)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s %s %s: %s, want %s", c.check, c.comparator, c.expected, got, c.want)
		}
	}
}
