// Package trace builds, signs and verifies the TraceRecord of the Gait v1
// contracts: the evidence that one verdict was given on one intent under one
// policy.
//
// A trace holds digests, never arguments. [Verify] needs only the document and
// public keys, and checks the document as it was received, so nothing outside
// its signature can be added or changed, not even a member that this version does
// not know. Keep those bytes: a [Record] drops such members.
package trace

import (
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/sign"
)

// SchemaID is the schema_id of a [Record].
const SchemaID = "gait.gate.trace"

// A Record is the signed evidence of one decision.
type Record struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the intent's time.
	CreatedAt time.Time `json:"created_at"`
	// ObservedAt is when the decision was really made.
	ObservedAt time.Time `json:"observed_at"`
	// ProducerVersion is the version of the program that decided.
	ProducerVersion string `json:"producer_version"`
	// TraceID is the same for every equal verdict on one intent under one policy.
	TraceID string `json:"trace_id"`
	// EventID tells those decisions apart.
	EventID string `json:"event_id,omitempty"`
	// CorrelationID ties the trace to the host's own records.
	CorrelationID string `json:"correlation_id,omitempty"`
	// LatencyMS is how long the decision took.
	LatencyMS float64 `json:"latency_ms,omitzero"`

	// ToolName names the tool; a script's is "script".
	ToolName string `json:"tool_name"`
	// ArgsDigest is the digest of the arguments.
	ArgsDigest canon.Digest `json:"args_digest"`
	// IntentDigest is the digest of the call and its context.
	IntentDigest canon.Digest `json:"intent_digest"`
	// PolicyDigest is the digest of the policy.
	PolicyDigest canon.Digest `json:"policy_digest"`
	// PolicyID is the policy's schema_id.
	PolicyID string `json:"policy_id,omitempty"`
	// PolicyVersion is the policy's schema_version.
	PolicyVersion string `json:"policy_version,omitempty"`
	// Verdict is the final answer.
	Verdict gate.Verdict `json:"verdict"`
	// Violations are the constraints that the call broke.
	Violations []gate.Violation `json:"violations,omitempty"`
	// ShadowMode says that the policy was not being enforced, so an allow proves
	// no more than that the call was let through.
	ShadowMode bool `json:"shadow_mode,omitzero"`
	// ShadowVerdict is the verdict that enforcing it would have given.
	ShadowVerdict gate.Verdict `json:"shadow_verdict,omitempty"`

	Caller

	// ContextSetDigest is the digest of the context envelope.
	ContextSetDigest canon.Digest `json:"context_set_digest,omitempty"`
	// ContextEvidenceMode is that envelope's mode.
	ContextEvidenceMode contextspec.EvidenceMode `json:"context_evidence_mode,omitempty"`
	// ContextRefCount is how many reference ids it has.
	ContextRefCount int `json:"context_ref_count,omitzero"`
	// ContextSource names the envelope and the inventory that were used.
	ContextSource string `json:"context_source,omitempty"`
	// SkillProvenance is the intent's.
	SkillProvenance *intent.Skill `json:"skill_provenance,omitzero"`

	// Script says that the intent is a script.
	Script bool `json:"script,omitzero"`
	// StepCount is how many steps it has.
	StepCount int `json:"step_count,omitzero"`
	// ScriptHash is its digest.
	ScriptHash canon.Digest `json:"script_hash,omitempty"`
	// CompositeRiskClass is the highest risk of its steps.
	CompositeRiskClass intent.RiskClass `json:"composite_risk_class,omitempty"`
	// StepVerdicts has the verdict on each step.
	StepVerdicts []gate.StepVerdict `json:"step_verdicts,omitempty"`
	// MatchedRuleIDs names the rules that its steps matched.
	MatchedRuleIDs []string `json:"matched_rule_ids,omitempty"`
	// PreApproved says that the script was approved in advance.
	PreApproved bool `json:"pre_approved,omitzero"`
	// PatternID names that approval.
	PatternID string `json:"pattern_id,omitempty"`
	// RegistryReason says how the search for one ended.
	RegistryReason gate.Reason `json:"registry_reason,omitempty"`

	// ApprovalTokenRef names the approvals that were used, joined by commas.
	ApprovalTokenRef string `json:"approval_token_ref,omitempty"`
	// DelegationRef sums up the intent's delegation.
	DelegationRef *DelegationRef `json:"delegation_ref,omitzero"`

	Brokered

	// FreezeWindow is what a freeze window said.
	FreezeWindow *gate.FreezeDecision `json:"freeze_window,omitzero"`
	// Sandbox is what a sandbox constraint said.
	Sandbox *gate.SandboxDecision `json:"sandbox,omitzero"`
	// KillSwitch is what the kill switch said.
	KillSwitch *gate.KillSwitchDecision `json:"kill_switch,omitzero"`
	// MCPTrust is what the trust snapshot said.
	MCPTrust *gate.TrustDecision `json:"mcp_trust,omitzero"`

	// Relationship links the trace to the agent, the tool and the policy.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	// Signature covers every other member.
	Signature *sign.Signature `json:"signature,omitzero"`
}

