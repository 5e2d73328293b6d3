package session

import (
	"cmp"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
)

// The schema_id of each of Gait's session documents.
const (
	JournalSchemaID    = "gait.runpack.session_journal"
	EventSchemaID      = "gait.runpack.session_event"
	CheckpointSchemaID = "gait.runpack.session_checkpoint"
	ChainSchemaID      = "gait.runpack.session_chain"
)

// A Header starts every document of a session.
type Header struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when it happened.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that wrote it.
	ProducerVersion string `json:"producer_version"`
	// SessionID names the session.
	SessionID string `json:"session_id"`
	// RunID names its run.
	RunID string `json:"run_id"`
}

// of returns the header of another document of the same session.
func (h *Header) of(schemaID string, at time.Time) Header {
	return Header{schemaID, wire.SchemaVersion, at.UTC(), wire.Producer, h.SessionID, h.RunID}
}

func (h *Header) sameSession(o *Header) bool { return h.SessionID == o.SessionID && h.RunID == o.RunID }

// An Invariant identifies the safety conditions that a session runs under.
type Invariant struct {
	// SafetyInvariantVersion is the version of the conditions' format.
	SafetyInvariantVersion string `json:"safety_invariant_version,omitempty"`
	// SafetyInvariantHash is their digest.
	SafetyInvariantHash string `json:"safety_invariant_hash,omitempty"`
}

// An Event is one decision in a [Journal]. [Journal.Append] fills in its header,
// its sequence and its relationship; every other field is optional.
type Event struct {
	Header
	// Sequence is its place in the session, from 1.
	Sequence int64 `json:"sequence"`
	// IntentID names the call.
	IntentID string `json:"intent_id,omitempty"`
	// ToolName names the tool.
	ToolName string `json:"tool_name,omitempty"`
	// IntentDigest is the digest of the intent.
	IntentDigest canon.Digest `json:"intent_digest,omitempty"`
	// PolicyDigest is the digest of the policy.
	PolicyDigest canon.Digest `json:"policy_digest,omitempty"`
	// PolicyID is the policy's schema_id.
	PolicyID string `json:"policy_id,omitempty"`
	// PolicyVersion is the policy's schema_version.
	PolicyVersion string `json:"policy_version,omitempty"`
	// MatchedRuleIDs names the rules that matched.
	MatchedRuleIDs []string `json:"matched_rule_ids,omitempty"`
	// TraceID names the trace.
	TraceID string `json:"trace_id,omitempty"`
	// TracePath is where the trace is kept.
	TracePath string `json:"trace_path,omitempty"`
	// Verdict is the decision.
	Verdict gate.Verdict `json:"verdict,omitempty"`
	// ReasonCodes are its reasons.
	ReasonCodes []gate.Reason `json:"reason_codes,omitempty"`
	// Violations are the constraints that the call broke.
	Violations []gate.Violation `json:"violations,omitempty"`
	// Relationship links the event to its session, tool, trace and policy.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	Invariant

	// Actor is who called. Unless it is given, it is the first delegate, else
	// requester, else delegator of AgentChain. It is stored in Relationship.
	Actor string `json:"-"`
	// AgentChain lists the agents that took part. It is stored in Relationship.
	AgentChain []relationship.AgentLink `json:"-"`
}

func (e *Event) normalize() {
	for _, s := range []*string{&e.IntentID, &e.ToolName, &e.PolicyID, &e.PolicyVersion, &e.TraceID, &e.TracePath, &e.SafetyInvariantVersion} {
		*s = tidy.Trim(*s)
	}
	e.IntentDigest, e.PolicyDigest, e.SafetyInvariantHash = tidy.Lower(e.IntentDigest), tidy.Lower(e.PolicyDigest), tidy.Lower(e.SafetyInvariantHash)
	e.Verdict = tidy.Lower(e.Verdict)
	e.MatchedRuleIDs, e.ReasonCodes, e.Violations = tidy.Set(e.MatchedRuleIDs), tidy.Set(e.ReasonCodes), tidy.Set(e.Violations)
}

func ref(kind relationship.Kind, id string) relationship.Ref {
	return relationship.Ref{Kind: kind, ID: id}
}

func edge(from relationship.Ref, kind relationship.EdgeKind, to relationship.Ref) relationship.Edge {
	return relationship.Edge{Kind: kind, From: from, To: to}
}

// relate returns an envelope in normal form, which drops whatever has no id.
func relate(parent relationship.Ref, e relationship.Envelope) *relationship.Envelope {
	e.ParentRef, e.ParentRecordID = &parent, parent.ID
	return relationship.Normalize(&e)
}

func (e *Event) nodes() (tool, trace, policy relationship.Ref) {
	return ref(relationship.Tool, e.ToolName), ref(relationship.Trace, e.TraceID), ref(relationship.Policy, string(e.PolicyDigest))
}

func (e *Event) relate() *relationship.Envelope {
	tool, trace, policy := e.nodes()
	return relate(ref(relationship.Session, e.SessionID), relationship.Envelope{
		EntityRefs: []relationship.Ref{ref(relationship.Run, e.RunID), tool, trace, policy},
		PolicyRef:  &relationship.PolicyRef{PolicyID: e.PolicyID, PolicyVersion: e.PolicyVersion, PolicyDigest: policy.ID, MatchedRuleIDs: e.MatchedRuleIDs},
		AgentChain: e.AgentChain,
		Edges:      []relationship.Edge{edge(tool, relationship.GovernedBy, policy), edge(ref(relationship.Agent, e.actor()), relationship.Calls, tool)},
	})
}

func (e *Event) actor() string {
	first := func(role relationship.Role) string {
		i := slices.IndexFunc(e.AgentChain, func(a relationship.AgentLink) bool { return tidy.Lower(a.Role) == role && tidy.Trim(a.Identity) != "" })
		if i < 0 {
			return ""
		}
		return e.AgentChain[i].Identity
	}
	return cmp.Or(tidy.Trim(e.Actor), first(relationship.Delegate), first(relationship.Requester), first(relationship.Delegator))
}
