package gate

import (
	"github.com/toolgate/toolgate/internal/tidy"
)

// A delegationMatch fits only a delegated call. Any of its keys makes the Guard
// ask for a signed token for each hop.
type delegationMatch struct {
	// RequireDelegation fits any delegated call.
	RequireDelegation bool `yaml:"require_delegation,omitempty" json:",omitzero"`
	// AllowedDelegatorIdentities lists agents, one of which delegates in some link.
	AllowedDelegatorIdentities []string `yaml:"allowed_delegator_identities,omitempty" json:",omitempty"`
	// AllowedDelegateIdentities lists agents, one of which is the requester or a delegate.
	AllowedDelegateIdentities []string `yaml:"allowed_delegate_identities,omitempty" json:",omitempty"`
	// DelegationScopes lists scope classes, one of which is claimed and signed.
	DelegationScopes []string `yaml:"delegation_scopes,omitempty" json:",omitempty"`
	// MaxDelegationDepth is the most links that the chain may have.
	MaxDelegationDepth *int `yaml:"max_delegation_depth,omitempty" json:",omitzero"`
}

func (m *delegationMatch) compile() (on bool, err error) {
	trimSets(&m.AllowedDelegatorIdentities, &m.AllowedDelegateIdentities)
	lowerSets(&m.DelegationScopes)
	if m.MaxDelegationDepth != nil {
		return true, notNegative("max_delegation_depth", *m.MaxDelegationDepth)
	}
	return m.RequireDelegation || m.AllowedDelegatorIdentities != nil || m.AllowedDelegateIdentities != nil || m.DelegationScopes != nil, nil
}

func (m *delegationMatch) holds(c *call) bool {
	claim := c.in.Delegation()
	if claim == nil {
		return false
	}
	if m.MaxDelegationDepth != nil && len(claim.Chain) > *m.MaxDelegationDepth {
		return false
	}
	delegatorFits := m.AllowedDelegatorIdentities == nil
	delegateFits := !lacks(m.AllowedDelegateIdentities, claim.RequesterIdentity)
	scopeFits := !lacks(m.DelegationScopes, claim.ScopeClass)
	for _, link := range claim.Chain {
		delegatorFits = delegatorFits || tidy.Has(m.AllowedDelegatorIdentities, link.DelegatorIdentity)
		delegateFits = delegateFits || tidy.Has(m.AllowedDelegateIdentities, link.DelegateIdentity)
		scopeFits = scopeFits || tidy.Has(m.DelegationScopes, link.ScopeClass)
	}
	return delegatorFits && delegateFits && scopeFits
}
