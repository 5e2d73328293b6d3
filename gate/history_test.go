package gate_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
)

const historyPolicy = `
default_verdict: block
rules:
- {name: backup, effect: allow, match: {tool_names: [backup]}}
- {name: later, effect: allow, match: {tool_names: [migrate], after_tools: ["back*", snapshot]}}
- {name: pay, priority: 2, effect: allow, match: {tool_names: [pay]}}
- {name: once, priority: 1, effect: block, match: {tool_names: [pay], after_tools: [pay]}}
- {name: mail, effect: allow, match: {tool_names: [mail]}}
- {name: wide, effect: require_approval, match: {tool_names: [mail], after_tools: [pay], args: {/count: {greater_than: 1}}}}
`

func TestAfterTools(t *testing.T) {
	const migrateThenPay = `"script": {"steps": [{"tool_name": "migrate"}, {"tool_name": "pay"}]}`
	p := parse(t, historyPolicy)
	for _, c := range []struct {
		name, tool, extra  string
		history, unsettled string
		verdict            gate.Verdict
		reasons            string
		told               bool // a message says that the earlier tool is not known to have succeeded
	}{
		{"nothing ran", "migrate", "", "", "", gate.Block, "default_block", false},
		{"another tool is unsettled", "migrate", "", "", "pay", gate.Block, "default_block", false},
		{"success unlocks", "migrate", "", "BackUp", "", gate.Allow, "matched_rule_later", false},
		{"an unknown does not", "migrate", "", "", "backup", gate.Block, "default_block", true},
		{"one success is enough", "migrate", "", "snapshot", "backup", gate.Allow, "matched_rule_later", false},
		{"the first payment", "pay", "", "", "", gate.Allow, "matched_rule_pay", false},
		{"success locks", "pay", "", "pay", "", gate.Block, "matched_rule_once", false},
		{"so does an unknown", "pay", "", "", "PAY", gate.Block, "history_unsettled matched_rule_once", true},
		{"false arguments decide", "mail", `"args": {"count": 1}`, "", "pay", gate.Allow, "matched_rule_mail", false},
		{"true ones do not", "mail", `"args": {"count": 2}`, "", "pay", gate.RequireApproval, "history_unsettled matched_rule_wide", true},
		{"two unknowns", "mail", `"args": {"count": "2"}`, "", "pay", gate.RequireApproval, "argument_not_comparable history_unsettled matched_rule_wide", true},
		{"a step is not unlocked", "", migrateThenPay, "", "backup", gate.Block, "default_block matched_rule_pay", true},
		{"a step is locked", "", migrateThenPay, "backup", "pay", gate.Block, "history_unsettled matched_rule_later matched_rule_once", true},
		{"an earlier step counts", "", `"script": {"steps": [{"tool_name": "backup"}, {"tool_name": "migrate"}]}`, "", "", gate.Allow, "matched_rule_backup matched_rule_later", false},
		{"a later step does not", "", `"script": {"steps": [{"tool_name": "migrate"}, {"tool_name": "backup"}]}`, "", "", gate.Block, "default_block matched_rule_backup", false},
		{"nor does the step itself", "", `"script": {"steps": [{"tool_name": "backup"}, {"tool_name": "pay"}]}`, "", "", gate.Allow, "matched_rule_backup matched_rule_pay", false},
	} {
		facts := gate.Facts{History: strings.Fields(c.history), Unsettled: strings.Fields(c.unsettled)}
		out := p.Evaluate(call(t, c.tool, c.extra), facts)
		reasons := tidy.Join(out.Reasons(), " ")
		told := slices.ContainsFunc(out.Findings, func(f gate.Finding) bool { return strings.Contains(f.Detail, "not known to have succeeded") })
		if out.Verdict != c.verdict || reasons != c.reasons || told != c.told {
			t.Errorf("%s: got %s (%s), told %t; want %s (%s), told %t", c.name, out.Verdict, reasons, told, c.verdict, c.reasons, c.told)
		}
	}
}

func TestNeedsHistory(t *testing.T) {
	p := parse(t, historyPolicy+`- {name: sends, effect: block, match: {tool_patterns: ["send_*"], after_tools: [pay]}}`)
	for tool, want := range map[string]bool{"migrate": true, "send_sms": true, "backup": false, "other": false} {
		if got := p.NeedsHistory(call(t, tool, "")); got != want {
			t.Errorf("%s: got %t", tool, got)
		}
	}
	if !p.NeedsHistory(call(t, "migrate", `"script": {"steps": [{"tool_name": "backup"}]}`)) {
		t.Error("the tool that carries a script was left out")
	}
	if parse(t, "default_verdict: allow").NeedsHistory(call(t, "migrate", "")) {
		t.Error("a policy with no after_tools needs history")
	}
}

func TestRememberKeepsOneNameForEachEntry(t *testing.T) {
	p := parse(t, historyPolicy)
	var history []string
	for _, c := range []struct {
		tool, want string
		listed     bool
	}{
		{"mail", "", false},
		{"backup", "backup", true},
		{"backfill", "backup", true},
		{"pay", "backup pay", true},
	} {
		var listed bool
		history, listed = p.Remember(history, call(t, c.tool, ""))
		if got := strings.Join(history, " "); got != c.want || listed != c.listed {
			t.Errorf("after %s: got %q, %t; want %q, %t", c.tool, got, listed, c.want, c.listed)
		}
	}
}

func TestAnUnsettledToolIsNamedOnlyWhereItsSuccessWouldHelp(t *testing.T) {
	for priority, want := range map[string]bool{"0": true, "1": false} {
		p := parse(t, `
rules:
- {name: never, priority: 1, effect: block}
- {name: later, priority: `+priority+`, effect: allow, match: {after_tools: [backup]}}`)
		out := p.Evaluate(call(t, "migrate", ""), gate.Facts{Unsettled: []string{"backup"}})
		wantSummary(t, "priority "+priority, out, "block")
		wantEqual(t, "priority "+priority, strings.Contains(out.Findings[0].Detail, "backup"), want)
	}
}
