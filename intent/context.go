package intent

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A RiskClass says how much harm a call could do. Hosts may add their own.
type RiskClass string

// The usual risk classes.
const (
	RiskLow      RiskClass = "low"
	RiskMedium   RiskClass = "medium"
	RiskHigh     RiskClass = "high"
	RiskCritical RiskClass = "critical"
)

// A Phase says whether a call is only being planned or is to take effect.
type Phase string

// The phases.
const (
	PhaseApply Phase = "apply"
	PhasePlan  Phase = "plan"
)

// Values lists every phase.
func (Phase) Values() []Phase { return []Phase{PhaseApply, PhasePlan} }

// A Context says who calls, where, and with what authority.
type Context struct {
	// Identity is who makes the call. It is required.
	Identity string `json:"identity"`
	// Workspace is the folder or project that the call works in. It is required.
	Workspace string `json:"workspace"`
	// RiskClass is required; low, medium, high and critical are usual.
	RiskClass RiskClass `json:"risk_class"`
	// Phase is apply if empty.
	Phase Phase `json:"phase,omitempty"`

	// AgentID is the agent's declared id.
	AgentID string `json:"agent_id,omitempty"`
	// AgentIdentity is the agent's manifest and lifecycle.
	AgentIdentity *AgentIdentity `json:"agent_identity,omitzero"`
	// RunID names the run that the call is part of.
	RunID string `json:"run_id,omitempty"`
	// WorkflowID names the workflow.
	WorkflowID string `json:"workflow_id,omitempty"`
	// Repo names the repository.
	Repo string `json:"repo,omitempty"`
	// Environment names the deployment, such as production.
	Environment string `json:"environment,omitempty"`
	// JobID names the job.
	JobID string `json:"job_id,omitempty"`
	// SessionID names the session.
	SessionID string `json:"session_id,omitempty"`
	// RequestID names the request.
	RequestID string `json:"request_id,omitempty"`
	// ApprovalRef is a label for an approval given elsewhere. It grants nothing.
	ApprovalRef string `json:"approval_ref,omitempty"`
	// WrkrInventoryRef names a tool inventory.
	WrkrInventoryRef string `json:"wrkr_inventory_ref,omitempty"`
	// AgentActionBOMRef names a bill of the agent's actions.
	AgentActionBOMRef string `json:"agent_action_bom_ref,omitempty"`
	// EnvironmentFingerprint identifies the machine or image.
	EnvironmentFingerprint string `json:"environment_fingerprint,omitempty"`

	// CredentialRef names the credential that the call would use; never the secret.
	CredentialRef string `json:"credential_ref,omitempty"`
	// CredentialSource is the sort of system that issued it.
	CredentialSource CredentialSource `json:"credential_source,omitempty"`
	// CredentialAccessType says whether it is short-lived or standing.
	CredentialAccessType AccessType `json:"credential_access_type,omitempty"`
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
	// CredentialScopes are the scopes that it holds.
	CredentialScopes []string `json:"credential_scopes,omitempty"`

	// ContextSetDigest claims a context envelope. The gate believes only a bound one.
	ContextSetDigest canon.Digest `json:"context_set_digest,omitempty"`
	// ContextEvidenceMode claims that envelope's mode.
	ContextEvidenceMode contextspec.EvidenceMode `json:"context_evidence_mode,omitempty"`
	// ContextRefs claims that envelope's reference ids.
	ContextRefs []string `json:"context_refs,omitempty"`

	// AuthContext is a JSON object of the host's own, covered by the intent digest.
	AuthContext json.RawMessage `json:"auth_context,omitempty"`
	// Sandbox describes the confinement that the call would run in.
	Sandbox *Sandbox `json:"sandbox,omitzero"`
}

