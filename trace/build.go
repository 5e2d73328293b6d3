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
	c := in.Context()
	r := &Record{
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
	r.EventID = wire.ID(":", r.TraceID, r.ObservedAt.Format(time.RFC3339Nano))
	if s := out.Script; s != nil {
		r.CompositeRiskClass, r.StepVerdicts = s.Risk, s.Steps
		for _, step := range s.Steps {
			r.MatchedRuleIDs = append(r.MatchedRuleIDs, strings.Split(step.MatchedRule, ",")...)
		}
		r.MatchedRuleIDs = tidy.Set(r.MatchedRuleIDs)
	}
	r.Relationship = r.relate(&c)
	if d := in.Delegation(); d != nil {
		r.delegate(d, in.DelegationDigest(), out.Reasons())
	}
	return r
}

// relate builds the envelope already in its normal order, in one allocation:
// this runs on every call.
func (r *Record) relate(c *intent.Context) *relationship.Envelope {
	type ref = relationship.Ref
	agent, tool := ref{Kind: relationship.Agent, ID: c.Identity}, ref{Kind: relationship.Tool, ID: r.ToolName}
	policy, trace := ref{Kind: relationship.Policy, ID: string(r.PolicyDigest)}, ref{Kind: relationship.Trace, ID: r.TraceID}
	all := &struct {
		envelope relationship.Envelope
		parent   ref
		policy   relationship.PolicyRef
		entities [4]ref
		chain    [1]relationship.AgentLink
		edges    [2]relationship.Edge
		ids      [4]string
	}{
		parent:   ref{Kind: relationship.Session, ID: c.SessionID},
		policy:   relationship.PolicyRef{PolicyID: r.PolicyID, PolicyVersion: r.PolicyVersion, PolicyDigest: policy.ID, MatchedRuleIDs: r.MatchedRuleIDs},
		entities: [4]ref{agent, policy, tool, trace},
		chain:    [1]relationship.AgentLink{{Identity: c.Identity, Role: relationship.Requester}},
		edges:    [2]relationship.Edge{{Kind: relationship.Calls, From: agent, To: tool}, {Kind: relationship.GovernedBy, From: tool, To: policy}},
		ids:      [4]string{agent.ID, policy.ID, tool.ID, trace.ID},
	}
	slices.Sort(all.ids[:])
	all.envelope = relationship.Envelope{
		EntityRefs: all.entities[:], PolicyRef: &all.policy, AgentChain: all.chain[:], Edges: all.edges[:], RelatedEntityIDs: slices.Compact(all.ids[:]),
	}
	if c.SessionID != "" {
		all.envelope.ParentRef = &all.parent
	}
	return &all.envelope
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
