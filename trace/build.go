package trace

import (
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
)

// New returns the unsigned record of an outcome, observed at the given time.
func New(in *intent.Normalized, policy canon.Digest, out gate.Outcome, observedAt time.Time) *Record {
	return new(Builder).Build(in, policy, out, observedAt)
}

// A Builder makes and signs one record after another in the same memory, for a
// caller that keeps none of them. The zero value is ready.
type Builder struct {
	record Record
	graph  graph
	text   []byte
}

// Build is [New], but the record is valid only until the next Build.
func (b *Builder) Build(in *intent.Normalized, policy canon.Digest, out gate.Outcome, observedAt time.Time) *Record {
	c, r := in.Context(), &b.record
	*r = Record{
		SchemaID: SchemaID, SchemaVersion: wire.SchemaVersion, ProducerVersion: wire.Producer,
		CreatedAt: in.CreatedAt(), ObservedAt: observedAt.UTC(),
		TraceID:  wire.ID(":", string(policy), string(in.Digest()), string(out.Verdict)),
		ToolName: in.ToolName(), ArgsDigest: in.ArgsDigest(), IntentDigest: in.Digest(),
		PolicyDigest: policy, PolicyID: gate.PolicySchemaID, PolicyVersion: wire.SchemaVersion,
		Verdict: out.Verdict, Violations: out.Violations(),
		Caller: Caller{
			c.AgentID, c.AgentIdentity, c.RunID, c.WorkflowID, c.Repo, c.Environment,
			c.CredentialRef, c.CredentialSource, c.CredentialAccessType, c.CredentialIssuer, c.CredentialSubject, c.CredentialOwner,
			c.CredentialTargetBinding, c.CredentialRunBinding, c.CredentialJobBinding, c.CredentialTTLSeconds,
			c.ApprovalRef, c.WrkrInventoryRef, c.AgentActionBOMRef,
		},
		ContextSetDigest: c.ContextSetDigest, ContextEvidenceMode: c.ContextEvidenceMode, ContextRefCount: len(c.ContextRefs),
		ContextSource: out.ContextSource, SkillProvenance: in.Skill(),
		Script: in.ScriptHash() != "", StepCount: len(in.Steps()), ScriptHash: in.ScriptHash(),
		FreezeWindow: out.FreezeWindow, Sandbox: out.Sandbox, KillSwitch: out.KillSwitch, MCPTrust: out.Trust,
	}
	var at [len(time.RFC3339Nano)]byte
	r.EventID = wire.ID(":", r.TraceID, string(r.ObservedAt.AppendFormat(at[:0], time.RFC3339Nano)))
	if s := out.Script; s != nil {
		r.CompositeRiskClass, r.StepVerdicts = s.Risk, s.Steps
		for _, step := range s.Steps {
			r.MatchedRuleIDs = append(r.MatchedRuleIDs, strings.Split(step.MatchedRule, ",")...)
		}
		r.MatchedRuleIDs = tidy.Set(r.MatchedRuleIDs)
	}
	r.Relationship = b.graph.relate(r, &c)
	if d := in.Delegation(); d != nil {
		r.delegate(d, in.DelegationDigest(), out.Reasons())
	}
	return r
}

// A graph is the memory of a record's relationship envelope.
type graph struct {
	envelope relationship.Envelope
	parent   relationship.Ref
	policy   relationship.PolicyRef
	entities [4]relationship.Ref
	chain    [1]relationship.AgentLink
	edges    [2]relationship.Edge
	ids      [4]string
}

// relate builds the envelope already in its normal order: this runs on every call.
func (g *graph) relate(r *Record, c *intent.Context) *relationship.Envelope {
	type ref = relationship.Ref
	agent, tool := ref{Kind: relationship.Agent, ID: c.Identity}, ref{Kind: relationship.Tool, ID: r.ToolName}
	policy, trace := ref{Kind: relationship.Policy, ID: string(r.PolicyDigest)}, ref{Kind: relationship.Trace, ID: r.TraceID}
	g.parent = ref{Kind: relationship.Session, ID: c.SessionID}
	g.policy = relationship.PolicyRef{PolicyID: r.PolicyID, PolicyVersion: r.PolicyVersion, PolicyDigest: policy.ID, MatchedRuleIDs: r.MatchedRuleIDs}
	g.entities = [4]ref{agent, policy, tool, trace}
	g.chain[0] = relationship.AgentLink{Identity: c.Identity, Role: relationship.Requester}
	g.edges = [2]relationship.Edge{{Kind: relationship.Calls, From: agent, To: tool}, {Kind: relationship.GovernedBy, From: tool, To: policy}}
	g.ids = [4]string{agent.ID, policy.ID, tool.ID, trace.ID}
	slices.Sort(g.ids[:])
	g.envelope = relationship.Envelope{
		EntityRefs: g.entities[:], PolicyRef: &g.policy, AgentChain: g.chain[:], Edges: g.edges[:], RelatedEntityIDs: slices.Compact(g.ids[:]),
	}
	if c.SessionID != "" {
		g.envelope.ParentRef = &g.parent
	}
	return &g.envelope
}

func (r *Record) delegate(d *intent.Delegation, digest canon.Digest, reasons []gate.Reason) {
	r.DelegationRef = &DelegationRef{
		RequesterIdentity: d.RequesterIdentity, DelegationDepth: len(d.Chain), ScopeClass: d.ScopeClass, ChainDigest: digest,
		ReasonCodes: slices.DeleteFunc(reasons, func(code gate.Reason) bool { return !strings.HasPrefix(string(code), "delegation_") }),
	}
	if len(d.TokenRefs) > 0 {
		r.DelegationRef.DelegationTokenRef = d.TokenRefs[0]
	}
	e := r.Relationship
	e.AgentChain[0].Identity = d.RequesterIdentity
	for _, link := range d.Chain {
		e.AddDelegation(link.DelegatorIdentity, link.DelegateIdentity)
	}
	r.Relationship = relationship.Normalize(e)
}
