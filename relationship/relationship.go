// Package relationship is the optional envelope that places a record in a graph:
// who called what, under which policy, on whose behalf. It is covered by the
// signature of the record that carries it, and no record needs it to be valid.
package relationship

// A Kind says what a [Ref] points to.
type Kind string

// The kinds of node. Session and Intent can be parents but not entities; Tool,
// Resource and Delegation can be entities but not parents.
const (
	Agent      Kind = "agent"
	Delegation Kind = "delegation"
	Evidence   Kind = "evidence"
	Intent     Kind = "intent"
	Policy     Kind = "policy"
	Resource   Kind = "resource"
	Run        Kind = "run"
	Session    Kind = "session"
	Tool       Kind = "tool"
	Trace      Kind = "trace"
)

// An EdgeKind says how two nodes relate.
type EdgeKind string

// The kinds of edge.
const (
	Calls         EdgeKind = "calls"
	DelegatesTo   EdgeKind = "delegates_to"
	DerivedFrom   EdgeKind = "derived_from"
	EmitsEvidence EdgeKind = "emits_evidence"
	GovernedBy    EdgeKind = "governed_by"
	Targets       EdgeKind = "targets"
)

// A Role is an agent's part in a call.
type Role string

// The roles.
const (
	Delegate  Role = "delegate"
	Delegator Role = "delegator"
	Requester Role = "requester"
)

// An Envelope links a record to others. Every field is optional.
type Envelope struct {
	// ParentRef is what the record belongs to.
	ParentRef *Ref `json:"parent_ref,omitzero"`
	// EntityRefs are the nodes that the record involves.
	EntityRefs []Ref `json:"entity_refs,omitempty"`
	// PolicyRef is the policy that governed the record.
	PolicyRef *PolicyRef `json:"policy_ref,omitzero"`
	// AgentChain lists the agents that took part.
	AgentChain []AgentLink `json:"agent_chain,omitempty"`
	// Edges relate the nodes.
	Edges []Edge `json:"edges,omitempty"`
	// ParentRecordID is the id of the parent record.
	ParentRecordID string `json:"parent_record_id,omitempty"`
	// RelatedRecordIDs are the ids of other records.
	RelatedRecordIDs []string `json:"related_record_ids,omitempty"`
	// RelatedEntityIDs are the ids of the entities, as a flat set.
	RelatedEntityIDs []string `json:"related_entity_ids,omitempty"`
	// AgentLineage says who started each agent.
	AgentLineage []Lineage `json:"agent_lineage,omitempty"`
}

// A Ref names one node of the graph.
type Ref struct {
	// Kind is the kind of node.
	Kind Kind `json:"kind"`
	// ID identifies the node among those of its kind.
	ID string `json:"id"`
}

// A PolicyRef names a policy and the rules of it that matched.
type PolicyRef struct {
	// PolicyID is the policy's schema_id.
	PolicyID string `json:"policy_id,omitempty"`
	// PolicyVersion is the policy's schema_version.
	PolicyVersion string `json:"policy_version,omitempty"`
	// PolicyDigest is the policy's digest, with or without a "sha256:" prefix.
	PolicyDigest string `json:"policy_digest,omitempty"`
	// MatchedRuleIDs are the names of the rules that matched.
	MatchedRuleIDs []string `json:"matched_rule_ids,omitempty"`
}

// An AgentLink is one agent in one role.
type AgentLink struct {
	// Identity names the agent.
	Identity string `json:"identity"`
	// Role is its part in the call.
	Role Role `json:"role"`
}

// An Edge leads from one node to another.
type Edge struct {
	// Kind says how the nodes relate.
	Kind EdgeKind `json:"kind"`
	// From is where the edge starts.
	From Ref `json:"from"`
	// To is where the edge ends.
	To Ref `json:"to"`
}

// A Lineage says who started an agent.
type Lineage struct {
	// AgentID names the agent.
	AgentID string `json:"agent_id"`
	// DelegatedBy names the agent that started it.
	DelegatedBy string `json:"delegated_by,omitempty"`
	// DelegationRecordID is the id of the record of that delegation.
	DelegationRecordID string `json:"delegation_record_id,omitempty"`
}

// AddDelegation records that one agent delegated to another, in the agent chain
// and as an edge.
func (e *Envelope) AddDelegation(delegator, delegate string) {
	e.AgentChain = append(e.AgentChain, AgentLink{delegator, Delegator}, AgentLink{delegate, Delegate})
	e.Edges = append(e.Edges, Edge{DelegatesTo, Ref{Agent, delegator}, Ref{Agent, delegate}})
}
