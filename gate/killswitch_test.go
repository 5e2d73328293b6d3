package gate_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func killSwitchText(entries ...string) []byte {
	const created = `"created_at":"2026-01-01T00:00:00Z"`
	objects := make([]string, len(entries))
	for i, members := range entries {
		objects[i] = "{" + created + "," + members + "}"
	}
	return []byte(`{` + created + `,"updated_at":"2026-01-01T00:00:00Z","entries":[` + strings.Join(objects, ",") + `]}`)
}

func killSwitch(t *testing.T, entries ...string) *gate.KillSwitch {
	t.Helper()
	k, err := gate.ParseKillSwitch(killSwitchText(entries...))
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func TestEachSelectorStopsOneCallAndNotAnother(t *testing.T) {
	p := oneRule(t, "")
	for _, c := range []struct{ selector, stopped, spared, reasons string }{
		{`"agent_id":"a1"`, `"context":{"agent_id":"a1"}`, `"context":{"agent_id":"a2"}`, "agent_id"},
		{`"identity":"ann"`, ``, `"context":{"identity":"bob"}`, "identity"},
		{`"environment":"Prod"`, `"context":{"environment":"PROD"}`, `"context":{"environment":"dev"}`, "environment"},
		{`"workspace_prefixes":["/work/"]`, `"context":{"workspace":"/x/../work/a"}`, `"context":{"workspace":"/workshop"}`, "workspace"},
		{`"tool_name":"T"`, ``, `"tool_name":"other"`, "tool_name"},
		{`"tool_name":"b"`, script("a", "b"), script("a"), "tool_name"},
		{`"tool_name":"t"`, script("a"), `"tool_name":"other",` + script("a"), "tool_name"},
		{`"target_kind":"queue"`, target("queue", "q", ""), target("topic", "q", ""), "target"},
		{`"target_value":"q"`, target("queue", "q", ""), target("queue", "r", ""), "target"},
		{`"target_value":"/a"`, target("path", "/x/../a", "read"), target("path", "/a/b", "read"), "target"},
		{`"path_prefixes":["/a"]`, target("path", `/x\..\a\b`, "read"), target("path", "/ab", "read"), "path"},
		{`"path_prefixes":["/a"]`, target("path", `/x\y/../a`, "read"), target("queue", "/a", ""), "path"},
		{`"identity":"ann","tool_name":"t"`, ``, `"tool_name":"other"`, "identity tool_name"},
	} {
		facts := gate.Facts{Now: noon, KillSwitch: killSwitch(t, `"enabled":true,`+c.selector)}
		want := "block kill_switch_active"
		for _, name := range strings.Fields(c.reasons) {
			want += " kill_switch_" + name + "_active"
		}
		wantSummary(t, c.selector+" on "+c.stopped, p.Evaluate(call(t, "t", c.stopped), facts), want)
		wantSummary(t, c.selector+" on "+c.spared, p.Evaluate(call(t, "t", c.spared), facts), "allow")
	}
}

func TestOnlyStopsInForceCount(t *testing.T) {
	k := killSwitch(t,
		`"entry_id":"off","enabled":false`,
		`"entry_id":"lapsed","enabled":true,"expires_at":"2026-01-01T12:00:00Z"`,
		`"entry_id":"lapsing","enabled":true,"expires_at":"2026-01-01T12:00:01Z"`,
		`"entry_id":"ann","enabled":true,"identity":"ann"`,
	)
	wantEqual(t, "the decision", *k.Check(call(t, "t", ""), noon), gate.KillSwitchDecision{
		Status: gate.KillSwitchActive, EvaluatedAt: noon, MatchedEntryIDs: []string{"ann", "lapsing"},
		ReasonCode:  gate.ReasonKillSwitchIdentityActive,
		ReasonCodes: []gate.Reason{gate.ReasonKillSwitchActive, gate.ReasonKillSwitchIdentityActive},
	})
}

func TestAnUnavailableKillSwitchBlocks(t *testing.T) {
	out := oneRule(t, "").Evaluate(call(t, "t", ""), gate.Facts{KillSwitch: gate.UnavailableKillSwitch()})
	wantSummary(t, "the outcome", out, "block kill_switch_state_unavailable")
	wantEqual(t, "the status", out.KillSwitch.Status, gate.KillSwitchUnavailable)
}

func TestBadKillSwitchesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		`{"schema_id":"other"}`:                        "schema_id",
		`{"entries":[]}`:                               "created_at and updated_at are required",
		string(killSwitchText(`"enabled":true`)):       "needs an entry_id or a selector",
		string(killSwitchText(`"target_kind":"file"`)): "/entries/0",
	} {
		_, err := gate.ParseKillSwitch([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
