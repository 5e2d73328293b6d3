package gate

import (
	"cmp"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An agentConstraint tests the agent's declared identity. Any of its keys also
// blocks an agent that is revoked.
type agentConstraint struct {
	// RequireDeclaredAgent demands both agent_id and agent_identity.
	RequireDeclaredAgent bool `yaml:"require_declared_agent,omitempty" json:",omitzero"`
	// AllowedAgentIDs lists the only agents that pass.
	AllowedAgentIDs []string `yaml:"allowed_agent_ids,omitempty" json:",omitempty"`
	// DeniedAgentIDs lists agents that count as revoked.
	DeniedAgentIDs []string `yaml:"denied_agent_ids,omitempty" json:",omitempty"`
	// RequireAgentOwner demands an owner.
	RequireAgentOwner bool `yaml:"require_agent_owner,omitempty" json:",omitzero"`
	// RequireUnexpiredAgent demands an expiry that lies ahead.
	RequireUnexpiredAgent bool `yaml:"require_unexpired_agent,omitempty" json:",omitzero"`
	// RequiredAgentLifecycleStates lists states, all of which the agent must be in.
	RequiredAgentLifecycleStates []string `yaml:"required_agent_lifecycle_states,omitempty" json:",omitempty"`
	// RequiredAgentManifestDigest pins the agent's manifest.
	RequiredAgentManifestDigest canon.Digest `yaml:"required_agent_manifest_digest,omitempty" json:",omitempty"`
	// AllowedAgentManifestPublishers lists the only publishers that pass.
	AllowedAgentManifestPublishers []string `yaml:"allowed_agent_manifest_publishers,omitempty" json:",omitempty"`
	// AllowedAgentManifestSources lists the only sources that pass.
	AllowedAgentManifestSources []string `yaml:"allowed_agent_manifest_sources,omitempty" json:",omitempty"`
}

func (k *agentConstraint) compile() (on bool, err error) {
	trimSets(&k.AllowedAgentIDs, &k.DeniedAgentIDs)
	lowerSets(&k.RequiredAgentLifecycleStates, &k.AllowedAgentManifestPublishers, &k.AllowedAgentManifestSources)
	k.RequiredAgentManifestDigest = tidy.Trim(k.RequiredAgentManifestDigest)
	if k.RequiredAgentManifestDigest != "" {
		k.RequiredAgentManifestDigest, err = canon.ParseDigest(string(k.RequiredAgentManifestDigest))
	}
	on = k.RequireDeclaredAgent || k.RequireAgentOwner || k.RequireUnexpiredAgent || k.RequiredAgentManifestDigest != "" ||
		k.AllowedAgentIDs != nil || k.DeniedAgentIDs != nil || k.RequiredAgentLifecycleStates != nil ||
		k.AllowedAgentManifestPublishers != nil || k.AllowedAgentManifestSources != nil
	return on, at("required_agent_manifest_digest", err)
}

func (k *agentConstraint) judge(c *call, result *ruling) {
	if k == nil {
		return
	}
	id := c.context.AgentID
	if k.RequireDeclaredAgent && (id == "" || c.context.AgentIdentity == nil) {
		result.add(Block, Finding{Check: CheckAgent, Reason: ReasonAgentUnknown, Violation: "agent_identity_missing"})
	}
	if lacks(k.AllowedAgentIDs, id) {
		result.add(Block, Finding{Check: CheckAgent, Reason: ReasonAgentUnknown, Violation: "agent_not_declared"})
	}

	agent := cmp.Or(c.context.AgentIdentity, &intent.AgentIdentity{})
	revoked := agent.Revoked || tidy.Has(k.DeniedAgentIDs, id)
	expired := c.facts.Now.IsZero() || !agent.ExpiresAt.After(c.facts.Now)
	result.blockIf(revoked, CheckAgent, ReasonAgentRevoked)
	result.blockIf(k.RequireAgentOwner && agent.Owner == "", CheckAgent, ReasonAgentOwnerMissing)
	result.blockIf(!hasAll(agent.LifecycleStates, k.RequiredAgentLifecycleStates), CheckAgent, ReasonAgentLifecycleStateInvalid)
	result.blockIf(k.RequireUnexpiredAgent && expired, CheckAgent, ReasonAgentExpired)
	result.blockIf(!k.acceptsManifest(agent), CheckAgent, ReasonAgentManifestMismatch)
}

func (k *agentConstraint) acceptsManifest(agent *intent.AgentIdentity) bool {
	if k.RequiredAgentManifestDigest != "" && agent.ManifestDigest != k.RequiredAgentManifestDigest {
		return false
	}
	if lacks(k.AllowedAgentManifestPublishers, tidy.Lower(agent.Publisher)) {
		return false
	}
	return !lacks(k.AllowedAgentManifestSources, agent.Source)
}
