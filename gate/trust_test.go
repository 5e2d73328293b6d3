package gate_test

import (
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

const (
	trustKeys = `mcp_trust: {snapshot: trust.json, min_score: 0.5, max_age: 1h, publisher_allowlist: [Acme], require_registry: true}`
	trusted   = `{"entries":[{"server_id":"Files","publisher":"acme","status":"trusted","score":0.5,"updated_at":"2026-01-01T11:00:00Z",` +
		`"registry_verification":{"signature_verified":true,"publisher_allowed":true,"pin_present":true,"pin_verified":true}}]}`
)

func trustFacts(t *testing.T, snapshot string) gate.TrustFacts {
	t.Helper()
	parsed, err := gate.ParseTrustSnapshot([]byte(snapshot))
	if err != nil {
		t.Fatal(err)
	}
	return gate.TrustFacts{Server: intent.Server{ID: "files", Publisher: "acme"}, Snapshot: parsed}
}

func TestEachCheckOfAServersEntry(t *testing.T) {
	p := parse(t, trustKeys)
	for _, c := range []struct {
		old, new string
		status   gate.TrustStatus
		want     string
	}{
		{``, ``, gate.TrustTrusted, "allow mcp_trust_verified"},
		{`,"pin_present":true,"pin_verified":true`, ``, gate.TrustTrusted, "allow mcp_trust_verified"},
		{`Files`, `other`, gate.TrustUnknown, "block mcp_trust_server_unknown"},
		{`"trusted"`, `"blocked"`, gate.TrustUntrusted, "block mcp_trust_status_untrusted"},
		{`acme`, `other`, gate.TrustUntrusted, "block mcp_trust_publisher_untrusted"},
		{`"signature_verified":true,`, ``, gate.TrustInvalid, "block mcp_trust_registry_unverified"},
		{`"publisher_allowed":true,`, ``, gate.TrustInvalid, "block mcp_trust_registry_unverified"},
		{`,"pin_verified":true`, ``, gate.TrustInvalid, "block mcp_trust_registry_unverified"},
		{`11:00:00`, `10:59:59`, gate.TrustStale, "block mcp_trust_stale"},
		{`0.5`, `0.49`, gate.TrustBelowThreshold, "block mcp_trust_below_threshold"},
		{`"trusted","score":0.5`, `"blocked"`, gate.TrustUntrusted, "block mcp_trust_below_threshold mcp_trust_status_untrusted"},
	} {
		out := p.CheckServer(trustFacts(t, strings.Replace(trusted, c.old, c.new, 1)), "", noon)
		wantSummary(t, c.old+" to "+c.new, out, c.want)
		wantEqual(t, c.old+" to "+c.new, out.Trust.Status, c.status)
	}
	wantSummary(t, "no time", p.CheckServer(trustFacts(t, trusted), "", time.Time{}), "block mcp_trust_stale")
}

func TestAServerThatCannotBeLookedUpIsNotTrusted(t *testing.T) {
	p := parse(t, trustKeys)
	server := intent.Server{Name: "files"}
	for want, facts := range map[string]gate.TrustFacts{
		"block mcp_trust_identifier_missing":   {},
		"block mcp_trust_snapshot_unavailable": {Server: server},
		"block mcp_trust_snapshot_invalid":     {Server: server, SnapshotInvalid: true},
		"allow mcp_trust_snapshot_unavailable": {Server: server, Advisory: true},
	} {
		wantSummary(t, want, p.CheckServer(facts, intent.RiskHigh, noon), want)
	}
	wantSummary(t, "a low risk", p.CheckServer(gate.TrustFacts{}, intent.RiskLow, noon), "allow mcp_trust_identifier_missing")
	wantEqual(t, "the snapshot", p.TrustSnapshotPath(), "trust.json")
	wantEqual(t, "no snapshot", oneRule(t, "").TrustSnapshotPath(), "")
}

func TestDistrustOnlyTightensAVerdict(t *testing.T) {
	for effect, want := range map[string]gate.Verdict{"allow": gate.RequireApproval, "dry_run": gate.DryRun, "block": gate.Block} {
		p := parse(t, "mcp_trust: {snapshot: s, action: require_approval}\nrules: [{name: r, effect: "+effect+"}]")
		out := p.Evaluate(call(t, "t", ""), gate.Facts{Trust: new(gate.TrustFacts)})
		wantEqual(t, effect, out.Verdict, want)
		wantEqual(t, effect, out.Violations(), []gate.Violation{"mcp_trust_policy"})
		wantEqual(t, effect+": it needs an approval", out.Needs.Approvals == 1, want == gate.RequireApproval)
	}
}

func TestBadSnapshotsAreRefused(t *testing.T) {
	for _, text := range []string{`[]`, `{"schema_id":"other"}`, `{"entries":[{}]}`, `{"entries":[{"server_id":"a"},{"server_name":"A"}]}`} {
		if _, err := gate.ParseTrustSnapshot([]byte(text)); err == nil {
			t.Errorf("%s passed", text)
		}
	}
}
