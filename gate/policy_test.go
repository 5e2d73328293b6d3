package gate_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/gen"
)

const commented = `# Head of the file.

default_action: BLOCK # why we block
tools:
  # Writing.
  Write_*: {targets: [{arg: /path, kind: path, operation: write}]}
rules:
  # Second by priority.
  - name: pay
    priority: 5
    action: allow
    match:
      tool_name: Pay # one tool
      args:
        /amount: {less_than: 1e2, not_in_set: [9007199254740993, "7", null, {a: [true]}]}
    rate_limit: {requests: 3}
  # First by priority.
  - name: "123"
    effect: block
    match:
      identities:
        - eve # left last year
      max_delegation_depth: 0
    sandbox: {enabled: true}
# Foot of the file.
`

func TestDigestIsGaits(t *testing.T) {
	p := parse(t, `rules: [{name: box, effect: allow, match: {tool_name: Sh}, sandbox: {enabled: true}}]`)
	if want := canon.Digest("9aaee141efcbf8d7476a475ebf28418389fe09c92e1f37ef4a2a416415ce822e"); p.Digest() != want {
		t.Errorf("got %s, want %s", p.Digest(), want)
	}
}

func TestEachAddedKeyEntersTheDigest(t *testing.T) {
	seen := map[canon.Digest]string{}
	for _, text := range []string{
		"", "match: {tool_patterns: [a]}", "match: {after_tools: [a]}", "match: {capabilities: [a]}",
		"match: {args: {/a: {equals: 9007199254740993}}}", "match: {args: {/a: {equals: 9007199254740992}}}", "match: {args: {/a: {equals: '9007199254740992'}}}",
		"match: {args: {/a: {equals: null}}}", "match: {args: {/a: {exists: false}}}",
		"require_scenario: {tenant_id: 9007199254740993, namespace_id: 1, scenario_id: s, spec_hash: " + strings.Repeat("a", 64) + "}",
		"require_scenario: {tenant_id: 9007199254740992, namespace_id: 1, scenario_id: s, spec_hash: " + strings.Repeat("a", 64) + "}",
		"}]\ntools: {a: {risk_class: low}}\n#", "}]\ntools: {a: {targets: [{arg: /p, kind: path}]}}\n#",
	} {
		digest := parse(t, "rules: [{name: r, effect: allow, "+text+"}]").Digest()
		if other, twice := seen[digest]; twice {
			t.Errorf("%q and %q share a digest", text, other)
		}
		seen[digest] = text
	}
}

