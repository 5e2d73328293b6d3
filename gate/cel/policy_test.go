package cel_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
)

func Example() {
	_, err := cel.ParsePolicy([]byte(`
rules:
  - name: refunds
    effect: allow
    require:
      - expr: args.amount <= fact.limit
`))
	message, _, _ := strings.Cut(err.Error(), ";")
	fmt.Println(message)
	// Output: line 6, column 30: rules[0].require[0].expr: undeclared reference to 'fact' (did you mean 'facts'?)
}

const ruleHead = "tools: {logIn: {remember: {}}}\nrules:\n- {name: z, effect: allow, priority: 9}\n- name: a\n  effect: allow\n  match:\n"

func TestAWrongExpressionHasItsPlace(t *testing.T) {
	for _, c := range []struct {
		when         string
		line, column int
		says         string
	}{
		{`args.n > nope`, 7, 20, "undeclared"},
		{`'"é" == ''é'' && nope'`, 7, 28, "undeclared"},
		{`"args.s == \"n\" && nope"`, 7, 31, "undeclared"},
		{"|\n      args.n > 1 &&\n        nope", 9, 9, "undeclared"},
		{">-\r\n      args.n > 1 &&\r\n      nope", 9, 7, "undeclared"},
		{`args.n > > 1`, 7, 20, "Syntax"},
		{`size(args)`, 7, 11, "true or false"},
		{`result.ok`, 7, 11, "undeclared"},
		{`size(started.pay) > 0`, 7, 16, "no calls of"},
		{`size(started.login) > 0`, 7, 16, `"logIn"`},
		{`has(succeeded.logIn)`, 7, 15, "needs a tool's name"},
		{`size(started[tool]) > 0`, 7, 16, "needs a tool's name"},
		{`tool.matches("(")`, 7, 24, "matches"},
	} {
		_, err := gate.ParseOptions{File: "p.yaml", Engine: cel.Engine()}.Parse([]byte(ruleHead + "    when: " + c.when + "\n"))
		place := fmt.Sprintf("p.yaml: line %d, column %d: rules[1].match.when: ", c.line, c.column)
		if err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: got %v, want %s…%s", c.when, err, place, c.says)
		}
	}
}

func TestAnExpressionIsNeverPassedOver(t *testing.T) {
	_, err := gate.ParsePolicy([]byte(ruleHead + "    when: args.ok\n"))
	if _, located := errors.AsType[*gate.PolicyError](err); !located || !strings.Contains(err.Error(), "gate/cel") {
		t.Errorf("with no engine: %v", err)
	}
	if _, err := cel.ParsePolicy([]byte(ruleHead + "    when: ' '\n")); err == nil {
		t.Error("a blank expression loads")
	}
}

func TestFormatKeepsExpressionsAndSpelling(t *testing.T) {
	const when = "    when: |\n      size(started.logIn) > 0 &&\n      identity == \"ann\"\n  require: [{expr: 'args.to == \"x\"'}]\n"
	text, err := gate.ParseOptions{Engine: cel.Engine()}.Format([]byte(ruleHead + when))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"logIn:\n    remember: {}", "        identity == \"ann\"\n", `expr: args.to == "x"`} {
		if !strings.Contains(string(text), want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}

func TestEachKeyEntersTheDigest(t *testing.T) {
	seen := map[string]string{}
	for _, keys := range [][2]string{
		{"", ""},
		{"remember: {}", ""},
		{"remember: {id: /args/id}", ""},
		{"labels: [a]", ""},
		{"", "match: {labels: [a]}"},
		{"", "match: {when: args.a}"},
		{"", "require: [{expr: args.a}]"},
		{"", "require: [{expr: args.a, otherwise: require_approval}]"},
		{"", "require: [{expr: args.a, message: m}]"},
	} {
		text := fmt.Sprintf("tools: {t: {%s}}\nrules: [{name: r, effect: allow, %s}]", keys[0], keys[1])
		p, err := cel.ParsePolicy([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if other, twice := seen[string(p.Digest())]; twice {
			t.Errorf("one digest for\n%s\nand\n%s", other, text)
		}
		seen[string(p.Digest())] = text
	}
}
