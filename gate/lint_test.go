package gate_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func TestLint(t *testing.T) {
	const lead = "default_verdict: block\ntools: {read: {targets: [{arg: /p, kind: path}]}}\nrules:\n- {name: first, effect: block, match: {tool_patterns: [rm*], identities: [ann, bob]}}\n- "
	for rule, want := range map[string]string{
		`match: {tool_names: [read]}, endpoint: {path_allowlist: [/a]}`:                                                                    "",
		`priority: 1, match: {tool_names: [rmdir], identities: [ann, eve]}`:                                                                "",
		`priority: -1, match: {tool_names: [rmdir], identities: [ann]}`:                                                                    "",
		`match: {args: {/n: {greater_than_or_equal: 1, less_than_or_equal: 1}}}`:                                                           "",
		`priority: 1, match: {tool_names: [rmdir], identities: [ann], risk_classes: [low]}`:                                                "rule_shadowed",
		`match: {tool_patterns: [rm_*], identities: [bob]}`:                                                                                "rule_shadowed",
		`endpoint: {path_denylist: [/etc/passwd, "**/.env", ./.npmrc, /a, /a/**, "**/*.pem", "**/id_*", "~/.ssh/**", /x/$Recycle.Bin/**]}`: "",
		`endpoint: {domain_denylist: [a.test, "*.a.test", "::1", 192.0.2.1, "192.0.2.*", "[ab].test"]}`:                                    "",
		`endpoint: {path_denylist: ["/a/**/*", "/b/**/", /c, "/c/**", /c/d, .env, "**/.env*", "**/.*"]}`:                                   "",
		`endpoint: {path_denylist: [/srv/vault, "/srv/vault/*.txt", "/srv/*/x/**"]}`:                                                       "path_pattern",
		`endpoint: {path_denylist: ["*/.env"]}`:                                                                                            "path_pattern",
		`endpoint: {path_denylist: ['.*\.pem']}`:                                                                                           "path_pattern",
		`endpoint: {path_denylist: ["$S3_DIR/**"]}`:                                                                                        "path_pattern",
		`endpoint: {path_denylist: ["file:///etc/**"]}`:                                                                                    "path_pattern",
		`endpoint: {domain_denylist: [192.0.2.1-192.0.2.9]}`:                                                                               "domain_pattern",
		`match: {tool_patterns: [fs.*, "mcp__*__get"]}`:                                                                                    "",
		`match: {tool_patterns: [delete_.*]}`:                                                                                              "literal_wildcard",
		`match: {tool_patterns: ["get|put"]}`:                                                                                              "literal_wildcard",
		`match: {target_values: [/etc/]}, endpoint: {path_allowlist: [/a]}`:                                                                "literal_wildcard",
		`endpoint: {path_denylist: [/srv/vault]}`:                                                                                          "path_pattern",
		`endpoint: {path_denylist: ["**/.ssh"]}`:                                                                                           "path_pattern",
		`endpoint: {path_denylist: [/srv/vault/*]}`:                                                                                        "path_pattern",
		`endpoint: {path_denylist: ["/srv/**.pem"]}`:                                                                                       "path_pattern",
		`endpoint: {path_denylist: ["${HOME}/.ssh/**"]}`:                                                                                   "path_pattern",
		`endpoint: {path_allowlist: ["/srv/**/*.md"]}`:                                                                                     "path_pattern",
		`endpoint: {domain_allowlist: ["[::1]:80"]}`:                                                                                       "domain_pattern",
		`endpoint: {domain_denylist: ["2001:db8::/32"]}`:                                                                                   "domain_pattern",
		`match: {tool_names: [a, send_*]}`:                                                                                                 "literal_wildcard",
		`match: {identities: [bot-*]}`:                                                                                                     "literal_wildcard",
		`match: {provenance_sources: [user, extrenal]}`:                                                                                    "unknown_value",
		`rate_limit: {window: hour}`:                                                                                                       "zero_limit",
		`destructive_budget: {requests: 0}`:                                                                                                "zero_limit",
		`dataflow: {action: block}`:                                                                                                        "not_enabled",
		`match: {tool_names: [other]}, dataflow: {enabled: true}`:                                                                          "",
		`match: {tool_patterns: [re*]}, dataflow: {enabled: true}`:                                                                         "no_provenance",
		`match: {tool_names: []}`:                                                                                                          "empty_list",
		`endpoint: {path_allowlist: []}`:                                                                                                   "empty_list",
		`endpoint: {path_denylist: [~, " "]}`:                                                                                              "empty_list",
		`match: {provenance_sources: [web]}`:                                                                                               "rule_never_matches",
		`match: {tool_names: [send_*]}`:                                                                                                    "rule_never_matches",
		`match: {args: {/n: {greater_than: 5, less_than: 5}}}`:                                                                             "rule_never_matches",
		`match: {args: {/n: {equals: 3, greater_than: 5}}}`:                                                                                "rule_never_matches",
		`match: {tool_names: [read], endpoint_classes: [fs.read]}`:                                                                         "allow_any_target",
		`match: {tool_names: [write]}, endpoint: {path_allowlist: [/a]}`:                                                                   "tool_unmapped",
		`freeze_window: {timezone: Mars/Base, windows: [{start: a, end: b}]}`:                                                              "freeze_invalid",
	} {
		_, lints, err := gate.ParseOptions{}.Lint([]byte(lead + "{name: r, effect: allow, " + rule + "}"))
		var got, wanted []string
		for _, lint := range lints {
			if lint.Severity != gate.SeverityWarning {
				continue
			}
			got = append(got, fmt.Sprint(strings.TrimPrefix(string(lint.Code), "policy."), " ", lint.Rule, " ", lint.Line))
		}
		if want != "" {
			wanted = []string{want + " r 5"}
		}
		if err != nil || !slices.Equal(got, wanted) {
			t.Errorf("%s: got %v, %v; want %v", rule, got, err, wanted)
		}
	}
}

