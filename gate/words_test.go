package gate_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
)

func details(out gate.Outcome) string {
	var words []string
	for _, f := range out.Findings {
		if f.Detail != "" {
			words = append(words, f.Detail)
		}
	}
	return strings.Join(words, "|")
}

func TestADefaultSaysWhatTheNearestRuleLacks(t *testing.T) {
	p := parse(t, `
default_verdict: block
rules:
  - {name: small, effect: allow, match: {tool_names: [pay], args: {/n: {greater_than: 0, less_than: 10}, /to: {in_set: [eu, us]}}}}
  - {name: test, effect: allow, match: {tool_names: [pay], args: {/n: {equals: 1}, /to: {matches: 'test-.*'}, /why: {exists: true}}}}
  - {name: boss, effect: allow, match: {tool_names: [pay, audit], identities: [bob], args: {/n: {less_than: 999}}}}
`)
	for args, want := range map[string]string{
		`{"n":5000,"to":"eu"}`: `the rule "small" (allow) needs /n less_than 10`,
		`{"n":"5","to":"eu"}`:  `the rule "small" (allow) needs /n greater_than 0 (it cannot be compared as it is written) and /n less_than 10 (it cannot be compared as it is written)`,
		`{"n":5}`:              `the rule "small" (allow) needs /to in_set ["eu", "us"] (it is absent)`,
		`{"n":5,"to":"eu"}`:    "",
	} {
		wantEqual(t, args, details(p.Evaluate(call(t, "pay", `"args":`+args), gate.Facts{})), want)
	}
	wantEqual(t, "a rule for somebody else", details(p.Evaluate(call(t, "audit", `"args":{"n":5000}`), gate.Facts{})), "")
}

func TestADenialNamesThePattern(t *testing.T) {
	p := oneRule(t, `endpoint: {path_denylist: ["**/.env", "**/*.db"], domain_denylist: [a.test, "*.b.test"]}`)
	wantEqual(t, "a path", details(p.Evaluate(call(t, "t", target("path", "/w/x/secret.db", "read")), gate.Facts{})), "a path is on the denylist, as **/*.db")
	wantEqual(t, "a domain", details(p.Evaluate(call(t, "t", target("url", "https://x.b.test/", "")), gate.Facts{})), "a domain is on the denylist, as *.b.test")
}

func TestADotAndANewline(t *testing.T) {
	for pattern, want := range map[string]string{
		`(?i).*delete.*`:  "block argument_not_comparable",
		`(?is).*delete.*`: "block",
		`(?-s).*DELETE.*`: "allow default_allow",
		`[^\n]*`:          "allow default_allow",
		`.*DROP.*`:        "allow default_allow",
	} {
		p := parse(t, "default_verdict: allow\nrules: [{name: r, effect: block, match: {args: {/q: {matches: '"+pattern+"'}}}}]")
		wantSummary(t, pattern, p.Evaluate(call(t, "t", `"args":{"q":"DELETE FROM t\nWHERE x"}`), gate.Facts{}), want)
	}
}

func TestRequiredModeNeedsRecordsForAHighRisk(t *testing.T) {
	p := oneRule(t, "")
	const missing = "block context_evidence_missing"
	empty := gate.Facts{Now: noon, Envelope: envelope(contextspec.Required)}
	wantSummary(t, "claimed", p.Evaluate(call(t, "t", `"context":{"risk_class":"critical","context_evidence_mode":"required"}`), gate.Facts{}), missing)
	wantSummary(t, "empty", p.Evaluate(call(t, "t", ""), empty), missing)
	wantSummary(t, "empty, at a low risk", p.Evaluate(call(t, "t", `"context":{"risk_class":"low"}`), empty), "allow")
	wantSummary(t, "with a record", p.Evaluate(call(t, "t", ""), gate.Facts{Now: noon, Envelope: envelope(contextspec.Required, 0)}), "allow")
}

func TestProductionRefusesARuleForEveryCall(t *testing.T) {
	for rules, accepted := range map[string]bool{
		`{name: r, effect: allow}`:                                                                    false,
		`{name: r, effect: allow, match: {tool_names: []}}`:                                           false,
		`{name: r, effect: allow, match: {tool_patterns: ["*"]}}`:                                     false,
		`{name: r, effect: allow, require_broker_credential: true}`:                                   true,
		`{name: r, effect: allow, match: {tool_names: [a]}}`:                                          true,
		`{name: r, effect: allow, match: {risk_classes: [low]}}`:                                      true,
		`{name: r, effect: allow}, {name: b, effect: block, match: {risk_classes: [high]}}`:           false,
		`{name: r, effect: allow}, {name: b, effect: block, match: {risk_classes: [high, critical]}}`: true,
	} {
		wantEqual(t, rules, parse(t, "rules: ["+rules+"]").CheckProduction(true) == nil, accepted)
	}
}
