package gate_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
)

func TestARuleForSomeServers(t *testing.T) {
	p := oneRule(t, "match: {servers: [GitHub, files]}")
	for server, want := range map[string]gate.Verdict{"github": gate.Allow, "FILES": gate.Allow, "mail": gate.Block, "": gate.Block} {
		wantEqual(t, server, p.Evaluate(call(t, "read", ""), gate.Facts{Server: server}).Verdict, want)
	}
	wantEqual(t, "names servers", p.NamesServers(), true)
	wantEqual(t, "names none", oneRule(t, "priority: 1").NamesServers(), false)
}

func TestTheKeysForMCPEnterTheDigestOnlyWhenUsed(t *testing.T) {
	plain := parse(t, "rules: [{name: r, effect: allow, endpoint: {path_denylist: [/a]}}]").Digest()
	unused := "{mcp: {hide_blocked: false, labels: {a: []}}, rules: [{name: r, effect: allow, match: {servers: []}, endpoint: {path_denylist: [/a], ignore_case: false}}]}"
	wantEqual(t, "unused", parse(t, unused).Digest(), plain)
	for from, to := range map[string]string{"hide_blocked: false": "hide_blocked: true", "a: []": "A: [Web]", "servers: []": "servers: [A]", "case: false": "case: true"} {
		text := strings.Replace(unused, from, to, 1)
		if parse(t, text).Digest() == plain {
			t.Errorf("%s leaves the digest as it was", to)
		}
		formatted, err := gate.ParseOptions{}.Format([]byte(text))
		if err != nil || parse(t, string(formatted)).Digest() != parse(t, text).Digest() {
			t.Errorf("%s is formatted as %s (%v)", to, formatted, err)
		}
	}
	if _, err := gate.ParsePolicy([]byte("mcp: {labels: {a: [x], A: [y]}}")); err == nil {
		t.Error("a server was given labels twice")
	}
}

func TestLintKnowsServers(t *testing.T) {
	const block = "{name: b, effect: block, priority: 1, match: {tool_names: [x], servers: [a]}}"
	for text, want := range map[string][]gate.LintCode{
		"rules: [" + block + ", {name: a, effect: allow, match: {servers: [a, b]}}]":             {"policy.rule_shadowed"},
		"rules: [" + block + ", {name: a, effect: allow, match: {servers: [b]}}]":                nil,
		"rules: [{name: b, effect: block, match: {servers: ['git*']}}]":                          {"policy.literal_wildcard"},
		"{mcp: {labels: {a: [web]}}, rules: [{name: b, effect: block, match: {labels: [web]}}]}": nil,
	} {
		_, lints, err := gate.ParseOptions{}.Lint([]byte(text))
		var codes []gate.LintCode
		for _, lint := range lints {
			codes = append(codes, lint.Code)
		}
		if err != nil || !slices.Equal(codes, want) {
			t.Errorf("%s: %v (%v), want %v", text, codes, err, want)
		}
	}
}

func TestAServerGivesItsLabelsToEveryCall(t *testing.T) {
	p := parse(t, "{mcp: {labels: {Web: [Untrusted]}}, tools: {login: {labels: [private]}}}")
	wantEqual(t, "with a tool's", condition.AdditionsOf(p, call(t, "login", ""), "WEB").Labels, []string{"private", "untrusted"})
	wantEqual(t, "on another server", len(condition.AdditionsOf(p, call(t, "get", ""), "files").Labels), 0)
}

func TestWhichToolsAreAlwaysBlocked(t *testing.T) {
	tool := gate.ListedTool{Name: "Push", Server: "git", Identity: "ann"}
	for rules, want := range map[string]bool{
		"": true,
		"{name: a, effect: allow, match: {tool_names: [pull]}}":                                                true,
		"{name: a, effect: allow, match: {servers: [mail]}}":                                                   true,
		"{name: a, effect: allow, match: {identities: [bob]}}":                                                 true,
		"{name: a, effect: allow, match: {risk_classes: [low]}}":                                               true,
		"{name: a, effect: allow, match: {endpoint_classes: [fs.read]}}":                                       true,
		"{name: a, effect: allow, match: {tool_annotations: {readOnlyHint: true}}}":                            true,
		"{name: a, effect: allow}, {name: b, effect: block, match: {tool_patterns: ['p*'], servers: [git]}}":   true,
		"{name: a, effect: allow}, {name: b, effect: block, match: {tool_annotations: {readOnlyHint: false}}}": true,
		"{name: a, effect: allow, priority: 1}, {name: b, effect: block, match: {identities: [ann]}}":          true,
		"{name: a, effect: require_approval}":                                                                  false,
		"{name: a, effect: allow, match: {args: {/force: {equals: false}}}}":                                   false,
		"{name: a, effect: allow, match: {after_tools: [test]}}, {name: b, effect: block, priority: 1}":        false,
		"{name: a, effect: allow}, {name: b, effect: block, match: {labels: [web]}}":                           false,
		"{name: a, effect: allow}, {name: b, effect: block, match: {args: {/force: {equals: true}}}}":          false,
	} {
		wantEqual(t, rules, parse(t, "{default_verdict: block, rules: ["+rules+"]}").AlwaysBlocks(tool), want)
	}
	wantEqual(t, "by default", parse(t, "rules: []").AlwaysBlocks(tool), false)
	forBob := oneRule(t, "match: {identities: [bob], risk_classes: [low]}")
	wantEqual(t, "with little known", forBob.AlwaysBlocks(gate.ListedTool{Name: "push", HostAdds: true}), false)
	wantEqual(t, "hides", parse(t, "mcp: {hide_blocked: true}").HidesBlocked(), true)
	wantEqual(t, "hides not", forBob.HidesBlocked(), false)
}

