package gate_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func TestEachMatchKeyFitsOneCallAndNotAnother(t *testing.T) {
	one := func(members string) string { return `"targets":[{"kind":"path","value":"/a",` + members + `}]` }
	skill := func(source, publisher string) string {
		return `"skill_provenance":{"skill_name":"s","source":"` + source + `","publisher":"` + publisher + `"}`
	}
	claims := func(key, value string) string {
		return `"context":{"auth_context":{"wrkr.` + key + `":"` + value + `"}}`
	}
	const (
		direct  = `"delegation":{"requester_identity":"ann","scope_class":"read"}`
		chained = `"delegation":{"requester_identity":"ann","chain":[{"delegator_identity":"lead","delegate_identity":"bob","scope_class":"write"},` +
			`{"delegator_identity":"bob","delegate_identity":"ann"}]}`
	)
	for _, c := range []struct{ match, fits, misses string }{
		{`tool_name: T`, ``, `"tool_name":"other"`},
		{`identities: [ann]`, ``, `"context":{"identity":"Ann"}`},
		{`risk_classes: [high]`, ``, `"context":{"risk_class":"low"}`},
		{`workspace_prefixes: [/work]`, `"context":{"workspace":"/work/a"}`, `"context":{"workspace":"/work/../etc"}`},
		{`provenance_sources: [User]`, `"arg_provenance":[{"arg_path":"a","source":"user"}]`, `"arg_provenance":[{"arg_path":"a","source":"external"}]`},
		{`skill_publishers: [acme]`, skill("git", "ACME"), skill("git", "other")},
		{`skill_sources: [git]`, skill("git", "acme"), skill("web", "acme")},
		{`skill_sources: [git]`, skill("git", "acme"), ``},
		{`target_kinds: [url]`, target("url", "https://a.test", ""), target("host", "a.test", "")},
		{`target_values: [orders]`, target("table", "orders", ""), target("table", "users", "")},
		{`target_values: [/a]`, target("path", "/a", "read"), target("path", "/a/b", "read")},
		{`destination_kinds: [queue]`, target("queue", "q", ""), target("topic", "q", "")},
		{`destination_values: [q]`, target("queue", "q", ""), target("queue", "r", "")},
		{`destination_operations: [Read]`, target("path", "/a", "read"), target("path", "/a", "list")},
		{`endpoint_class: [fs.write]`, target("path", "/a", "write"), target("path", "/a", "read")},
		{`data_classes: [public]`, one(`"sensitivity":"public"`), one(`"sensitivity":"secret"`)},
		{`discovery_method: [mcp]`, one(`"discovery_method":"mcp"`), one(`"operation":"read"`)},
		{`tool_annotations: {readOnlyHint: true}`, one(`"read_only_hint":true`), one(`"idempotent_hint":true`)},
		{`tool_annotations: {destructiveHint: false}`, one(`"read_only_hint":true`), one(`"destructive_hint":true`)},
		{`tool_annotations: {idempotentHint: true}`, one(`"idempotent_hint":true`), one(`"open_world_hint":true`)},
		{`tool_annotations: {openWorldHint: true}`, one(`"open_world_hint":true`), one(`"read_only_hint":true`)},
		{`context_tool_names: [a]`, claims("tool_name", "A"), claims("tool_name", "b")},
		{`context_data_classes: [a]`, claims("data_class", "a"), claims("tool_name", "a")},
		{`context_endpoint_classes: [a]`, claims("endpoint_class", "a"), claims("data_class", "a")},
		{`context_autonomy_levels: [a]`, claims("autonomy_level", "a"), claims("endpoint_class", "a")},
		{`require_delegation: true`, direct, ``},
		{`allowed_delegator_identities: [lead]`, chained, direct},
		{`allowed_delegate_identities: [bob]`, chained, direct},
		{`allowed_delegate_identities: [ann]`, direct, `"delegation":{"requester_identity":"bob"}`},
		{`delegation_scopes: [write]`, chained, direct},
		{`delegation_scopes: [read]`, direct, chained},
		{`max_delegation_depth: 0`, direct, chained},
	} {
		p := oneRule(t, "match: {"+c.match+"}")
		wantSummary(t, c.match+" on "+c.fits, p.Evaluate(call(t, "t", c.fits), gate.Facts{}), "allow")
		wantSummary(t, c.match+" on "+c.misses, p.Evaluate(call(t, "t", c.misses), gate.Facts{}), "block default_block")
	}
}

