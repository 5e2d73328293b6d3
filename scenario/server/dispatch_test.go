package server

import (
	"fmt"
	"testing"

	"github.com/toolgate/toolgate/scenario"
)

func TestStaticDispatchRules(t *testing.T) {
	to := scenario.Target{Kind: scenario.TargetAgent, AgentID: "a"}
	packet := scenario.Envelope{StageID: "ship", Visibility: scenario.Visibility{Labels: []string{"internal"}}}
	for rule, want := range map[string]string{
		`effect = "Permit", require_labels = ["internal"], stage_ids = ["ship"]`:                                  "true <nil>",
		`effect = "permit", require_labels = ["internal", "more"]`:                                                "false <nil>",
		`effect = "permit", forbid_labels = ["internal"]`:                                                         "false <nil>",
		`effect = "permit", targets = [{ target_kind = "agent", target_id = "a" }]`:                               "true <nil>",
		`effect = "permit", targets = [{ target_kind = "agent", target_id = "b" }, { target_kind = "external" }]`: "false <nil>",
		`effect = "error", error_message = "ask", target_kinds = ["agent"]`:                                       "false ask",
		`effect = "permit"`: "policy.static.rules[0]: a rule needs at least one criterion",
	} {
		opts, err := must(ParseConfig([]byte(`policy = { engine = "static", static.rules = [{ ` + rule + ` }] }`))).settings.engineOptions()
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(opts.Dispatch(to, packet))
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", rule, got, want)
		}
	}
}
