package gate_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func Example() {
	policy, _ := gate.ParsePolicy([]byte(`
default_verdict: block
rules:
  - name: workspace
    effect: allow
    endpoint: {path_allowlist: [/work/**]}
`))
	in, _ := intent.Normalize(intent.Request{
		ToolName: "read_file",
		Targets:  []intent.Target{{Kind: intent.KindPath, Value: "/work/../etc/passwd"}},
		Context:  intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow},
	})
	out := policy.Evaluate(in, gate.Facts{Now: time.Now()})
	fmt.Println(out.Verdict, out.MatchedRule())
	for _, f := range out.Findings {
		fmt.Println(f.Check, f.Reason)
	}
	// Output:
	// block workspace
	// rule matched_rule_workspace
	// endpoint endpoint_path_not_allowlisted
	// endpoint endpoint_constraint_violation
}

func TestEvaluate(t *testing.T) {
	const (
		paths   = `endpoint: {path_allowlist: [/work/**, "docs/*"], path_denylist: ["**/.env", /work/secret/**, "/work/*/keys/**"]}`
		domains = `endpoint: {domain_allowlist: ["*.good.test"], egress_classes: [net.http]}`
		freeze  = `freeze_window: {timezone: UTC, environments: [prod], windows: [{start: "2026-01-01T00:00:00", end: "2026-01-02T00:00:00"}]}`
		boxed   = `"context":{"sandbox":{"network_mode":"disabled","env_exposure_mode":"none","filesystem_isolation":"container","user_mode":"default",` +
			`"timeout_seconds":5,"read_only_roots":["/usr","/src"],"evidence_ref":"ref:1","evidence_digest":"` + "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef" + `"}},`
	)
	for _, c := range []struct {
		rule, call string
		verdict    gate.Verdict
		reason     gate.Reason
	}{
		{paths, target("path", "/work/./a//b", "write"), gate.Allow, "matched_rule_r"},
		{paths, target("path", "/work2/a", "read"), gate.Block, "endpoint_path_not_allowlisted"},
		{paths, target("path", `/work/..\etc`, "read"), gate.Block, "endpoint_path_not_allowlisted"},
		{paths, target("path", `/work/a\b/../../out`, "read"), gate.Block, "endpoint_path_not_allowlisted"},
		{paths, target("path", "/work/a/b/.env", "read"), gate.Block, "endpoint_path_denied"},
		{paths, target("path", "/work/a/keys/old/id", "read"), gate.Block, "endpoint_path_denied"},
		{paths, target("path", "docs/keys", "read"), gate.Block, "endpoint_path_denied"},
		{paths, target("path", "/work/a", "delete"), gate.RequireApproval, "destructive_apply_requires_approval"},
		{paths, `"context":{"phase":"plan"},` + target("path", "/work/a", "rm"), gate.DryRun, "plan_phase_non_destructive"},
		{domains, target("url", "https://a.good.test:8443/x", "get"), gate.Allow, "matched_rule_r"},
		{domains, target("url", "https://good.test", "get"), gate.Block, "endpoint_domain_not_allowlisted"},
		{domains, target("url", "https://a.good.test:x", "get"), gate.Block, "endpoint_domain_not_allowlisted"},
		{domains, target("host", "a.good.test:x@bad.test", ""), gate.Block, "endpoint_domain_not_allowlisted"},
		{domains, target("host", "a.good.test", "lookup"), gate.Block, "endpoint_egress_class_not_allowed"},
		{`match: {workspace_prefixes: [/wo]}`, "", gate.Block, "default_block"},
		{`match: {workspace_prefixes: [/work], identities: [ann], risk_classes: [HIGH]}`, "", gate.Allow, "matched_rule_r"},
		{`match: {tool_names: [other], tool_patterns: ["s*d_*l"]}`, "", gate.Allow, "matched_rule_r"},
		{`match: {tool_patterns: ["send", "*_x*"]}`, "", gate.Block, "default_block"},
		{`match: {endpoint_classes: [fs.read]}`, `"targets":[{"kind":"path","value":"/a","operation":"write","endpoint_class":"fs.read"}]`, gate.Block, "default_block"},
		{`dataflow: {enabled: true}`, `"arg_provenance":[{"arg_path":"u","source":"external"}],` + target("url", "https://a.test", ""), gate.RequireApproval, "dataflow_tainted_destination"},
		{freeze, "", gate.Block, "freeze_window_active_block"},
		{freeze, `"context":{"environment":"dev"}`, gate.Allow, "matched_rule_r"},
		{`require_unexpired_agent: true`, `"context":{"agent_identity":{"expires_at":"2026-01-01T00:00:00Z"}}`, gate.Block, "agent_expired"},
		{`require_jit_credential: true`, `"context":{"credential_ref":"r","credential_source":"env","credential_access_type":"static"}`, gate.Block, "credential_not_jit"},
		{`require_context_evidence: true`, `"context":{"context_evidence_mode":"required","context_set_digest":"` + strings.Repeat("a", 64) + `"}`, gate.Block, "context_evidence_missing"},
		{`sandbox: {required_read_only_roots: [/usr]}`, boxed + target("other", "make", "exec"), gate.Allow, "matched_rule_r"},
		{`sandbox: {required_read_only_roots: [/usr, /etc]}`, boxed + target("other", "make", "exec"), gate.Block, "sandbox_read_only_root_missing"},
		{`match: {tool_names: [read]}`, `"script":{"steps":[{"tool_name":"read"}]}`, gate.Block, "default_block"},
		{`require_scenario: {tenant_id: 1, namespace_id: 1, scenario_id: s, spec_hash: ` + strings.Repeat("a", 64) + `}`, "", gate.Block, "scenario_not_complete"},
	} {
		p := parse(t, "default_verdict: block\nrules: [{name: r, effect: allow, "+c.rule+"}]")
		out := p.Evaluate(call(t, "send_mail", c.call), gate.Facts{Now: time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)})
		if out.Verdict != c.verdict || !out.Has(c.reason) {
			t.Errorf("%s on %s:\n got %s %v\nwant %s %s", c.rule, c.call, out.Verdict, out.Reasons(), c.verdict, c.reason)
		}
	}
}