func (c *Context) normalize(o *Options) (err error) {
	trimAll(&c.AgentID, &c.RunID, &c.WorkflowID, &c.Repo, &c.Environment, &c.JobID, &c.SessionID, &c.RequestID,
		&c.ApprovalRef, &c.WrkrInventoryRef, &c.AgentActionBOMRef, &c.EnvironmentFingerprint,
		&c.CredentialRef, &c.CredentialIssuer, &c.CredentialSubject, &c.CredentialOwner,
		&c.CredentialTargetBinding, &c.CredentialRunBinding, &c.CredentialJobBinding)
	c.Workspace = strings.ReplaceAll(c.Workspace, `\`, "/")
	c.CredentialScopes, c.ContextRefs = tidy.Set(c.CredentialScopes), tidy.Set(c.ContextRefs)
	if len(c.AuthContext) > 0 {
		if c.AuthContext, _, err = o.canonicalObject(make([]byte, 0, len(c.AuthContext)), c.AuthContext); err != nil {
			return in("auth_context", err)
		}
	}
	if len(c.AuthContext) <= len("{}") {
		c.AuthContext = nil
	}
	err = cmp.Or(
		required("identity", &c.Identity, tidy.Trim),
		required("workspace", &c.Workspace, tidy.Trim),
		required("risk_class", &c.RiskClass, tidy.Lower),
		enum("phase", &c.Phase, c.Phase.Values()),
		enum("credential_source", &c.CredentialSource, c.CredentialSource.Values()),
		enum("credential_access_type", &c.CredentialAccessType, c.CredentialAccessType.Values()),
		notNegative("credential_ttl_seconds", c.CredentialTTLSeconds),
		digestField("context_set_digest", &c.ContextSetDigest),
		enum("context_evidence_mode", &c.ContextEvidenceMode, []contextspec.EvidenceMode{contextspec.BestEffort, contextspec.Required}),
		optional("agent_identity", &c.AgentIdentity, (*AgentIdentity).normalize),
		optional("sandbox", &c.Sandbox, (*Sandbox).normalize),
	)
	c.Phase = cmp.Or(c.Phase, PhaseApply)
	if c.Sandbox != nil && c.Sandbox.empty() {
		c.Sandbox = nil
	}
	return err
}

// detach gives a copied Context memory of its own.
func (c *Context) detach() {
	c.CredentialScopes, c.ContextRefs = slices.Clone(c.CredentialScopes), slices.Clone(c.ContextRefs)
	c.AuthContext = bytes.Clone(c.AuthContext)
	if c.AgentIdentity != nil {
		c.AgentIdentity = new(*c.AgentIdentity)
		c.AgentIdentity.LifecycleStates = slices.Clone(c.AgentIdentity.LifecycleStates)
	}
	if c.Sandbox != nil {
		c.Sandbox = new(*c.Sandbox)
		c.Sandbox.WritablePaths, c.Sandbox.ReadOnlyRoots = slices.Clone(c.Sandbox.WritablePaths), slices.Clone(c.Sandbox.ReadOnlyRoots)
	}
}

func (c *Context) encode(w *rfc8785.Writer) {
	w.Object("context")
	w.OptString("agent_action_bom_ref", c.AgentActionBOMRef)
	w.OptString("agent_id", c.AgentID)
	rfc8785.OptValue(w, "agent_identity", c.AgentIdentity)
	w.OptString("approval_ref", c.ApprovalRef)
	if len(c.AuthContext) > 0 {
		w.Raw("auth_context", c.AuthContext)
	}
	w.OptString("context_evidence_mode", string(c.ContextEvidenceMode))
	rfc8785.OptStrings(w, "context_refs", c.ContextRefs)
	w.OptString("context_set_digest", string(c.ContextSetDigest))
	w.OptString("credential_access_type", string(c.CredentialAccessType))
	w.OptString("credential_issuer", c.CredentialIssuer)
	w.OptString("credential_job_binding", c.CredentialJobBinding)
	w.OptString("credential_owner", c.CredentialOwner)
	w.OptString("credential_ref", c.CredentialRef)
	w.OptString("credential_run_binding", c.CredentialRunBinding)
	rfc8785.OptStrings(w, "credential_scopes", c.CredentialScopes)
	w.OptString("credential_source", string(c.CredentialSource))
	w.OptString("credential_subject", c.CredentialSubject)
	w.OptString("credential_target_binding", c.CredentialTargetBinding)
	w.OptInt("credential_ttl_seconds", c.CredentialTTLSeconds)
	w.OptString("environment", c.Environment)
	w.OptString("environment_fingerprint", c.EnvironmentFingerprint)
	w.String("identity", c.Identity)
	w.OptString("job_id", c.JobID)
	w.OptString("phase", string(c.Phase))
	w.OptString("repo", c.Repo)
	w.OptString("request_id", c.RequestID)
	w.String("risk_class", string(c.RiskClass))
	w.OptString("run_id", c.RunID)
	rfc8785.OptValue(w, "sandbox", c.Sandbox)
	w.OptString("session_id", c.SessionID)
	w.OptString("workflow_id", c.WorkflowID)
	w.String("workspace", c.Workspace)
	w.OptString("wrkr_inventory_ref", c.WrkrInventoryRef)
	w.EndObject()
}

// An AgentIdentity is what an agent's manifest says of it.
type AgentIdentity struct {
	// LifecycleStates are the states that the agent is in, such as approved.
	LifecycleStates []string `json:"lifecycle_states,omitempty"`
	// Owner is who answers for the agent.
	Owner string `json:"owner,omitempty"`
	// ManifestDigest is the digest of its manifest.
	ManifestDigest canon.Digest `json:"manifest_digest,omitempty"`
	// Publisher is who published the manifest.
	Publisher string `json:"publisher,omitempty"`
	// Source is where the manifest came from.
	Source string `json:"source,omitempty"`
	// IssuedAt is when the identity was issued.
	IssuedAt time.Time `json:"issued_at"`
	// ApprovedAt is when it was approved.
	ApprovedAt time.Time `json:"approved_at"`
	// ExpiresAt is when it ends.
	ExpiresAt time.Time `json:"expires_at"`
	// Revoked is set once it has been withdrawn.
	Revoked bool `json:"revoked,omitzero"`
}

func (a *AgentIdentity) normalize() error {
	trimAll(&a.Owner, &a.Publisher)
	a.LifecycleStates, a.Source = tidy.Set(a.LifecycleStates), tidy.Lower(a.Source)
	if !a.IssuedAt.IsZero() && !a.ApprovedAt.IsZero() && a.ApprovedAt.Before(a.IssuedAt) {
		return in("approved_at", errors.New("the approval must not come before issued_at"))
	}
	return cmp.Or(
		digestField("manifest_digest", &a.ManifestDigest),
		lifetime(&a.IssuedAt, &a.ExpiresAt),
		lifetime(&a.ApprovedAt, &a.ExpiresAt),
	)
}
