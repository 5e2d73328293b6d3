package proxy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const deniesTheVault = `
default_verdict: block
tools: {read: {targets: [{arg: /path, kind: path, operation: read}]}}
rules: [{name: reads, effect: allow, match: {tool_names: [read]}, endpoint: {path_denylist: [vault/**]}}]`

func readResource(uri string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":7,"method":"resources/read","params":{"uri":%q}}`, uri)
}

func TestEverySpellingOfADeniedResourceIsRefused(t *testing.T) {
	w := relay(t, newGuard(t, deniesTheVault, toolgate.Options{Workspace: "/my work"}), proxy.Options{})
	for _, uri := range []string{
		"file:///my work/vault/k", "file:///my%20work/%76ault%2Fk", "FILE:/my%20work/vault/k", "file://localhost/my%20work/vault/k",
		"file://vault/k", "file:vault/k", "file:///my%20work/a/%2e%2e/vault/100%", "file:///my%20work/vault?x#y", "file:///a#/../my work/vault/k",
		" fi\tle:///my%20work/va\nult/k", `file:\\\my work\vault\k`, "/my work/vault/k", "file:////my%20work/vault/k",
	} {
		w.client.say(readResource(uri))
		w.client.hear(`"id":7,"error"`, "endpoint_path_denied")
	}
	w.client.say(`{"jsonrpc":"2.0","id":7,"method":"resources/subscribe","params":{"uri":"file://vault/k"}}`)
	w.client.hear("endpoint_path_denied")
	w.client.say(`{"jsonrpc":"2.0","id":7,"method":"resources/read","params":{"uri":"db://a","URI":"file://vault/k"}}`)
	w.client.hear("ambiguous")
	for _, uri := range []string{"file:///my%20work/notes", "file:///my%20work/vaults", "https://vault/k", "file://", ""} {
		w.client.tell(w.server, readResource(uri))
	}
	w.quiet()
}

func TestOnlyARefusedResourceIsRecorded(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		key, _ := testkit.Key(1)
		dir := t.TempDir()
		guard := newGuard(t, deniesTheVault, toolgate.Options{Workspace: "/work", Signer: key, Dir: dir, NoSync: true, RawCapture: true, Shadow: shadow})
		w := relay(t, guard, proxy.Options{})
		w.client.tell(w.server, readResource("file:///work/notes"))
		w.client.say(readResource("file:///work/vault/k"))
		if shadow {
			w.server.hear("vault")
		} else {
			w.client.hear("endpoint_path_denied")
		}
		calls := recordedCalls(t, guard, dir)
		if len(calls) != 1 || calls[0].Trace.ToolName != "resources/read" {
			t.Fatalf("the evidence holds %+v", calls)
		}
		each := func(yield func(*session.Call, error) bool) { yield(calls[0], nil) }
		for policy, want := range map[string]int{deniesTheVault: 0, "default_verdict: block": 1} {
			if got := must(toolgate.Replay(t.Context(), must(gate.ParsePolicy([]byte(policy))), each)); got.Total != 1 || got.ChangedCount != want {
				t.Errorf("a replay under %s gives %+v", policy, got)
			}
		}
	}
}

func TestARelativePathIsHeldToTheDenylistsFromTheServersFolder(t *testing.T) {
	parent := must(filepath.EvalSymlinks(t.TempDir()))
	t.Chdir(parent)
	check(t, os.MkdirAll("project/vault", 0o700))
	w := relay(t, newGuard(t, deniesTheVault, toolgate.Options{Workspace: "project", SharedFileSystem: true}), proxy.Options{})
	w.refused("read", `{"path":"vault/k"}`, "endpoint_path_denied")
	w.refused("read", `{"path":"project/vault/k"}`, "endpoint_path_denied")
	w.client.say(readResource("file://project/vault/k"))
	w.client.hear("endpoint_path_denied")
	w.roundTrip("read", `{"path":"project/notes"}`)
	if os.Symlink("project/vault", "link") == nil {
		w.refused("read", `{"path":"link/k"}`, "endpoint_path_denied")
		w.client.say(readResource("file://" + filepath.ToSlash(parent) + "/link/k"))
		w.client.hear("endpoint_path_denied")
	}
}

func TestARelativePathIsHeldToTheStopsFromTheServersFolder(t *testing.T) {
	parent := must(filepath.EvalSymlinks(t.TempDir()))
	t.Chdir(parent)
	const policy = "{default_verdict: allow, tools: {read: {targets: [{arg: /path, kind: path, operation: read}]}}}"
	for _, stop := range []gate.Stop{{PathPrefixes: []string{"vault"}}, {TargetValue: filepath.Join(parent, "project", "vault", "k")}} {
		stop.Enabled = true
		state := store.NewMemory(store.Options{})
		must(toolgate.AddStop(t.Context(), state, stop))
		opts := toolgate.Options{Workspace: "project", SharedFileSystem: true, KillSwitch: toolgate.KillSwitchInStore(state, 0)}
		w := relay(t, newGuard(t, policy, opts), proxy.Options{})
		w.refused("read", `{"path":"project/vault/k"}`, "kill_switch_active")
		w.client.say(readResource("file://project/vault/k"))
		w.client.hear("kill_switch_active")
		w.roundTrip("read", `{"path":"project/notes"}`)
	}
}

func TestANamedSessionRemembersEveryTool(t *testing.T) {
	const noMailAfterTheWeb = "{default_verdict: allow, rules: [{name: r, effect: block, match: {after_tools: [fetch]}}]}"
	shared := toolgate.Options{Store: store.NewMemory(store.Options{})}
	web := relay(t, newGuard(t, allowAll, shared), proxy.Options{Session: "s"})
	mail := relay(t, newGuard(t, noMailAfterTheWeb, shared), proxy.Options{Session: "s"})
	other := relay(t, newGuard(t, noMailAfterTheWeb, shared), proxy.Options{Session: "t"})
	web.roundTrip("search", `{}`)
	web.roundTrip("search", `{}`)
	mail.roundTrip("send", `{}`)
	web.roundTrip("Fetch", `{}`)
	mail.refused("send", `{}`, "matched_rule_r")
	other.roundTrip("send", `{}`)
}

func TestAnUnnamedProxyWarnsOfRulesForServers(t *testing.T) {
	w := simple(t, "{default_verdict: allow, rules: [{name: r, effect: block, match: {servers: [mail]}}]}")
	w.roundTrip("send", `{}`)
	contains(t, w.log.String(), "has been given no name")
}

func TestAClientIsToldWhenHiddenToolsMayBeBack(t *testing.T) {
	guard := newGuard(t, "{default_verdict: block, mcp: {hide_blocked: true}}", toolgate.Options{})
	w := relay(t, guard, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))})
	contains(t, w.relist(honest), `{"tools":[]}`)
	check(t, guard.SetPolicy(must(gate.ParsePolicy([]byte(allowAll)))))
	w.client.tell(w.server, call(2, "read", `{}`))
	w.client.hear("notifications/tools/list_changed")
}
