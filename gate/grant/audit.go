package grant

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
)

// The schema_id of each audit record.
const (
	ApprovalAuditSchemaID   = "gait.gate.approval_audit_record"
	DelegationAuditSchemaID = "gait.gate.delegation_audit_record"
)

// A Subject is the decision that an audit record is about.
type Subject struct {
	// TraceID is the id of the decision's trace.
	TraceID string `json:"trace_id"`
	// ToolName names the tool.
	ToolName string `json:"tool_name"`
	// IntentDigest is the digest of the intent.
	IntentDigest canon.Digest `json:"intent_digest"`
	// PolicyDigest is the digest of the policy.
	PolicyDigest canon.Digest `json:"policy_digest"`
}

func (s Subject) envelope() *relationship.Envelope {
	trace, tool := relationship.Ref{Kind: relationship.Trace, ID: s.TraceID}, relationship.Ref{Kind: relationship.Tool, ID: s.ToolName}
	policy := relationship.Ref{Kind: relationship.Policy, ID: string(s.PolicyDigest)}
	return &relationship.Envelope{
		ParentRef: &trace, ParentRecordID: s.TraceID, EntityRefs: []relationship.Ref{trace, tool, policy},
		PolicyRef: &relationship.PolicyRef{PolicyDigest: policy.ID},
		Edges:     []relationship.Edge{{Kind: relationship.GovernedBy, From: tool, To: policy}},
	}
}

func agent(identity string) relationship.Ref {
	return relationship.Ref{Kind: relationship.Agent, ID: identity}
}

// An ApprovalEntry says how one approval fared.
type ApprovalEntry struct {
	// TokenID identifies the token.
	TokenID string `json:"token_id,omitempty"`
	// ApproverIdentity is who approved.
	ApproverIdentity string `json:"approver_identity,omitempty"`
	// ReasonCode is the approver's reason.
	ReasonCode string `json:"reason_code,omitempty"`
	// Scope is the token's.
	Scope []string `json:"scope,omitempty"`
	// ExpiresAt is the token's.
	ExpiresAt time.Time `json:"expires_at"`
	// Valid says whether it counted.
	Valid bool `json:"valid"`
	// ErrorCode says why not.
	ErrorCode gate.Reason `json:"error_code,omitempty"`
}

// An ApprovalAudit lists the approvals that were offered for a call. It is not signed.
type ApprovalAudit struct {
	Header
	Subject
	// RequiredApprovals is how many were needed.
	RequiredApprovals int `json:"required_approvals"`
	// ValidApprovals is how many were valid.
	ValidApprovals int `json:"valid_approvals"`
	// Approved says that there were enough, though perhaps not from distinct people.
	Approved bool `json:"approved"`
	// Approvers are those whose approval was valid.
	Approvers []string `json:"approvers,omitempty"`
	// Relationship links the record to its trace.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	// Entries has one item for each approval.
	Entries []ApprovalEntry `json:"entries"`
}

// NewApprovalAudit sums up the approvals of a decision.
func NewApprovalAudit(s Subject, createdAt time.Time, required int, entries []ApprovalEntry) *ApprovalAudit {
	a := &ApprovalAudit{Header: newHeader(ApprovalAuditSchemaID, createdAt), Subject: s, RequiredApprovals: required}
	a.Entries = append([]ApprovalEntry{}, entries...)
	slices.SortStableFunc(a.Entries, func(x, y ApprovalEntry) int {
		return cmp.Or(strings.Compare(x.TokenID, y.TokenID), strings.Compare(x.ApproverIdentity, y.ApproverIdentity),
			strings.Compare(x.ReasonCode, y.ReasonCode), x.ExpiresAt.Compare(y.ExpiresAt))
	})
	links := s.envelope()
	for _, e := range a.Entries {
		if e.Valid {
			a.ValidApprovals++
			a.Approvers, links.EntityRefs = append(a.Approvers, e.ApproverIdentity), append(links.EntityRefs, agent(e.ApproverIdentity))
		}
	}
	a.Approved, a.Approvers, a.Relationship = a.ValidApprovals >= required, tidy.Set(a.Approvers), relationship.Normalize(links)
	return a
}

// A DelegationEntry says how one hop, or one token that served no hop, fared.
type DelegationEntry struct {
	// TokenID identifies the token, if there was one.
	TokenID string `json:"token_id,omitempty"`
	// DelegatorIdentity is who hands authority on.
	DelegatorIdentity string `json:"delegator_identity,omitempty"`
	// DelegateIdentity is who receives it.
	DelegateIdentity string `json:"delegate_identity,omitempty"`
	// Scope is the token's.
	Scope []string `json:"scope,omitempty"`
	// ExpiresAt is the token's.
	ExpiresAt time.Time `json:"expires_at"`
	// Valid says whether a token served the hop.
	Valid bool `json:"valid"`
	// ErrorCode says why not.
	ErrorCode gate.Reason `json:"error_code,omitempty"`
}

// A DelegationAudit lists the evidence for a call's delegation. It is not signed.
type DelegationAudit struct {
	Header
	Subject
	// DelegationRequired is always true.
	DelegationRequired bool `json:"delegation_required"`
	// ValidDelegations is how many hops had a token.
	ValidDelegations int `json:"valid_delegations"`
	// Delegated says that at least one had.
	Delegated bool `json:"delegated"`
	// DelegationRef names the tokens, joined by commas, once every hop has one.
	DelegationRef string `json:"delegation_ref,omitempty"`
	// Relationship links the record to its trace and to the agents.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	// Entries has one item for each hop and each token left over.
	Entries []DelegationEntry `json:"entries"`
}

// NewDelegationAudit sums up what [CheckChain] found.
func NewDelegationAudit(s Subject, createdAt time.Time, entries []DelegationEntry, granted bool) *DelegationAudit {
	a := &DelegationAudit{Header: newHeader(DelegationAuditSchemaID, createdAt), Subject: s, DelegationRequired: true}
	a.Entries = append([]DelegationEntry{}, entries...)
	slices.SortStableFunc(a.Entries, func(x, y DelegationEntry) int {
		return cmp.Or(strings.Compare(x.DelegatorIdentity, y.DelegatorIdentity), strings.Compare(x.DelegateIdentity, y.DelegateIdentity),
			strings.Compare(x.TokenID, y.TokenID))
	})
	links := s.envelope()
	var ids []string
	for _, e := range a.Entries {
		links.EntityRefs = append(links.EntityRefs, agent(e.DelegatorIdentity), agent(e.DelegateIdentity))
		links.AddDelegation(e.DelegatorIdentity, e.DelegateIdentity)
		if e.Valid {
			ids = append(ids, e.TokenID)
		}
	}
	a.ValidDelegations, a.Delegated, a.Relationship = len(ids), ids != nil, relationship.Normalize(links)
	if granted {
		a.DelegationRef = strings.Join(tidy.Set(ids), ",")
	}
	return a
}
