package gate_test

import (
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
)

func TestTheTightestLimitOfEachCounterIsKept(t *testing.T) {
	out := parse(t, `
rules:
- {name: a, effect: allow, rate_limit: {requests: 9, window: hour}, destructive_budget: {requests: 2, scope: identity}}
- {name: b, effect: allow, rate_limit: {requests: 3, window: HOUR}, destructive_budget: {requests: 4, scope: identity}}
- {name: c, effect: allow, rate_limit: {requests: 3}}
- {name: d, effect: allow, rate_limit: {requests: 1, scope: tool}}`).Evaluate(call(t, "t", ""), gate.Facts{})
	wantEqual(t, "the rate limits", out.Needs.RateLimits, []gate.Limit{
		{Requests: 1, Window: gate.Minute, Scope: gate.PerTool},
		{Requests: 3, Window: gate.Minute, Scope: gate.PerToolIdentity},
		{Requests: 3, Window: gate.Hour, Scope: gate.PerToolIdentity},
	})
	wantEqual(t, "the budgets", out.Needs.Budgets, []gate.Limit{{Requests: 2, Window: gate.Minute, Scope: gate.PerIdentity}})
	wantEqual(t, "the windows", []time.Duration{gate.Minute.Duration(), gate.Hour.Duration()}, []time.Duration{time.Minute, time.Hour})
}

func TestABlockedCallOwesOnlyTheRulesThatBlockedIt(t *testing.T) {
	out := parse(t, `
rules:
- {name: a, effect: allow, rate_limit: {requests: 1}, require_broker_credential: true}
- {name: b, effect: block, rate_limit: {requests: 5}, match: {delegation_scopes: [write]}}`).
		Evaluate(call(t, "t", `"delegation":{"requester_identity":"ann","scope_class":"write"}`), gate.Facts{})
	wantEqual(t, "the limits", out.Needs.RateLimits, []gate.Limit{{Requests: 5, Window: gate.Minute, Scope: gate.PerToolIdentity}})
	wantEqual(t, "a broker", out.Needs.Broker, false)
	wantEqual(t, "tokens", out.Needs.Delegation, false)
	wantEqual(t, "the rules", out.MatchedRule(), "a,b")
}

func TestTheBrokersReferenceComesFromTheFirstStepWithOne(t *testing.T) {
	needs := parse(t, `
default_verdict: allow
rules:
- {name: a, effect: allow, match: {tool_names: [b]}, broker_reference: db, broker_scopes: [Write]}
- {name: b, effect: allow, match: {tool_names: [b]}, broker_reference: cache, require_broker_credential: true}
- {name: c, effect: allow, match: {tool_names: [c]}, broker_reference: mail, broker_scopes: [send, write]}`).
		Evaluate(call(t, "", script("a", "b", "c")), gate.Facts{}).Needs
	wantEqual(t, "a broker", needs.Broker, true)
	wantEqual(t, "the reference", needs.BrokerReference, "cache,db")
	wantEqual(t, "the scopes", needs.BrokerScopes, []string{"send", "write"})
}

func TestNoSpellingEscapesARulesNeeds(t *testing.T) {
	p := parse(t, `
default_verdict: require_approval
rules:
- {name: limited, effect: allow, match: {target_values: [/a]}, rate_limit: {requests: 1}}
- {name: two, effect: require_approval, min_approvals: 2, match: {target_values: [/b]}}
- {name: frozen, effect: allow, match: {target_values: [/c]},
   freeze_window: {timezone: UTC, effect: require_approval, windows: [{start: "2026-01-01T00:00:00", end: "2026-01-02T00:00:00"}]}}`)
	judge := func(path string) gate.Outcome {
		out := p.Evaluate(call(t, "t", target("path", path, "read")), gate.Facts{Now: noon})
		wantSummary(t, path, out, "require_approval default_require_approval")
		return out
	}
	wantEqual(t, "the limits", judge("/x/../a").Needs.RateLimits, []gate.Limit{{Requests: 1, Window: gate.Minute, Scope: gate.PerToolIdentity}})
	wantEqual(t, "the approvals", judge("/x/../b").Needs.Approvals, 2)
	wantEqual(t, "the freeze", judge("/x/../c").Frozen, true)
}

func TestApprovalOfADryRunEarnsOnlyADryRun(t *testing.T) {
	in := call(t, "t", target("path", "/a", "delete"))
	for effect, want := range map[string]bool{"dry_run": true, "allow": false} {
		out := parse(t, "rules: [{name: r, effect: "+effect+"}]").Evaluate(in, gate.Facts{})
		wantSummary(t, effect, out, "require_approval destructive_apply_requires_approval")
		wantEqual(t, effect, out.Needs, gate.Needs{Approvals: 1, DryRun: want})
	}
}