func TestTheLowestPriorityWinsAmongNamedAndGeneralRules(t *testing.T) {
	p := parse(t, `
rules:
- {name: late, priority: 3, effect: block}
- {name: named, priority: 2, effect: dry_run, match: {tool_names: [a, b]}}
- {name: early, priority: 1, effect: allow, match: {identities: [bob]}}
- {name: first, priority: 0, effect: require_approval, match: {tool_names: [b]}}`)
	const bob = `"context":{"identity":"bob"}`
	for _, c := range []struct{ tool, extra, want string }{
		{"a", "", "named"}, {"a", bob, "early"}, {"b", bob, "first"}, {"c", "", "late"},
	} {
		wantEqual(t, c.tool+" "+c.extra, p.Evaluate(call(t, c.tool, c.extra), gate.Facts{}).MatchedRule(), c.want)
	}
}

func TestTheDefinitionsHintsOutrankTheTargets(t *testing.T) {
	p := oneRule(t, `match: {tool_annotations: {readOnlyHint: true, destructiveHint: false, idempotentHint: true, openWorldHint: false}}`)
	in := call(t, "t", `"targets":[{"kind":"path","value":"/a","read_only_hint":true,"idempotent_hint":true}]`)
	for hints, want := range map[gate.Hints]gate.Verdict{
		{ReadOnly: true, Idempotent: true}:                    gate.Allow,
		{Idempotent: true}:                                    gate.Block,
		{ReadOnly: true}:                                      gate.Block,
		{ReadOnly: true, Idempotent: true, Destructive: true}: gate.Block,
		{ReadOnly: true, Idempotent: true, OpenWorld: true}:   gate.Block,
	} {
		if got := p.Evaluate(in, gate.Facts{Hints: &hints}).Verdict; got != want {
			t.Errorf("%+v: got %s, want %s", hints, got, want)
		}
	}
	wantEqual(t, "a policy with hints uses them", p.UsesHints(), true)
	wantEqual(t, "another does not", oneRule(t, `match: {data_classes: [a]}`).UsesHints(), false)
}

func TestTheInventoryOutranksAnIntentsClaims(t *testing.T) {
	p := oneRule(t, `match: {context_data_classes: [public]}`)
	facts := gate.Facts{Inventory: gate.NewInventory("inv.json",
		intent.Wrkr{ToolName: "Docs", DataClass: "PUBLIC"}, intent.Wrkr{ToolName: "payroll", DataClass: "secret"})}
	const claim = `"context":{"auth_context":{"wrkr.data_class":"public"}}`

	listed := p.Evaluate(call(t, "docs", ""), facts)
	wantSummary(t, "listed as public", listed, "allow")
	wantEqual(t, "the source", listed.ContextSource, "inv.json")
	wantSummary(t, "listed as secret", p.Evaluate(call(t, "payroll", claim), facts), "block default_block")
	unlisted := p.Evaluate(call(t, "other", claim), facts)
	wantSummary(t, "not listed", unlisted, "block default_block")
	wantEqual(t, "no source", unlisted.ContextSource, "")

	bound, err := p.Bind(call(t, "payroll", claim), facts)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "the recorded class", bound.Wrkr().DataClass, "secret")
}

func TestLoadInventory(t *testing.T) {
	const entries = `[{"tool_name": "t", "data_class": "secret"}, {"tool_name": "T", "data_class": "public"}]`
	p := oneRule(t, `match: {context_data_classes: [public]}`)
	for text, valid := range map[string]bool{
		entries: true, "\ufeff " + entries: true, `{"items": ` + entries + `}`: true,
		`{"tools": []}`: false, `[{"tool_name": 1}]`: false,
	} {
		path := filepath.Join(t.TempDir(), "inventory.json")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		inventory, err := gate.LoadInventory(path)
		if (err == nil) != valid {
			t.Errorf("%s: got %v", text, err)
		}
		if err == nil {
			wantSummary(t, text, p.Evaluate(call(t, "t", ""), gate.Facts{Inventory: inventory}), "allow")
		}
	}
}
