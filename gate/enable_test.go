package gate_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

// A block that nothing turns on is dropped, from the digest too. So a key that
// left the digest as it is, with no error, would be ignored in silence.
func TestAnyKeyAloneTurnsItsBlockOn(t *testing.T) {
	const rule = "rules: [{name: r, effect: allow, %s}]"
	inRule := func(block string) string { return fmt.Sprintf(rule, block+": {%s}") }
	for layout, keys := range map[string]string{
		rule: `require_declared_agent: true; allowed_agent_ids: [a]; denied_agent_ids: [a]; require_agent_owner: true;
			require_unexpired_agent: true; required_agent_lifecycle_states: [a]; required_agent_manifest_digest: ` + someDigest + `;
			allowed_agent_manifest_publishers: [a]; allowed_agent_manifest_sources: [a];
			block_standing_credentials: true; require_jit_credential: true; max_credential_ttl_seconds: 1;
			allowed_credential_sources: [env]; allowed_credential_issuers: [a]; allowed_credential_access_types: [jit]`,
		inRule("endpoint"): `enabled: true; path_allowlist: [a]; path_denylist: [a]; domain_allowlist: [a]; domain_denylist: [a];
			egress_classes: [net.dns]; destructive_action: block`,
		inRule("dataflow"): `enabled: true; tainted_sources: [user]; destination_kinds: [url]; destination_values: [a]; destination_operations: [a]`,
		inRule("freeze_window"): `enabled: true; timezone: UTC; reason: a; effect: block; environments: [a]; risk_classes: [low];
			windows: [{start: a, end: b}]`,
		inRule("sandbox"): `enabled: true; allowed_network_modes: [full]; allowed_env_exposure_modes: [full]; allowed_filesystem_isolations: [none];
			allowed_user_modes: [root]; max_timeout_seconds: 1; allowed_writable_path_prefixes: [/a]; required_read_only_roots: [/a]`,
		"mcp_trust: {%s}": `enabled: true; snapshot: a; action: block; required_risk_classes: [low]; min_score: 0.1; max_age: 1h;
			publisher_allowlist: [a]; require_registry: true`,
	} {
		without := parse(t, fmt.Sprintf(layout, "")).Digest()
		for key := range strings.SplitSeq(keys, ";") {
			text := fmt.Sprintf(layout, strings.TrimSpace(key))
			p, err := gate.ParsePolicy([]byte(text))
			if err != nil && !strings.Contains(err.Error(), "is required") {
				t.Errorf("%s: %v", text, err)
			}
			if err == nil && p.Digest() == without {
				t.Errorf("%s is ignored", text)
			}
		}
	}
}

func TestABlockThatIsOffDoesNothing(t *testing.T) {
	bare := oneRule(t, "").Digest()
	for _, block := range []string{"endpoint", "dataflow", "freeze_window", "sandbox"} {
		p := oneRule(t, block+": {enabled: false}")
		wantSummary(t, block, p.Evaluate(call(t, "t", ""), gate.Facts{}), "allow")
		wantEqual(t, block+": the digest", p.Digest(), bare)
	}
}
