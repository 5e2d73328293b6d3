package gate

import (
	"testing"

	"github.com/toolgate/toolgate/canon"
)

func TestDigestByRuleEqualsDigestOfTheWhole(t *testing.T) {
	for _, text := range []string{
		"default_verdict: block",
		"rules: [{name: a, effect: allow}]",
		`
mcp_trust: {enabled: true, snapshot: '"Rules":[]'}
tools: {Rules: {targets: [{arg: /path, kind: path, operation: write}]}}
rules:
  - {name: 'é "Rules":[', effect: block, priority: 2, match: {tool_names: [x, y]}}
  - {name: b, effect: allow, endpoint: {path_allowlist: [/workspace/**]}}
  - {name: c, effect: require_approval}`,
	} {
		p, err := ParsePolicy([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if want, err := canon.DigestOf(&p.doc); err != nil || p.Digest() != want {
			t.Errorf("%s\nhas the digest %s, want %s (%v)", text, p.Digest(), want, err)
		}
	}
}
