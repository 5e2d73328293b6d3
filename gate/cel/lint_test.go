package cel_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestLint(t *testing.T) {
	const head = "default_verdict: block\ntools: {t: {labels: [web]}}\nrules:\n- {name: r, effect: block, match: {labels: [web], tool_names: [x]}}\n"
	for rules, want := range map[string]string{
		`- {name: a, effect: allow, match: {when: 'tool in ["a", "B"]'}}`:                                "warning policy.expression_capitals 5",
		`- {name: a, effect: allow, require: [{expr: args.n * 1.2 < 5}]}`:                                "warning policy.expression_mixed_arithmetic 5",
		`- {name: a, effect: allow, result: {require: [{expr: result.n * 1.2 < 5}]}}`:                    "warning policy.expression_mixed_arithmetic 5",
		`- {name: a, effect: allow, require: [{expr: double(args.n) * 1.2 < 5 && tool == "a"}]}`:         "",
		`- {name: a, effect: block, match: {labels: [mail]}}`:                                            "info policy.label_not_given 5",
		`- {name: a, effect: block, priority: -1, match: {labels: [web, mail], tool_names: [x]}}`:        "info policy.label_not_given 5",
		`- {name: a, effect: allow, priority: 1, match: {labels: [web], tool_names: [x], when: 'true'}}`: "warning policy.rule_shadowed 5",
	} {
		_, lints, err := gate.ParseOptions{Engine: cel.Engine()}.Lint([]byte(head + rules))
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, l := range lints {
			got = append(got, fmt.Sprint(l.Severity, " ", l.Code, " ", l.Line))
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("%s: got %q, want %q", rules, got, want)
		}
	}
}