func lintCodes(t testing.TB, text string) (codes []string) {
	t.Helper()
	_, lints, err := gate.ParseOptions{}.Lint([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, lint := range lints {
		if lint.Severity == gate.SeverityWarning {
			codes = append(codes, strings.TrimPrefix(string(lint.Code), "policy."))
		}
	}
	return codes
}

func TestLintOfTwoRules(t *testing.T) {
	const lead = "default_verdict: block\nrules:\n- {name: z, effect: block, match: {tool_names: [wipe]}}\n"
	const allow, block = "effect: allow, ", "effect: block, priority: 1, "
	for _, c := range []struct{ first, second, want string }{
		{allow + `match: {args: {/n: {less_than: 9}}}`, block + `match: {args: {/n: {in_set: [1, 2]}}}`, "rule_shadowed"},
		{allow + `match: {args: {/n: {less_than: 9}}}`, block + `match: {args: {/n: {less_than_or_equal: 9}}}`, ""},
		{allow + `match: {args: {/n: {exists: true}}}`, block + `match: {args: {/n: {matches: a}}}`, "rule_shadowed"},
		{allow + `match: {workspace_prefixes: [/a]}`, block + `match: {workspace_prefixes: [/a/b]}`, "rule_shadowed"},
		{allow + `match: {tool_names: [a]}`, block + `match: {tool_names: [a, b]}`, "rule_shadowed"},
		{allow + `match: {tool_names: [a]}`, block + `match: {tool_patterns: ["*"]}`, ""},
		{allow + `endpoint: {domain_allowlist: ["*.a.test"]}`, allow + `endpoint: {domain_allowlist: [b.test]}`, "allowlists_disjoint"},
		{allow + `endpoint: {domain_allowlist: ["*.a.test"]}`, allow + `endpoint: {domain_allowlist: [x.a.test]}`, ""},
		{allow + `endpoint: {path_allowlist: [/a/**]}`, allow + `endpoint: {path_allowlist: [/a/b/**]}`, ""},
		{allow + `match: {identities: [x]}, endpoint: {path_allowlist: [/a/**]}`, allow + `match: {identities: [y]}, endpoint: {path_allowlist: [/b/**]}`, ""},
		{allow + `match: {identities: [x, y]}, endpoint: {path_allowlist: [/a/**]}`, allow + `match: {identities: [y, z]}, endpoint: {path_allowlist: [/b/**]}`, "allowlists_disjoint"},
		{allow + `match: {identities: [x]}, endpoint: {path_allowlist: [/a/**]}`, allow + `match: {risk_classes: [low]}, endpoint: {path_allowlist: [/b/**]}`, "allowlists_disjoint"},
		{allow + `endpoint: {path_allowlist: [/a/*.md]}`, allow + `endpoint: {path_allowlist: [/a/*.txt]}`, "allowlists_disjoint"},
		{allow + `endpoint: {path_allowlist: [/a/*.md]}`, allow + `endpoint: {path_allowlist: [/a/**]}`, ""},
		{allow + `rate_limit: {requests: 9}`, allow + `match: {tool_names: [a]}, rate_limit: {requests: 1}`, "shared_counter"},
		{allow + `match: {tool_names: [b]}, rate_limit: {requests: 9}`, allow + `match: {tool_names: [a]}, rate_limit: {requests: 1}`, ""},
		{allow + `match: {identities: [x]}, rate_limit: {requests: 9}`, allow + `match: {identities: [y]}, rate_limit: {requests: 1}`, ""},
	} {
		got := lintCodes(t, lead+"- {name: a, "+c.first+"}\n- {name: b, "+c.second+"}\n")
		wantEqual(t, c.first+" and "+c.second, strings.Join(got, " "), c.want)
	}
}

func TestLintOfAReadOnlyRule(t *testing.T) {
	const policy = `default_verdict: block
tools: {t: {targets: [{arg: /from, kind: path, operation: read}, {arg: /to, %s}]}}
rules:
- {name: z, effect: block, match: {tool_names: [wipe]}}
- {name: reads, effect: allow, match: {endpoint_classes: [fs.read]}, endpoint: {path_allowlist: [/a/**]}}
`
	for second, want := range map[string]string{
		"kind: path, operation: write":    "read_only_rule_writes",
		"kind: url, operation: post":      "read_only_rule_writes",
		"kind: bucket, operation: delete": "read_only_rule_writes",
		"kind: other, operation: exec":    "read_only_rule_writes",
		"kind: url, operation: get":       "",
		"kind: path, operation: list":     "",
	} {
		wantEqual(t, second, strings.Join(lintCodes(t, fmt.Sprintf(policy, second)), " "), want)
	}
}

func TestStartersLintClean(t *testing.T) {
	files, err := filepath.Glob("starters/*.yaml")
	if err != nil || len(files) < 4 {
		t.Fatal(files, err)
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		want := ""
		if strings.Contains(file, "lowrisk") {
			want = "default_allow"
		}
		wantEqual(t, file, strings.Join(lintCodes(t, string(text)), " "), want)
	}
}

// BenchmarkLint has every rule on one tool, which gives each the most rivals.
func BenchmarkLint(b *testing.B) {
	text := []byte("default_verdict: block\nrules:\n")
	for i := range 10_000 {
		text = fmt.Appendf(text, "- {name: r%d, priority: %d, effect: allow, match: {tool_names: [t], args: {/n: {equals: %d}}}, "+
			"endpoint: {path_allowlist: [/a/%d/**]}, rate_limit: {requests: 5}}\n", i, i%2, i, i)
	}
	b.Run("parse", func(b *testing.B) {
		for b.Loop() {
			parse(b, string(text))
		}
	})
	b.Run("lint", func(b *testing.B) {
		for b.Loop() {
			lintCodes(b, string(text))
		}
	})
}
