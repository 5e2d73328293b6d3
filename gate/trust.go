package gate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A TrustStatus says how an MCP server fared against the snapshot.
type TrustStatus string

// The states of a server.
const (
	TrustTrusted        TrustStatus = "trusted"
	TrustMissing        TrustStatus = "missing"
	TrustUnknown        TrustStatus = "unknown"
	TrustUntrusted      TrustStatus = "untrusted"
	TrustInvalid        TrustStatus = "invalid"
	TrustStale          TrustStatus = "stale"
	TrustBelowThreshold TrustStatus = "below_threshold"
)

// TrustFacts is what the host knows about the MCP server of a call.
type TrustFacts struct {
	// Server is the server that the call is for.
	Server intent.Server
	// Snapshot is the file that [Policy.TrustSnapshotPath] names, or nil if it
	// could not be read.
	Snapshot *TrustSnapshot
	// SnapshotInvalid says that it could be read, but not parsed.
	SnapshotInvalid bool
	// Advisory reports the decision without enforcing it, for a format of call
	// that cannot name a server.
	Advisory bool
}

// A TrustDecision is what mcp_trust said of a server.
type TrustDecision struct {
	// ServerID is the snapshot's if the server is in it, else the call's.
	ServerID string `json:"server_id,omitempty"`
	// ServerName is likewise the snapshot's or the call's.
	ServerName string `json:"server_name,omitempty"`
	// Publisher is likewise the snapshot's or the call's.
	Publisher string `json:"publisher,omitempty"`
	// Source is likewise the snapshot's or the call's.
	Source string `json:"source,omitempty"`
	// Status says how the server fared.
	Status TrustStatus `json:"status"`
	// DecisionSource is the entry's evidence, else the snapshot's path.
	DecisionSource string `json:"decision_source,omitempty"`
	// Score is the entry's.
	Score float64 `json:"score,omitzero"`
	// Threshold is the policy's min_score.
	Threshold float64 `json:"threshold,omitzero"`
	// UpdatedAt is the entry's.
	UpdatedAt time.Time `json:"updated_at"`
	// MaxAgeSeconds is the policy's max_age.
	MaxAgeSeconds int64 `json:"max_age_seconds,omitzero"`
	// Required says that the call's risk class needs a trusted server.
	Required bool `json:"required,omitzero"`
	// Enforced says that it needs one and this is none.
	Enforced bool `json:"enforced,omitzero"`
	// RegistryVerified says that the registry check ran and passed.
	RegistryVerified bool `json:"registry_verified,omitzero"`
	// PublisherAllowed says that the publisher check ran and passed.
	PublisherAllowed bool `json:"publisher_allowed,omitzero"`
	// ReasonCodes explain the status.
	ReasonCodes []Reason `json:"reason_codes,omitempty"`
}

// A trustPolicy checks the server of an MCP call against a local snapshot.
type trustPolicy struct {
	// Enabled is implied by any other key.
	Enabled bool `yaml:"enabled,omitempty"`
	// SnapshotPath is the snapshot file, from the working folder.
	SnapshotPath string `yaml:"snapshot,omitempty"`
	// Action is the verdict for an untrusted server: block unless given, or require_approval.
	Action Verdict `yaml:"action,omitempty"`
	// RequiredRiskClasses need a trusted server; critical and high unless given.
	RequiredRiskClasses []intent.RiskClass `yaml:"required_risk_classes,omitempty"`
	// MinScore is the lowest score that passes, from 0 to 1.
	MinScore float64 `yaml:"min_score,omitempty"`
	// MaxAge is how old an entry may be, such as 168h.
	MaxAge string `yaml:"max_age,omitempty"`
	// PublisherAllowlist lists the only publishers that pass.
	PublisherAllowlist []string `yaml:"publisher_allowlist,omitempty"`
	// RequireRegistry demands that the entry's registry checks passed.
	RequireRegistry bool `yaml:"require_registry,omitempty"`

	maxAge time.Duration
}

func (t *trustPolicy) compile() (on bool, err error) {
	t.SnapshotPath = tidy.Trim(t.SnapshotPath)
	t.MaxAge = tidy.Trim(t.MaxAge)
	t.Action = tidy.Lower(t.Action)
	t.RequiredRiskClasses = tidy.LowerSet(t.RequiredRiskClasses)
	t.PublisherAllowlist = tidy.LowerSet(t.PublisherAllowlist)
	if t.MinScore < 0 || t.MinScore > 1 {
		return true, at("min_score", errors.New("want a number from 0 to 1"))
	}
	t.Enabled = t.Enabled || t.SnapshotPath != "" || t.MaxAge != "" || t.Action != "" || t.MinScore > 0 ||
		t.RequiredRiskClasses != nil || t.PublisherAllowlist != nil || t.RequireRegistry
	if !t.Enabled {
		return false, nil
	}
	if t.RequiredRiskClasses == nil {
		t.RequiredRiskClasses = highRisks()
	}
	if t.MaxAge != "" {
		t.maxAge, err = time.ParseDuration(t.MaxAge)
		if err != nil || t.maxAge <= 0 {
			return true, at("max_age", fmt.Errorf("want a positive duration in h, m or s, such as 168h, not %q", t.MaxAge))
		}
		t.MaxAge = t.maxAge.String()
	}
	return true, cmp.Or(requiredText("snapshot", &t.SnapshotPath), refusal("action", &t.Action, Block))
}

