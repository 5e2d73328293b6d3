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
	t.SnapshotPath, t.MaxAge, t.Action = tidy.Trim(t.SnapshotPath), tidy.Trim(t.MaxAge), tidy.Lower(t.Action)
	t.RequiredRiskClasses, t.PublisherAllowlist = tidy.LowerSet(t.RequiredRiskClasses), tidy.LowerSet(t.PublisherAllowlist)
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
		if t.maxAge, err = time.ParseDuration(t.MaxAge); err != nil || t.maxAge <= 0 {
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
	if out.Add(floor, Finding{Check: CheckTrust, Violation: "mcp_trust_policy"}); out.Verdict == RequireApproval {
		out.Needs.Approvals = max(out.Needs.Approvals, 1)
	}
}

func (t *trustPolicy) decide(facts *TrustFacts, now time.Time) *TrustDecision {
	d := &TrustDecision{DecisionSource: t.SnapshotPath, Threshold: t.MinScore, MaxAgeSeconds: int64(t.maxAge / time.Second)}
	describe := func(s intent.Server) {
		d.ServerID, d.ServerName, d.Publisher, d.Source = tidy.Trim(s.ID), tidy.Trim(s.Name), tidy.Lower(s.Publisher), tidy.Lower(s.Source)
	}
	fails := func(failed bool, status TrustStatus, reason Reason) bool {
		if failed {
			d.Status, d.ReasonCodes = cmp.Or(d.Status, status), tidy.Set(append(d.ReasonCodes, reason))
		}
		return failed
	}
	describe(facts.Server)
	key := serverKey(facts.Server)
	if fails(key == "", TrustMissing, ReasonMCPTrustIdentifierMissing) ||
		fails(facts.SnapshotInvalid, TrustInvalid, ReasonMCPTrustSnapshotInvalid) ||
		fails(facts.Snapshot == nil, TrustMissing, ReasonMCPTrustSnapshotUnavailable) ||
		fails(facts.Snapshot.servers[key] == nil, TrustUnknown, ReasonMCPTrustServerUnknown) {
		return d
	}
	e := facts.Snapshot.servers[key]
	describe(e.Server)
	d.Score, d.UpdatedAt, d.DecisionSource = e.Score, e.UpdatedAt.UTC(), cmp.Or(tidy.Trim(e.EvidencePath), t.SnapshotPath)
	registry := e.Registry.SignatureVerified && e.Registry.PublisherAllowed && (!e.Registry.PinPresent || e.Registry.PinVerified)

	fails(!slices.Contains([]string{"", "trusted", "allow", "pass"}, tidy.Lower(e.Status)), TrustUntrusted, ReasonMCPTrustStatusUntrusted)
	d.PublisherAllowed = t.PublisherAllowlist != nil && !fails(lacks(t.PublisherAllowlist, d.Publisher), TrustUntrusted, ReasonMCPTrustPublisherUntrusted)
	d.RegistryVerified = t.RequireRegistry && !fails(!registry, TrustInvalid, ReasonMCPTrustRegistryUnverified)
	fails(t.maxAge > 0 && (now.IsZero() || e.UpdatedAt.IsZero() || now.Sub(e.UpdatedAt) > t.maxAge), TrustStale, ReasonMCPTrustStale)
	fails(e.Score < t.MinScore, TrustBelowThreshold, ReasonMCPTrustBelowThreshold)
	if d.Status == "" {
		d.Status, d.ReasonCodes = TrustTrusted, []Reason{ReasonMCPTrustVerified}
	}
	return d
}