func TestAResourceIsHeldToTheDenylistsAlone(t *testing.T) {
	p := parse(t, `
default_verdict: block
rules:
  - name: files
    effect: require_approval
    match: {tool_names: [read]}
    endpoint: {path_allowlist: [/work/**], path_denylist: ["**/.env*"], path_denylist_except: ["**/.env.example"], ignore_case: true}
  - {name: writes, effect: allow, endpoint: {operations: [write], path_denylist: [/etc/**]}}
  - {name: other, effect: allow, match: {servers: [b]}, endpoint: {path_denylist: [/var/**]}}`).ForResources()
	for path, want := range map[string]gate.Verdict{
		"/work/.ENV": gate.Block, "/work/.env.example": gate.Allow, "/etc/hosts": gate.Allow, "/var/log": gate.Allow,
	} {
		wantEqual(t, path, p.Evaluate(call(t, "resources/read", target("path", path, "read")), gate.Facts{Server: "a"}).Verdict, want)
	}
}

func TestARelativePathIsRefusedFromEveryPlace(t *testing.T) {
	const tools = "tools: {read: {targets: [{arg: /path, kind: path, operation: read, default: ''}]}}\n"
	const listed = tools + "rules: [{name: r, effect: allow, endpoint: {path_allowlist: [./**], path_denylist: [vault/**]}}]"
	const named = tools + "{name: r, effect: block, match: {target_values: [/home/project/vault/k]}}"
	place := gate.Place{Workspace: "/home/project", OtherDirs: []string{"/home", "/home/project"}}
	place.Follow = func(path string) (string, error) {
		if path == "/home/loop" {
			return "", errors.New("too many links")
		}
		return strings.Replace(path, "/home/link", "/home/project/vault", 1), nil
	}
	for _, text := range []string{listed, strings.Replace(named, "{name", "default_verdict: allow\nrules:\n- {name", 1)} {
		p := parse(t, text)
		for args, want := range map[string]gate.Verdict{
			`{"path":"vault/k"}`: gate.Block, `{"path":"project/vault/k"}`: gate.Block, `{"path":"link/k"}`: gate.Block,
			`{"path":"notes"}`: gate.Allow, `{"path":"loop"}`: gate.Allow, `{"path":[]}`: gate.Allow,
			`{"path":"/home/project/project/vault/k"}`: gate.Allow,
		} {
			mapping := p.Map("read", []byte(args))
			mapping.Anchor(place)
			request := call(t, "read", "").Request()
			request.Targets = mapping.Targets
			in, err := intent.Normalize(request)
			if err != nil {
				t.Fatal(err)
			}
			wantEqual(t, args, p.Evaluate(in, gate.Facts{Mapping: &mapping}).Verdict, want)
		}
	}
}

func TestJoinedSwitchesStopWhatEitherDoes(t *testing.T) {
	const at = `"created_at":"2026-01-01T00:00:00Z"`
	stopsPush, err := gate.ParseKillSwitch([]byte(`{` + at + `,"updated_at":"2026-01-01T00:00:00Z","entries":[{` + at + `,"enabled":true,"tool_name":"push"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	none := new(gate.KillSwitch)
	wantEqual(t, "empty", []bool{none.IsEmpty(), stopsPush.IsEmpty(), gate.UnavailableKillSwitch().IsEmpty()}, []bool{true, false, false})
	wantEqual(t, "stopped", none.Join(stopsPush).Check(call(t, "push", ""), noon).Status, gate.KillSwitchActive)
	wantEqual(t, "another tool", stopsPush.Join(none).Check(call(t, "pull", ""), noon).Status, gate.KillSwitchInactive)
	wantEqual(t, "unread", none.Join(gate.UnavailableKillSwitch()).Check(call(t, "pull", ""), noon).Status, gate.KillSwitchUnavailable)
}
