package gate_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func TestLint(t *testing.T) {
	const lead = "default_verdict: block\ntools: {read: {targets: [{arg: /p, kind: path}]}}\nrules:\n- {name: first, effect: block, match: {tool_patterns: [rm*], identities: [ann, bob]}}\n- "
	for rule, want := range map[string]string{
		`match: {tool_names: [read]}, endpoint: {path_allowlist: [/a]}`:                     "",
		`priority: 1, match: {tool_names: [rmdir], identities: [ann, eve]}`:                 "",
		`priority: -1, match: {tool_names: [rmdir], identities: [ann]}`:                     "",
		`match: {args: {/n: {greater_than_or_equal: 1, less_than_or_equal: 1}}}`:            "",
		`priority: 1, match: {tool_names: [rmdir], identities: [ann], risk_classes: [low]}`: "rule_shadowed",
		`match: {tool_patterns: [rm_*], identities: [bob]}`:                                 "rule_shadowed",
		`match: {tool_names: []}`:                                             "empty_list",
		`endpoint: {path_allowlist: []}`:                                      "empty_list",
		`endpoint: {path_denylist: [~, " "]}`:                                 "empty_list",
		`match: {provenance_sources: [web]}`:                                  "rule_never_matches",
		`match: {tool_names: [send_*]}`:                                       "rule_never_matches",
		`match: {args: {/n: {greater_than: 5, less_than: 5}}}`:                "rule_never_matches",
		`match: {args: {/n: {equals: 3, greater_than: 5}}}`:                   "rule_never_matches",
		`match: {tool_names: [read], endpoint_classes: [fs.read]}`:            "allow_any_target",
		`match: {tool_names: [write]}, endpoint: {path_allowlist: [/a]}`:      "tool_unmapped",
		`freeze_window: {timezone: Mars/Base, windows: [{start: a, end: b}]}`: "freeze_invalid",
	} {
		_, lints, err := gate.ParseOptions{}.Lint([]byte(lead + "{name: r, effect: allow, " + rule + "}"))
		var got, wanted []string
		for _, lint := range lints {
			got = append(got, fmt.Sprint(strings.TrimPrefix(string(lint.Code), "policy."), " ", lint.Rule, " ", lint.Line))
		}
		if want != "" {
			wanted = []string{want + " r 5"}
		}
		if err != nil || !slices.Equal(got, wanted) {
			t.Errorf("%s: got %v, %v; want %v", rule, got, err, wanted)
		}
	}
}