func TestEvaluateFailsClosedOnWhatIsMissing(t *testing.T) {
	open, in := parse(t, "default_verdict: allow"), call(t, "t", `"context":{"agent_identity":{"expires_at":"2001-01-01T00:00:00Z"}}`)
	for name, out := range map[string]gate.Outcome{
		"no policy":             (*gate.Policy)(nil).Evaluate(in, gate.Facts{}),
		"zero policy":           new(gate.Policy).Evaluate(in, gate.Facts{}),
		"no intent":             open.Evaluate(nil, gate.Facts{}),
		"zero intent":           open.Evaluate(new(intent.Normalized), gate.Facts{}),
		"no time for an expiry": parse(t, "rules: [{name: r, effect: allow, require_unexpired_agent: true}]").Evaluate(in, gate.Facts{}),
		"no time for a freeze": parse(t, `rules: [{name: r, effect: allow, freeze_window: {timezone: UTC, windows: [{start: "2026-01-01T00:00:00", end: "2027-01-01T00:00:00"}]}}]`).
			Evaluate(in, gate.Facts{}),
	} {
		if out.Verdict != gate.Block {
			t.Errorf("%s: %s", name, out.Verdict)
		}
	}
}

func TestAFreezeShowsThroughAFailClosedBlock(t *testing.T) {
	p := parse(t, `
fail_closed: {enabled: true}
rules: [{name: r, effect: allow, freeze_window: {timezone: UTC, windows: [{start: "2001-01-01T00:00:00", end: "2999-01-01T00:00:00"}]}}]`)
	out := p.Evaluate(call(t, "", `"script":{"steps":[{"tool_name":"a"}]},`+target("other", "x", "")), gate.Facts{Now: time.Now()})
	if !out.Frozen || !slices.Equal(out.Reasons(), []gate.Reason{"fail_closed_endpoint_class_unknown"}) {
		t.Errorf("%+v", out)
	}
}

