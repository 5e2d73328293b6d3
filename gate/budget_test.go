package gate_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

const spendingPolicy = `
tools:
  Shell: {show: [/command], result: {redact: {secrets: true}}}
budgets:
  # A day's refunds.
  Refunds: {max: 500.10, per: [identity, /order], window: day}
result: {redact: {keys: [ssn], pointers: [/a/*], patterns: [' a+']}}
rules:
  - name: r
    description: Why it is here.
    message: No.
    effect: allow
    spend: [{budget: refunds, amount: /amount}]
`

func parsedPolicy(t *testing.T, text string) *gate.Policy {
	t.Helper()
	p, err := gate.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestTheDigestCoversBudgetsResultsAndMessages(t *testing.T) {
	digest := parsedPolicy(t, spendingPolicy).Digest()
	changes := func(old, edited string) bool {
		return parsedPolicy(t, strings.Replace(spendingPolicy, old, edited, 1)).Digest() != digest
	}
	for old, edited := range map[string]string{
		"500.10": "500.1000000000000000000001", "/order": "/Order", "window: day": "window: hour", "/amount": "/sum", "No.": "Never.",
		"/command": "/cmd", "true": "false", "ssn": "pin", "/a/*": "/a", "' a+'": "'a+'", "window:": "otherwise: require_approval, window:",
	} {
		if !changes(old, edited) {
			t.Errorf("%s in place of %s leaves the digest", edited, old)
		}
	}
	for old, edited := range map[string]string{
		"Why it is here.": "Other words.", "500.10": `"500.1"`, "identity, /order": "/order, Identity", "ssn": "SSN", "window:": "otherwise: block, window:",
	} {
		if changes(old, edited) {
			t.Errorf("%s in place of %s changes the digest", edited, old)
		}
	}
}

func TestFormatKeepsBudgetsAndResults(t *testing.T) {
	text, err := gate.ParseOptions{}.Format([]byte(spendingPolicy))
	if err != nil {
		t.Fatal(err)
	}
	for _, part := range []string{"max: 500.1\n", "# A day's refunds.", "description: Why it is here."} {
		if !bytes.Contains(text, []byte(part)) {
			t.Errorf("%q is not in\n%s", part, text)
		}
	}
	if again, _ := (gate.ParseOptions{}).Format(text); !bytes.Equal(again, text) {
		t.Errorf("formatted again:\n%s", again)
	}
}

func TestABadBudgetOrResultNamesItsLine(t *testing.T) {
	for _, c := range []struct {
		old, edited, says string
		line              int
	}{
		{"500.10", "-1", "not negative", 6}, {"max: 500.10, ", "", "required", 6}, {"day}", "week}", "month", 6}, {"identity", "user", "JSON Pointer", 6},
		{"budget: refunds", "budget: refund", `did you mean "refunds"`, 13}, {"/amount", "/items/*/price", "one value", 13},
		{"' a+'", "'(a'", "RE2", 7}, {"/a/*", "a", "JSON Pointer", 7}, {"/command", "command", "JSON Pointer", 3},
	} {
		_, err := gate.ParsePolicy([]byte(strings.Replace(spendingPolicy, c.old, c.edited, 1)))
		fault, _ := errors.AsType[*gate.PolicyError](err)
		if fault == nil || fault.Line != c.line || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: %v", c.edited, err)
		}
	}
}

func TestLintOfBudgetsAndResults(t *testing.T) {
	const own = `{name: own, priority: 5, effect: allow, match: {tool_patterns: ["db_*"]}, spend: [{budget: b}], result: {redact: {secrets: true}}}`
	for rival, want := range map[string][]gate.LintCode{
		`effect: allow, match: {tool_names: [db_read]}`:                              {"policy.result_outranked", "policy.spend_outranked"},
		`effect: require_approval, match: {tool_patterns: ["*_read"]}`:               {"policy.result_outranked", "policy.spend_outranked"},
		`effect: allow, match: {identities: [ann]}, spend: [{budget: b}]`:            {"policy.result_outranked"},
		`effect: allow, match: {identities: [a]}, result: {redact: {secrets: true}}`: {"policy.spend_outranked"},
		`effect: allow, match: {tool_patterns: ["fs_*"]}`:                            nil,
		`effect: block, match: {tool_names: [db_drop]}`:                              nil,
		`effect: allow, priority: 5`:                                                 nil,
	} {
		_, lints, err := gate.ParseOptions{}.Lint([]byte("budgets:\n  b: {max: 1}\n  Idle: {max: 1}\nrules: [" + own + ", {name: rival, " + rival + "}]"))
		if err != nil {
			t.Fatal(err)
		}
		var got []gate.LintCode
		for _, lint := range lints {
			if strings.HasSuffix(string(lint.Code), "_outranked") {
				got = append(got, lint.Code)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", rival, got, want)
		}
		if !slices.ContainsFunc(lints, func(l gate.Lint) bool { return l.Code == "policy.budget_unused" && l.Line == 3 }) {
			t.Errorf("the idle budget is not among %v", lints)
		}
	}
}

func TestAScriptThatFailsClosedStillOwesItsSpends(t *testing.T) {
	p := parse(t, `
fail_closed: {enabled: true, required_fields: [delegation]}
budgets: {b: {max: 1}}
rules: [{name: r, effect: allow, spend: [{budget: b}]}]`)
	out := p.Evaluate(call(t, "script", script("pay", "pay")), gate.Facts{Now: noon})
	if out.Verdict != gate.Block || len(out.Needs.Spends) != 1 || out.Needs.Spends[0].Amount != "2" {
		t.Errorf("got %s, spending %v", summary(out), out.Needs.Spends)
	}
}