func TestFilesAsSaved(t *testing.T) {
	for way, text := range testkit.AsSaved([]byte(commented)) {
		if parse(t, string(text)).Digest() != parse(t, commented).Digest() {
			t.Errorf("%s gives another digest", way)
		}
	}
	for a, b := range map[string]string{
		"# nothing\n": "default_verdict: require_approval",
		"{\n\t\"rules\": [{\"name\": \"\\ud83d\\ude00\", \"effect\": \"allow\"}]\n}":                         "rules: [{name: 😀, effect: allow}]",
		"---\nrules: [&a {name: a, effect: allow, priority: '7'}, {<<: *a, name: b}]\n---\n# nothing more\n": "rules: [{name: a, effect: allow, priority: 7}, {name: b, effect: allow, priority: 7}]",
		"fail_closed: {enabled: TRUE}": "fail_closed: {enabled: true}",
	} {
		if parse(t, a).Digest() != parse(t, b).Digest() {
			t.Errorf("%q is not %q", a, b)
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	const rule = "rules:\n  - name: a\n    effect: allow\n    "
	bomb := "a0: &a0 [x, x]\n"
	for i := 1; i < 64; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [*a%d, *a%[3]d]\n", i, i, i-1)
	}
	for text, want := range map[string]string{
		"default_verdit: allow":                                         `p.yaml: line 1: default_verdit: unknown key; did you mean "default_verdict"?`,
		rule + "endpoint:\n      path_alowlist: [a]":                    `line 5: rules[0].endpoint.path_alowlist: unknown key; did you mean "path_allowlist"?`,
		rule + "match: {tool_names: a}":                                 "line 4: rules[0].match.tool_names: want a list",
		rule + "effect: block":                                          "line 4: rules[0].effect: repeated (duplicate) key; the first is on line 3",
		rule + "action: block":                                          "line 4: rules[0].action: this is another name for effect",
		rule + "require_agent_owner: yes":                               "want true or false",
		rule + "priority: 010":                                          "decimal or octal",
		rule + "allowed_credential_sources:\n    - env\n    - ldap":     `line 6: rules[0].allowed_credential_sources[1]: "ldap" is not one of`,
		rule + "endpoint: {path_denylist: ['[a']}":                      "would deny nothing",
		rule + "match: {args: {amount: {equals: 1}}}":                   "JSON Pointer",
		rule + "match: {args: {/a: {}}}":                                "at least one operator",
		rule + "match: {args: {/a: {in_set: []}}}":                      "the list is empty",
		rule + "match: {args: {/a: {matches: 'a)|(b'}}}":                "rules[0].match.args./a.matches: error parsing regexp",
		rule + "match: {args: {/a: {less_than: '5'}}}":                  "want a number",
		rule + "match: {args: {/a: {equals: 007}}}":                     "several ways",
		rule + "match: {args: {/a: {only_commands: ['git *']}}}":        "no wildcards",
		"rules:\n  - effect: allow":                                     "line 2: rules[0].name: a value is required",
		"tools: {a: {}, A: {}}":                                         "whatever the letter case",
		"\nname: x\nversion: 1":                                         "line 3: version: the policy uses keys from a draft",
		"rules: []\n---\nrules: []":                                     "line 3: a second YAML document",
		"rules:\n\t- a":                                                 "line 2: not valid YAML",
		"\n# caf\xe9":                                                   "line 2: invalid UTF-8",
		"rules: &a [*a]":                                                "refers to itself",
		bomb:                                                            "larger than 16 MiB with its aliases expanded",
		"rules: " + strings.Repeat("[", 300) + strings.Repeat("]", 300): "deeper than 256",
	} {
		_, err := gate.ParseOptions{File: "p.yaml"}.Parse([]byte(text))
		if _, typed := errors.AsType[*gate.PolicyError](err); !typed || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func checkFormat(t rapid.TB, text []byte) []byte {
	t.Helper()
	once, err := gate.ParseOptions{}.Format(text) // Format itself checks the digest
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if twice, err := (gate.ParseOptions{}).Format(once); string(twice) != string(once) {
		t.Fatalf("formatting is not stable (%v):\n%s\nthen\n%s", err, once, twice)
	}
	return once
}

// Parse reads a long list of rules in pieces, and Lint reads it whole.
func TestLongPolicyIsReadAsAShortOne(t *testing.T) {
	text := []byte("default_verdict: block\nrules:\n")
	for i := range 1000 {
		text = fmt.Appendf(text, "  - name: r%d\n    effect: allow\n    match: {tool_names: [t%d]}\n", i%7, i)
	}
	whole, _, err := gate.ParseOptions{}.Lint(append(text, "scripts: {max_steps: 2}"...))
	if p := parse(t, string(text)+"scripts: {max_steps: 2}"); err != nil || p.NumRules() != 1000 || p.Digest() != whole.Digest() {
		t.Errorf("the two readings differ (%v)", err)
	}
	for last, want := range map[string]string{"  - {name: x}": "line 3003: rules[1000].effect", "  - ": "rules[1000].name", "version: 1": "draft"} {
		if _, err := gate.ParsePolicy(append(text, last...)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", last, err, want)
		}
	}
}

func TestFormatKeepsComments(t *testing.T) {
	got := string(checkFormat(t, []byte(commented)))
	for line := range strings.Lines(commented) {
		if _, comment, ok := strings.Cut(line, "#"); ok && !strings.Contains(got, "#"+comment) {
			t.Errorf("#%s is lost from\n%s", comment, got)
		}
	}
	if !strings.Contains(got, "# First by priority.\n  - name: \"123\"") && !strings.Contains(got, "# First by priority.\n  - name: '123'") {
		t.Errorf("a comment has left its rule:\n%s", got)
	}
}

func TestFormatOfAwkwardText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		word := rapid.OneOf(gen.Text(), rapid.SampledFrom(strings.Fields("null ~ true 1e3 <<  # *a 2026-01-01 - [ a:b"))).Draw(t, "word")
		text, _ := canon.Marshal(map[string]any{"rules": []any{map[string]any{
			"name": "n" + word, "effect": "allow", "reason_codes": []string{word}, "match": map[string]any{"args": map[string]any{"/a": map[string]any{"equals": word}}},
		}}})
		if _, err := gate.ParsePolicy(text); err == nil {
			checkFormat(t, text)
		}
	})
}