// TrustSnapshotPath returns the file that mcp_trust names, or "" if it is off.
func (p *Policy) TrustSnapshotPath() string {
	if p.doc.MCPTrust == nil {
		return ""
	}
	return p.doc.MCPTrust.SnapshotPath
}

// CheckServer applies mcp_trust alone, with no rules. An empty risk stands for
// one that needs trust.
func (p *Policy) CheckServer(facts TrustFacts, risk intent.RiskClass, now time.Time) Outcome {
	out := Outcome{Verdict: Allow}
	if t := p.doc.MCPTrust; t != nil {
		t.apply(&facts, cmp.Or(tidy.Lower(risk), t.RequiredRiskClasses[0]), now, &out)
	}
	return out
}

func (t *trustPolicy) apply(facts *TrustFacts, risk intent.RiskClass, now time.Time, out *Outcome) {
	if t == nil || facts == nil {
		return
	}
	d := t.decide(facts, now)
	d.Required = !facts.Advisory && tidy.Has(t.RequiredRiskClasses, risk)
	d.Enforced = d.Required && d.Status != TrustTrusted
	out.Trust = d
	for _, reason := range d.ReasonCodes {
		out.Add(Allow, Finding{Check: CheckTrust, Reason: reason})
	}
	if !d.Enforced {
		return
	}
	floor := t.Action
	if out.Verdict == DryRun {
		floor = DryRun // nothing runs anyway
	}
	out.Add(floor, Finding{Check: CheckTrust, Violation: "mcp_trust_policy"})
	if out.Verdict == RequireApproval {
		out.Needs.Approvals = max(out.Needs.Approvals, 1)
	}
}

func (t *trustPolicy) decide(facts *TrustFacts, now time.Time) *TrustDecision {
	d := &TrustDecision{DecisionSource: t.SnapshotPath, Threshold: t.MinScore, MaxAgeSeconds: int64(t.maxAge / time.Second)}
	d.describe(facts.Server)
	key := serverKey(facts.Server)
	switch {
	case key == "":
		d.fail(TrustMissing, ReasonMCPTrustIdentifierMissing)
	case facts.SnapshotInvalid:
		d.fail(TrustInvalid, ReasonMCPTrustSnapshotInvalid)
	case facts.Snapshot == nil:
		d.fail(TrustMissing, ReasonMCPTrustSnapshotUnavailable)
	case facts.Snapshot.servers[key] == nil:
		d.fail(TrustUnknown, ReasonMCPTrustServerUnknown)
	default:
		t.checkEntry(facts.Snapshot.servers[key], now, d)
	}
	return d
}

func (t *trustPolicy) checkEntry(entry *trustEntry, now time.Time, d *TrustDecision) {
	d.describe(entry.Server)
	d.Score = entry.Score
	d.UpdatedAt = entry.UpdatedAt.UTC()
	d.DecisionSource = cmp.Or(tidy.Trim(entry.EvidencePath), t.SnapshotPath)

	if !slices.Contains([]string{"", "trusted", "allow", "pass"}, tidy.Lower(entry.Status)) {
		d.fail(TrustUntrusted, ReasonMCPTrustStatusUntrusted)
	}
	if t.PublisherAllowlist != nil {
		d.PublisherAllowed = tidy.Has(t.PublisherAllowlist, d.Publisher)
		if !d.PublisherAllowed {
			d.fail(TrustUntrusted, ReasonMCPTrustPublisherUntrusted)
		}
	}
	if t.RequireRegistry {
		registry := entry.Registry
		pinHolds := !registry.PinPresent || registry.PinVerified
		d.RegistryVerified = registry.SignatureVerified && registry.PublisherAllowed && pinHolds
		if !d.RegistryVerified {
			d.fail(TrustInvalid, ReasonMCPTrustRegistryUnverified)
		}
	}
	ageUnknown := now.IsZero() || entry.UpdatedAt.IsZero()
	if t.maxAge > 0 && (ageUnknown || now.Sub(entry.UpdatedAt) > t.maxAge) {
		d.fail(TrustStale, ReasonMCPTrustStale)
	}
	if entry.Score < t.MinScore {
		d.fail(TrustBelowThreshold, ReasonMCPTrustBelowThreshold)
	}
	if d.Status == "" {
		d.Status = TrustTrusted
		d.ReasonCodes = []Reason{ReasonMCPTrustVerified}
	}
}

func (d *TrustDecision) describe(server intent.Server) {
	d.ServerID = tidy.Trim(server.ID)
	d.ServerName = tidy.Trim(server.Name)
	d.Publisher = tidy.Lower(server.Publisher)
	d.Source = tidy.Lower(server.Source)
}

// fail records a check that failed. The first gives the status.
func (d *TrustDecision) fail(status TrustStatus, reason Reason) {
	d.Status = cmp.Or(d.Status, status)
	d.ReasonCodes = tidy.Set(append(d.ReasonCodes, reason))
}
