package gate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A match says which calls a rule is for. Every key that is set must hold, and
// an empty list is not set.
type match struct {
	// ToolName is tool_names with one name.
	ToolName string `yaml:"tool_name,omitempty" json:"-"`
	// ToolNames lists tools, in any letter case.
	ToolNames []string `yaml:"tool_names,omitempty"`
	// ToolPatterns is tool_names in which * stands for any text. A rule with both matches either.
	ToolPatterns []string `yaml:"tool_patterns,omitempty" json:",omitempty"`
	// AfterTools lists tools or patterns, one of which has run in the same session.
	AfterTools []string `yaml:"after_tools,omitempty" json:",omitempty"`
	// Args tests the arguments, by JSON Pointer.
	Args argMatch `yaml:"args,omitempty" json:",omitempty"`
	// RiskClasses lists risk classes.
	RiskClasses []intent.RiskClass `yaml:"risk_classes,omitempty"`
	// Identities lists callers.
	Identities []string `yaml:"identities,omitempty"`
	// WorkspacePrefixes lists folders, one of which the workspace is or lies below.
	WorkspacePrefixes []string `yaml:"workspace_prefixes,omitempty"`
	// ProvenanceSources lists places, one of which some argument came from.
	ProvenanceSources []intent.Source `yaml:"provenance_sources,omitempty"`
	// SkillPublishers lists publishers of the calling skill.
	SkillPublishers []string `yaml:"skill_publishers,omitempty" json:",omitempty"`
	// SkillSources lists sources of the calling skill.
	SkillSources []string `yaml:"skill_sources,omitempty" json:",omitempty"`
	// Capabilities lists capabilities, one of which the tool's definition declares.
	Capabilities []string `yaml:"capabilities,omitempty" json:",omitempty"`
	// TargetKinds lists kinds of target.
	TargetKinds []intent.TargetKind `yaml:"target_kinds,omitempty"`
	// TargetValues lists exact paths, URLs or names.
	TargetValues []string `yaml:"target_values,omitempty"`

	// These hold keys of the match itself. Most matches have none, and save the room.
	Target     *targetMatch     `yaml:",inline" json:",embed"`
	Wrkr       *wrkrMatch       `yaml:",inline" json:",embed"`
	Delegation *delegationMatch `yaml:",inline" json:",embed"`

	values           *valueList
	resolvedPrefixes []string
	argTests         []*argTest
}

func (m *match) compile() (err error) {
	if m.ToolName != "" {
		m.ToolNames, m.ToolName = append(m.ToolNames, m.ToolName), ""
	}
	lowerSets(&m.ToolNames, &m.ToolPatterns, &m.AfterTools, &m.SkillPublishers, &m.SkillSources, &m.Capabilities)
	trimSets(&m.Identities, &m.WorkspacePrefixes)
	m.RiskClasses, m.ProvenanceSources = tidy.LowerSet(m.RiskClasses), tidy.LowerSet(m.ProvenanceSources)
	m.resolvedPrefixes = resolveAll(m.WorkspacePrefixes, tidy.Path)
	m.TargetKinds, m.values = tidy.LowerSet(m.TargetKinds), newValueList(&m.TargetValues)
	m.argTests, err = m.Args.compile()
	return cmp.Or(
		at("args", err), inline(&m.Target, (*targetMatch).compile),
		inline(&m.Wrkr, (*wrkrMatch).compile), inline(&m.Delegation, (*delegationMatch).compile),
	)
}

func (m *match) holdsName(tool string) bool {
	return m.ToolNames == nil && m.ToolPatterns == nil || tidy.Has(m.ToolNames, tool) || anyFits(m.ToolPatterns, tool, nameFits)
}

// test says whether the match fits a call. If that is unknown, the findings say
// what could not be told. The policy's index has matched a plain tool name.
//
// A key whose answer may be unknown is tested here, and any other in holds.
func (m *match) test(c *call) (kleene.Truth, []Finding) {
	if m.ToolPatterns != nil && !m.holdsName(c.action.ToolName()) {
		return kleene.False, nil
	}
	var unknowns []Finding
	if m.AfterTools != nil {
		truth, tool := c.after(m.AfterTools)
		switch truth {
		case kleene.False:
			return kleene.False, nil
		case kleene.Unknown:
			unknowns = append(unknowns, unsettledTool(tool))
		}
	}
	if !m.holds(c) {
		return kleene.False, nil
	}
	if m.argTests != nil {
		truth, pointer := m.argsHold(c)
		switch truth {
		case kleene.False:
			return kleene.False, nil
		case kleene.Unknown:
			unknowns = append(unknowns, incomparableArgument(pointer))
		}
	}
	if unknowns != nil {
		return kleene.Unknown, unknowns
	}
	return kleene.True, nil
}

// holds tests the keys whose answer is always known.
func (m *match) holds(c *call) bool {
	return !lacks(m.Identities, c.context.Identity) &&
		!lacks(m.RiskClasses, c.context.RiskClass) &&
		(m.WorkspacePrefixes == nil || m.holdsWorkspace(c)) &&
		(m.ProvenanceSources == nil || c.comesFrom(m.ProvenanceSources)) &&
		(m.SkillPublishers == nil && m.SkillSources == nil || m.holdsSkill(c.in.Skill())) &&
		(m.Capabilities == nil || slices.ContainsFunc(c.facts.Capabilities, func(s string) bool { return tidy.Has(m.Capabilities, tidy.Lower(s)) })) &&
		(m.TargetKinds == nil || c.some(func(t intent.Target) bool { return tidy.Has(m.TargetKinds, t.Kind) })) &&
		(m.TargetValues == nil || c.some(func(t intent.Target) bool { return m.values.has(c, t) })) &&
		(m.Target == nil || m.Target.holds(c)) && (m.Wrkr == nil || m.Wrkr.holds(c)) && (m.Delegation == nil || m.Delegation.holds(c))
}