func TestStartersAreClean(t *testing.T) {
	for _, name := range []string{"LOW", "baseline_medium_risk", "baseline-highrisk", "claude-code"} {
		starter, err := gate.ParseStarter(name)
		_, lints, lintErr := gate.ParseOptions{}.Lint(starter.Text("/my project"))
		if err != nil || lintErr != nil {
			t.Fatal(name, err, lintErr)
		}
		for _, lint := range lints {
			if lint.Code != "policy.default_allow" || starter != gate.StarterLowRisk {
				t.Errorf("%s: %s", name, lint.Summary)
			}
		}
		checkFormat(t, starter.Text("/my project"))
	}
}

func TestGaitsOwnPoliciesLoad(t *testing.T) {
	count := 0
	err := filepath.WalkDir(testkit.Shared(t, "upstream/gait/policies"), func(path string, _ os.DirEntry, err error) error {
		if filepath.Ext(path) == ".yaml" {
			text, _ := os.ReadFile(path)
			checkFormat(t, text)
			count++
		}
		return err
	})
	if err != nil || count == 0 {
		t.Errorf("%d policies, %v", count, err)
	}
}

func TestParseResult(t *testing.T) {
	const text = `{"schema_id":"gait.gate.result","schema_version":"1.2.0","verdict":"dry_run","new":1}`
	if r, err := gate.ParseResult([]byte(text)); err != nil || r.Verdict != gate.DryRun {
		t.Errorf("got %+v, %v", r, err)
	}
	for old, bad := range map[string]string{"gate.result": "gate.trace", "1.2.0": "2.0.0", "dry_run": "maybe"} {
		if _, err := gate.ParseResult([]byte(strings.Replace(text, old, bad, 1))); err == nil {
			t.Errorf("%s passed", bad)
		}
	}
}

func FuzzParsePolicy(f *testing.F) {
	for _, seed := range [][]byte{[]byte(commented), gate.StarterClaudeCode.Text("/w"), []byte("a: &a {<<: *a}"), []byte("rules: [~]")} {
		f.Add(seed)
	}
	in := call(f, "pay", `"args":{"amount":5,"command":"ls"},`+target("path", "../a", "write"))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, _, err := gate.ParseOptions{}.Lint(text)
		if err != nil {
			return
		}
		if out := p.Evaluate(in, gate.Facts{}); len(out.Reasons()) == 0 {
			t.Errorf("%s with no reason", out.Verdict)
		}
		_, _ = gate.ParseOptions{}.Format(text)
	})
}

func FuzzStateFiles(f *testing.F) {
	f.Add([]byte(`{"created_at":"2026-01-01T00:00:00Z","updated_at":"2026-01-01T00:00:00Z","entries":[{"created_at":"2026-01-01T00:00:00Z","enabled":true,"server_id":"s","path_prefixes":["/"]}]}`))
	p, in := parse(f, "default_verdict: allow\nmcp_trust: {snapshot: s.json}"), call(f, "t", target("path", "/a", "read"))
	f.Fuzz(func(t *testing.T, text []byte) {
		stops, _ := gate.ParseKillSwitch(text)
		snapshot, _ := gate.ParseTrustSnapshot(text)
		if out := p.Evaluate(in, gate.Facts{KillSwitch: stops, Trust: &gate.TrustFacts{Snapshot: snapshot}}); out.Verdict != gate.Block {
			t.Errorf("a server with no name got %s", out.Verdict)
		}
	})
}
