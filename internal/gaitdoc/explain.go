// Package gaitdoc holds Gait's documents around a decision that the Guard itself
// has no use for: the explanation, the kill switch's journal, and a job's state.
package gaitdoc

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// An Explanation is Gait's document on why a policy answered as it did.
type Explanation struct {
	// SchemaID is "gait.gate.policy_explain".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the intent's time.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that decided.
	ProducerVersion string `json:"producer_version"`
	// Verdict is the policy's, unless a later stage was more restrictive.
	Verdict gate.Verdict `json:"verdict"`
	// ReasonCodes explain that verdict.
	ReasonCodes []gate.Reason `json:"reason_codes,omitempty"`
	// Violations are the constraints that the call broke.
	Violations []gate.Violation `json:"violations,omitempty"`
	// MatchedRule names the rules that matched, joined by commas.
	MatchedRule string `json:"matched_rule,omitempty"`
	// MatchedRules are those rules, in the order of the policy.
	MatchedRules []ExplainedRule `json:"matched_rules,omitempty"`
	// FailClosedReasonCodes are the reasons that fail_closed gave.
	FailClosedReasonCodes []gate.Reason `json:"fail_closed_reason_codes,omitempty"`
	// MissingFields name what the call would have to bring.
	MissingFields []string `json:"missing_fields,omitempty"`

	// ApprovalRequired says that the verdict is require_approval.
	ApprovalRequired bool `json:"approval_required,omitzero"`
	// RequiredApprovals is how many approvals are needed.
	RequiredApprovals int `json:"required_approvals,omitzero"`
	// ValidApprovals is how many were given.
	ValidApprovals int `json:"valid_approvals,omitzero"`
	// RequireBrokerCredential says that a broker must issue a credential.
	RequireBrokerCredential bool `json:"require_broker_credential,omitzero"`
	// BrokerReference names that credential.
	BrokerReference string `json:"broker_reference,omitempty"`
	// BrokerScopes are the scopes that it must hold.
	BrokerScopes []string `json:"broker_scopes,omitempty"`
	// RequireDelegation says that delegation tokens are needed.
	RequireDelegation bool `json:"require_delegation,omitzero"`
	// RequiredDelegationScopes are the scopes that the rules name for them.
	RequiredDelegationScopes []string `json:"required_delegation_scopes,omitempty"`

	// CredentialPosture is what the intent says of its credential.
	CredentialPosture CredentialPosture `json:"credential_posture"`
	// ContextEvidenceStatus is verified, missing, present or not_required.
	ContextEvidenceStatus string `json:"context_evidence_status"`
	// FreezeWindow is what a freeze window said.
	FreezeWindow *gate.FreezeDecision `json:"freeze_window,omitzero"`
	// Sandbox is what a sandbox constraint said.
	Sandbox *gate.SandboxDecision `json:"sandbox,omitzero"`
	// KillSwitch is what the kill switch said.
	KillSwitch *gate.KillSwitchDecision `json:"kill_switch,omitzero"`
}

// An ExplainedRule is a rule as the policy declares it.
type ExplainedRule struct {
	// Name is the rule's.
	Name string `json:"name"`
	// Priority is the rule's.
	Priority int `json:"priority"`
	// Effect is the rule's.
	Effect gate.Verdict `json:"effect"`
}

// A CredentialPosture is what an intent says of its credential.
type CredentialPosture struct {
	// Present says that it names one.
	Present bool `json:"present"`
	// Source is the sort of system that issued it.
	Source intent.CredentialSource `json:"source,omitempty"`
	// AccessType says whether it is short-lived or standing.
	AccessType intent.AccessType `json:"access_type,omitempty"`
	// Issuer is who issued it.
	Issuer string `json:"issuer,omitempty"`
	// TTLSeconds is its lifetime.
	TTLSeconds int64 `json:"ttl_seconds,omitzero"`
	// CredentialRef names it.
	CredentialRef string `json:"credential_ref,omitempty"`
}

// Explain returns the explanation of an outcome.
func Explain(in *intent.Normalized, out gate.Outcome, validApprovals int) Explanation {
	c := in.Context()
	e := Explanation{
		SchemaID:        "gait.gate.policy_explain",
		SchemaVersion:   wire.SchemaVersion,
		CreatedAt:       in.CreatedAt(),
		ProducerVersion: wire.Producer,
		Verdict:         out.Verdict,
		ReasonCodes:     out.Reasons(),
		Violations:      out.Violations(),
		MatchedRule:     out.MatchedRule(),
		MatchedRules:    explainRules(out.Rules),

		ApprovalRequired:         out.Verdict == gate.RequireApproval,
		RequiredApprovals:        out.Needs.Approvals,
		ValidApprovals:           validApprovals,
		RequireBrokerCredential:  out.Needs.Broker,
		BrokerReference:          out.Needs.BrokerReference,
		BrokerScopes:             out.Needs.BrokerScopes,
		RequireDelegation:        out.Needs.Delegation,
		RequiredDelegationScopes: tidy.Set(slices.Concat(out.Needs.DelegationScopes...)),

		CredentialPosture: CredentialPosture{
			Present:       c.CredentialRef != "",
			Source:        c.CredentialSource,
			AccessType:    c.CredentialAccessType,
			Issuer:        c.CredentialIssuer,
			TTLSeconds:    c.CredentialTTLSeconds,
			CredentialRef: c.CredentialRef,
		},
		ContextEvidenceStatus: evidenceStatus(&c),
		FreezeWindow:          out.FreezeWindow,
		Sandbox:               out.Sandbox,
		KillSwitch:            out.KillSwitch,
	}
	for _, reason := range e.ReasonCodes {
		if strings.HasPrefix(string(reason), "fail_closed_") {
			e.FailClosedReasonCodes = append(e.FailClosedReasonCodes, reason)
		}
		e.MissingFields = append(e.MissingFields, missingField(reason))
	}
	e.MissingFields = tidy.Set(e.MissingFields)
	return e
}

func explainRules(matched []gate.MatchedRule) []ExplainedRule {
	var rules []ExplainedRule
	for _, r := range matched {
		rules = append(rules, ExplainedRule{Name: r.Name, Priority: r.Priority, Effect: r.Effect})
	}
	slices.SortFunc(rules, func(a, b ExplainedRule) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), strings.Compare(a.Name, b.Name), cmp.Compare(a.Effect, b.Effect))
	})
	return slices.Compact(rules)
}

func evidenceStatus(c *intent.Context) string {
	switch {
	case c.ContextSetDigest == "":
		return "not_required"
	case c.ContextEvidenceMode != contextspec.Required:
		return "present"
	case len(c.ContextRefs) == 0:
		return "missing"
	}
	return "verified"
}

func missingField(reason gate.Reason) string {
	switch reason {
	case "credential_evidence_missing", "sandbox_evidence_missing", "broker_credential_missing":
		return strings.TrimSuffix(string(reason), "_missing")
	case "sandbox_metadata_missing":
		return "sandbox"
	case "kill_switch_state_unavailable":
		return "kill_switch_state"
	}
	if field, ok := strings.CutPrefix(string(reason), "fail_closed_missing_"); ok {
		return field
	}
	return ""
}
