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
	const inW = `"context":{"workspace":"/w"},`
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
		{`"identity":"ANN"`, ``, `"context":{"identity":"anna"}`, "identity"},
		{`"agent_id":"Bot-*"`, `"context":{"agent_id":"bot-7"}`, `"context":{"agent_id":"robot-7"}`, "agent_id"},
		{`"environment":"prod*"`, ``, `"context":{"environment":"dev"}`, "environment"},
		{`"tool_name":"send_*"`, script("a", "send_mail"), script("resend_mail"), "tool_name"},
		{`"tool_name":"{a,b}"`, script("b"), script("c"), "tool_name"},
		{`"target_value":"Pay-*"`, target("queue", "pay-eu", ""), target("queue", "mail", ""), "target"},
		{`"target_value":"a.test"`, target("url", "https://a.test/x", ""), target("url", "https://b.test/a.test", ""), "target"},
		{`"path_prefixes":["/srv/*/data/**"]`, target("path", "/srv/x/data/y/z", "read"), target("path", "/srv/x/database", "read"), "path"},
		{`"path_prefixes":["/"]`, target("path", "/a", "read"), target("queue", "q", ""), "path"},
		{`"path_prefixes":["*.pem"]`, target("path", "/a/b/k.pem", "read"), target("path", "/a/b/k.txt", "read"), "path"},
		{`"path_prefixes":["~/.ssh"]`, target("path", "/home/ann/.ssh/id", "read"), target("path", "/home/ann/ssh", "read"), "path"},
		{`"path_prefixes":["."]`, inW + target("path", "/w/a", "read"), inW + target("path", "/other/a", "read"), "path"},
		{`"path_prefixes":["./data"]`, inW + target("path", "/w/data/a", "read"), inW + target("path", "/data/a", "read"), "path"},
		{`"path_prefixes":["/w/data"]`, inW + target("path", "data/a", "read"), inW + target("path", "src/a", "read"), "path"},
		{`"path_prefixes":["."]`, `"context":{"workspace":"."},` + target("path", "a/b", "read"), target("queue", "q", ""), "path"},
		{`"path_prefixes":["./**"]`, inW + target("path", "/w/a/b", "read"), inW + target("path", "/other/a", "read"), "path"},
		{`"path_prefixes":["data/*"]`, `"context":{"workspace":"/"},` + target("path", "/data/a", "read"), inW + target("path", "/data/a", "read"), "path"},
		{`"path_prefixes":["$PWD/data"]`, target("path", "/w/data/a", "read"), target("path", "/w/src/a", "read"), "path"},
		{`"tool_name":"a, b*"`, script("bc"), script("c"), "tool_name"},
		{`"tool_name":"a|send_.*"`, script("send_mail"), script("sender"), "tool_name"},
		{`"target_value":"https://a.test/"`, target("url", "https://a.test/x", ""), target("url", "https://a.test.b.test/", ""), "target"},
		{`"target_value":"https://a.test/x"`, target("url", "https://a.test/x", ""), target("url", "https://a.test/y", ""), "target"},
		{`"workspace_prefixes":["/w/**"]`, `"context":{"workspace":"/w"}`, `"context":{"workspace":"/www"}`, "workspace"},
		{`"workspace_prefixes":["."],"identity":"ann"`, ``, `"context":{"identity":"bob"}`, "identity workspace"},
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

func TestAnUnknownKeyIsAnErrorOnlyInPlaceOfAKnownOne(t *testing.T) {
	const lapsed, lapsing = `"expires_at":"2026-01-01T12:00:00Z",`, `"expires_at":"2026-01-01T12:00:01Z",`
	for entry, want := range map[string]string{
		`"identity":"ann","enable":true`:                 `"enable"`,
		`"enabled":true,"user":"ann"`:                    `"user"`,
		`"enabled":true,"identity":" ","user":"ann"`:     `"user"`,
		lapsing + `"enabled":true,"user":"ann"`:          `"user"`,
		lapsed + `"enabled":true,"user":"ann"`:           "",
		lapsed + `"enable":true`:                         "",
		`"enabled":false,"user":"ann"`:                   "",
		`"enabled":true,"identity":"bob","ticket":"T-1"`: "",
	} {
		k, err := gate.ParseKillSwitch(killSwitchText(`"entry_id":"e",` + entry))
		if err == nil {
			err = k.Validate(noon)
			blocks := k.Check(call(t, "t", ""), noon).Status != gate.KillSwitchInactive
			wantEqual(t, entry+" blocks", blocks, want != "")
		}
		if (err != nil) != (want != "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entry, err, want)
		}
	}
}