func TestATieKeepsEveryRulesNeeds(t *testing.T) {
	p := parse(t, `
rules:
  - {name: later, priority: 1, effect: block, rate_limit: {requests: 1}}
  - {name: ask, effect: require_approval, min_approvals: 2, rate_limit: {requests: 9}, match: {delegation_scopes: [write]}}
  - {name: mild, effect: allow, require_broker_credential: true, rate_limit: {requests: 5}, match: {tool_names: [t], delegation_scopes: [admin, write]}}
  - {name: hourly, effect: allow, rate_limit: {requests: 7, window: hour, scope: tool}}`)
	out := p.Evaluate(call(t, "t", `"delegation":{"requester_identity":"ann","scope_class":"write"}`), gate.Facts{})
	n := out.Needs
	limits := []gate.Limit{{Requests: 5, Window: gate.Minute, Scope: gate.PerToolIdentity}, {Requests: 7, Window: gate.Hour, Scope: gate.PerTool}}
	if out.Verdict != gate.RequireApproval || out.MatchedRule() != "ask,hourly,mild" || !slices.Equal(out.Reasons(), []gate.Reason{"matched_rule_ask"}) ||
		n.Approvals != 2 || !n.Broker || !n.Delegation || !slices.Equal(n.RateLimits, limits) ||
		!reflect.DeepEqual(n.DelegationScopes, [][]string{{"admin", "write"}, {"write"}}) {
		t.Errorf("%+v", out)
	}
}

func TestArgumentOperators(t *testing.T) {
	const holds, fails, unknown = "holds", "fails", "unknown"
	for test, cases := range map[string]map[string][]string{
		`{equals: 9007199254740993}`:                   {holds: {`9007199254740993`, `9007199254740993.0`}, fails: {`9007199254740992`, ``}, unknown: {`"9007199254740993"`, `null`}},
		`{equals: " x"}`:                               {holds: {`" \u0078"`}, fails: {`"x"`}, unknown: {`[" x"]`, `" x", "A": 1`}},
		`{in_set: [EUR, 1, {k: [true]}]}`:              {holds: {`"EUR"`, `1e0`, `{"k": [true]}`}, fails: {`"eur"`, `{}`, ``}, unknown: {`true`}},
		`{not_equals: x}`:                              {holds: {`"y"`}, fails: {`"x"`}, unknown: {``, `1`}},
		`{not_in_set: [1, 2]}`:                         {holds: {`3`}, fails: {`2.0`}, unknown: {``, `"2"`, `1e-99999999999`}},
		`{greater_than: 0, less_than_or_equal: 100}`:   {holds: {`100`, `1e-400`}, fails: {`0`, `100.0000000000000000001`, ``}, unknown: {`"50"`}},
		`{greater_than_or_equal: -1.5, less_than: -1}`: {holds: {`-1.5`}, fails: {`-1`, `-2`}},
		`{matches: "a|b+"}`:                            {holds: {`"bb"`}, fails: {`"ab"`, `"a\n"`, ``}, unknown: {`1`}},
		`{exists: false}`:                              {holds: {``}, fails: {`null`, `0`}, unknown: {`1, "A": 1`}},
		`{only_commands: [git status]}`:                {holds: {`"git status -s"`}, fails: {`"git status; rm x"`, ``}, unknown: {`"git $X"`, `["git", "status"]`}},
		`{any_command: [rm]}`:                          {holds: {`"echo $(/bin/rm x)"`}, fails: {`"ls"`, ``}, unknown: {`"sudo ls"`}},
	} {
		allows := parse(t, "default_verdict: block\nrules: [{name: r, effect: allow, match: {args: {/a: "+test+"}}}]")
		blocks := parse(t, "default_verdict: allow\nrules: [{name: r, effect: block, match: {args: {/a: "+test+"}}}]")
		for want, values := range cases {
			for _, value := range values {
				if value != "" {
					value = `"a": ` + value
				}
				in := call(t, "t", `"args":{`+value+`}`)
				earned, caught := allows.Evaluate(in, gate.Facts{}), blocks.Evaluate(in, gate.Facts{})
				if (earned.Verdict == gate.Allow) != (want == holds) || (caught.Verdict == gate.Allow) != (want == fails) ||
					caught.Has("argument_not_comparable") != (want == unknown) || (earned.MatchedRule() == "r") != (want == holds) {
					t.Errorf("%s on {%s}: want %s, got %v and %v", test, value, want, earned.Reasons(), caught.Reasons())
				}
			}
		}
	}
}