// Caller is the part of a [Record] that is copied from the intent's context.
type Caller struct {
	// AgentID is the agent's declared id.
	AgentID string `json:"agent_id,omitempty"`
	// AgentIdentity is the agent's manifest and lifecycle.
	AgentIdentity *intent.AgentIdentity `json:"agent_identity,omitzero"`
	// RunID names the run.
	RunID string `json:"run_id,omitempty"`
	// WorkflowID names the workflow.
	WorkflowID string `json:"workflow_id,omitempty"`
	// Repo names the repository.
	Repo string `json:"repo,omitempty"`
	// Environment names the deployment.
	Environment string `json:"environment,omitempty"`
	// CredentialRef names the credential that the intent described.
	CredentialRef string `json:"credential_ref,omitempty"`
	// CredentialSource is the sort of system that issued it.
	CredentialSource intent.CredentialSource `json:"credential_source,omitempty"`
	// CredentialAccessType says whether it is short-lived or standing.
	CredentialAccessType intent.AccessType `json:"credential_access_type,omitempty"`
	// CredentialIssuer is who issued it.
	CredentialIssuer string `json:"credential_issuer,omitempty"`
	// CredentialSubject is whom it was issued to.
	CredentialSubject string `json:"credential_subject,omitempty"`
	// CredentialOwner is who answers for it.
	CredentialOwner string `json:"credential_owner,omitempty"`
	// CredentialTargetBinding is the digest of the targets that it is good for.
	CredentialTargetBinding string `json:"credential_target_binding,omitempty"`
	// CredentialRunBinding is the run that it is good for.
	CredentialRunBinding string `json:"credential_run_binding,omitempty"`
	// CredentialJobBinding is the job that it is good for.
	CredentialJobBinding string `json:"credential_job_binding,omitempty"`
	// CredentialTTLSeconds is its lifetime.
	CredentialTTLSeconds int64 `json:"credential_ttl_seconds,omitzero"`
	// ApprovalRef is the intent's label for an approval given elsewhere.
	ApprovalRef string `json:"approval_ref,omitempty"`
	// WrkrInventoryRef names a tool inventory.
	WrkrInventoryRef string `json:"wrkr_inventory_ref,omitempty"`
	// AgentActionBOMRef names a bill of the agent's actions.
	AgentActionBOMRef string `json:"agent_action_bom_ref,omitempty"`
}

// Brokered is the part of a [Record] that is copied from a broker's receipt.
type Brokered struct {
	// BrokerCredentialRef names the credential that was issued.
	BrokerCredentialRef string `json:"broker_credential_ref,omitempty"`
	// BrokerCredentialSource is the sort of system that issued it.
	BrokerCredentialSource string `json:"broker_credential_source,omitempty"`
	// BrokerCredentialAccessType says whether it is short-lived or standing.
	BrokerCredentialAccessType string `json:"broker_credential_access_type,omitempty"`
	// BrokerCredentialIssuer is who issued it.
	BrokerCredentialIssuer string `json:"broker_credential_issuer,omitempty"`
	// BrokerRequestDigest is the digest of the request that it answers.
	BrokerRequestDigest canon.Digest `json:"broker_request_digest,omitempty"`
	// BrokerTargetBinding is the digest of the targets that it is good for.
	BrokerTargetBinding string `json:"broker_target_binding,omitempty"`
	// BrokerRunBinding is the run that it is good for.
	BrokerRunBinding string `json:"broker_run_binding,omitempty"`
	// BrokerJobBinding is the job that it is good for.
	BrokerJobBinding string `json:"broker_job_binding,omitempty"`
}

// A DelegationRef sums up the delegation of a traced intent.
type DelegationRef struct {
	// DelegationTokenRef names the tokens that were verified, joined by commas,
	// or else the first that the intent claimed.
	DelegationTokenRef string `json:"delegation_token_ref,omitempty"`
	// RequesterIdentity is the agent at the end of the chain.
	RequesterIdentity string `json:"requester_identity,omitempty"`
	// DelegationDepth is the number of links.
	DelegationDepth int `json:"delegation_depth,omitzero"`
	// ScopeClass is the sort of authority that was claimed.
	ScopeClass string `json:"scope_class,omitempty"`
	// ChainDigest is the digest of the delegation.
	ChainDigest canon.Digest `json:"chain_digest,omitempty"`
	// ReasonCodes say whether the tokens bore the claim out.
	ReasonCodes []gate.Reason `json:"reason_codes,omitempty"`
}