func (m *match) holdsWorkspace(c *call) bool {
	written, resolved := c.context.Workspace, tidy.Path(c.context.Workspace)
	return c.either(
		slices.ContainsFunc(m.WorkspacePrefixes, func(prefix string) bool { return strings.HasPrefix(written, prefix) }),
		slices.ContainsFunc(m.resolvedPrefixes, func(prefix string) bool { return tidy.Under(resolved, prefix) }),
	)
}

func (m *match) holdsSkill(s *intent.Skill) bool {
	return s != nil && !lacks(m.SkillPublishers, tidy.Lower(s.Publisher)) && !lacks(m.SkillSources, s.Source)
}

// A targetMatch holds when each of its keys fits some target, not necessarily the same.
type targetMatch struct {
	// EndpointClasses lists classes of target.
	EndpointClasses []intent.EndpointClass `yaml:"endpoint_classes,omitempty" json:",omitempty"`
	// EndpointClass is another name for endpoint_classes.
	EndpointClass []intent.EndpointClass `yaml:"endpoint_class,omitempty" json:"-"`
	// DiscoveryMethods lists ways in which the tool was discovered.
	DiscoveryMethods []intent.Discovery `yaml:"discovery_method,omitempty" json:",omitempty"`
	// DataClasses lists sensitivities of a target.
	DataClasses []string `yaml:"data_classes,omitempty" json:",omitempty"`
	// DestinationKinds lists kinds of target.
	DestinationKinds []intent.TargetKind `yaml:"destination_kinds,omitempty" json:",omitempty"`
	// DestinationValues lists exact paths, URLs or names.
	DestinationValues []string `yaml:"destination_values,omitempty" json:",omitempty"`
	// DestinationOps lists operations on a target.
	DestinationOps []string `yaml:"destination_operations,omitempty" json:",omitempty"`
	// ToolAnnotations gives hints that a target must have.
	ToolAnnotations annotations `yaml:"tool_annotations,omitempty" json:",omitzero"`

	destinations *valueList
}

type annotations struct {
	// ReadOnlyHint is the tool's claim that it changes nothing.
	ReadOnlyHint *bool `yaml:"readOnlyHint,omitempty" json:",omitzero"`
	// DestructiveHint is the tool's warning that it may destroy data.
	DestructiveHint *bool `yaml:"destructiveHint,omitempty" json:",omitzero"`
	// IdempotentHint is the tool's claim that repeating it changes nothing more.
	IdempotentHint *bool `yaml:"idempotentHint,omitempty" json:",omitzero"`
	// OpenWorldHint is the tool's warning that it reaches outside systems.
	OpenWorldHint *bool `yaml:"openWorldHint,omitempty" json:",omitzero"`
}

func (m *targetMatch) compile() (on bool, err error) {
	m.DestinationKinds = tidy.LowerSet(m.DestinationKinds)
	lowerSets(&m.DataClasses, &m.DestinationOps)
	m.destinations = newValueList(&m.DestinationValues)
	classes := intent.ClassOther.Values()
	err = cmp.Or(
		enumSet("endpoint_classes", &m.EndpointClasses, classes),
		enumSet("endpoint_class", &m.EndpointClass, classes),
		enumSet("discovery_method", &m.DiscoveryMethods, intent.DiscoveryUnknown.Values()),
	)
	m.EndpointClasses, m.EndpointClass = tidy.Set(append(m.EndpointClasses, m.EndpointClass...)), nil
	return true, err
}

func (m *targetMatch) holds(c *call) bool {
	type target = intent.Target
	return (m.EndpointClasses == nil || c.some(func(t target) bool { return tidy.Has(m.EndpointClasses, t.EndpointClass) })) &&
		(m.DiscoveryMethods == nil || c.some(func(t target) bool { return tidy.Has(m.DiscoveryMethods, t.DiscoveryMethod) })) &&
		(m.DataClasses == nil || c.some(func(t target) bool { return tidy.Has(m.DataClasses, t.Sensitivity) })) &&
		(m.DestinationKinds == nil || c.some(func(t target) bool { return tidy.Has(m.DestinationKinds, t.Kind) })) &&
		(m.DestinationValues == nil || c.some(func(t target) bool { return m.destinations.has(c, t) })) &&
		(m.DestinationOps == nil || c.some(func(t target) bool { return tidy.Has(m.DestinationOps, t.Operation) })) &&
		m.ToolAnnotations.hold(c)
}

// namesTargets reports whether the match says which targets a call must have.
func (m *match) namesTargets() bool {
	t := m.Target
	return m.TargetKinds != nil || m.TargetValues != nil || t != nil &&
		(t.EndpointClasses != nil || t.DataClasses != nil || t.DestinationKinds != nil || t.DestinationValues != nil || t.DestinationOps != nil)
}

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
	d := c.in.Delegation()
	if d == nil || m.MaxDelegationDepth != nil && len(d.Chain) > *m.MaxDelegationDepth {
		return false
	}
	delegator := m.AllowedDelegatorIdentities == nil
	delegate := !lacks(m.AllowedDelegateIdentities, d.RequesterIdentity)
	scope := !lacks(m.DelegationScopes, d.ScopeClass)
	for _, link := range d.Chain {
		delegator = delegator || tidy.Has(m.AllowedDelegatorIdentities, link.DelegatorIdentity)
		delegate = delegate || tidy.Has(m.AllowedDelegateIdentities, link.DelegateIdentity)
		scope = scope || tidy.Has(m.DelegationScopes, link.ScopeClass)
	}
	return delegator && delegate && scope
}