func TestAnUncertainRuleOnlyTightens(t *testing.T) {
	const uncertain = "match: {args: {/n: {less_than: 5}}}"
	in := call(t, "t", `"args":{"n":"1"},`+target("path", "/etc/x", "read"))
	for rules, want := range map[string]string{
		"{name: a, effect: allow}, {name: d, priority: 1, effect: block, " + uncertain + "}":                                         "allow a 0 0",
		"{name: a, priority: 1, effect: block}, {name: d, effect: allow, " + uncertain + "}":                                         "block a 0 0",
		"{name: a, priority: 1, effect: allow}, {name: d, effect: allow, rate_limit: {requests: 1}, " + uncertain + "}":              "allow a 1 0",
		"{name: a, priority: 1, effect: allow}, {name: d, effect: allow, endpoint: {path_denylist: [/etc/**]}, " + uncertain + "}":   "block a,d 0 0",
		"{name: a, priority: 1, effect: require_approval}, {name: d, effect: require_approval, min_approvals: 3, " + uncertain + "}": "require_approval a 0 3",
	} {
		out := parse(t, "rules: ["+rules+"]").Evaluate(in, gate.Facts{})
		if got := fmt.Sprint(out.Verdict, " ", out.MatchedRule(), " ", len(out.Needs.RateLimits), out.Needs.Approvals); got != want {
			t.Errorf("%s: got %s, want %s", rules, got, want)
		}
	}
}

func TestHistoryAndCapabilities(t *testing.T) {
	p := parse(t, `
default_verdict: allow
rules:
  - {name: after, effect: block, match: {tool_patterns: [send_*], after_tools: ["fetch*"]}}
  - {name: network, effect: dry_run, match: {capabilities: [Net]}}`)
	send := call(t, "send_mail", "")
	history, _ := p.Remember(nil, call(t, "fetch_page", ""))
	history, listed := p.Remember(history, call(t, "fetch_other", ""))
	if _, other := p.Remember(history, send); !listed || other || len(history) != 1 || !p.NeedsHistory(send) || p.NeedsHistory(call(t, "read", "")) {
		t.Errorf("history %v", history)
	}
	for i, c := range []struct {
		in    *intent.Normalized
		facts gate.Facts
		want  gate.Verdict
	}{
		{send, gate.Facts{}, gate.Allow},
		{send, gate.Facts{History: history}, gate.Block},
		{send, gate.Facts{Capabilities: []string{"fs", "NET"}}, gate.DryRun},
		{call(t, "", `"script":{"steps":[{"tool_name":"fetch"},{"tool_name":"send_mail"}]}`), gate.Facts{}, gate.Block},
		{call(t, "", `"script":{"steps":[{"tool_name":"send_mail"},{"tool_name":"fetch"}]}`), gate.Facts{}, gate.Allow},
	} {
		if got := p.Evaluate(c.in, c.facts).Verdict; got != c.want {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}
