package gate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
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
	// Servers lists MCP servers by the names that the host gives them, in any letter case.
	Servers []string `yaml:"servers,omitempty" json:",omitempty"`
	// AfterTools lists tools or patterns, one of which has run in the same session.
	AfterTools []string `yaml:"after_tools,omitempty" json:",omitempty"`
	// Args tests the arguments, by JSON Pointer.
	Args argMatch `yaml:"args,omitempty" json:",omitempty"`
	// Labels lists labels, all of which the session has.
	Labels []string `yaml:"labels,omitempty" json:",omitempty"`
	// When is a CEL expression that is true of the call.
	When *yamldoc.Code `yaml:"when,omitempty" json:",omitzero"`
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
	when             condition.Program
}

func (m *match) compile() error {
	if m.ToolName != "" {
		m.ToolNames = append(m.ToolNames, m.ToolName)
		m.ToolName = ""
	}
	lowerSets(&m.ToolNames, &m.ToolPatterns, &m.Servers, &m.AfterTools, &m.Labels, &m.SkillPublishers, &m.SkillSources, &m.Capabilities)
	trimSets(&m.Identities, &m.WorkspacePrefixes)
	m.RiskClasses = tidy.LowerSet(m.RiskClasses)
	m.ProvenanceSources = tidy.LowerSet(m.ProvenanceSources)
	m.TargetKinds = tidy.LowerSet(m.TargetKinds)
	m.resolvedPrefixes = resolveAll(m.WorkspacePrefixes, tidy.Path)
	m.values = newValueList(&m.TargetValues)

	tests, err := m.Args.compile()
	m.argTests = tests
	return cmp.Or(
		at("args", err),
		inline(&m.Target, (*targetMatch).compile),
		inline(&m.Wrkr, (*wrkrMatch).compile),
		inline(&m.Delegation, (*delegationMatch).compile),
	)
}

func (m *match) holdsName(tool string) bool {
	if m.ToolNames == nil && m.ToolPatterns == nil {
		return true
	}
	return tidy.Has(m.ToolNames, tool) || anyFits(m.ToolPatterns, tool, nameFits)
}

func (m *match) holdsServer(server string) bool {
	return m.Servers == nil || tidy.Has(m.Servers, tidy.Lower(server))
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
		if !m.fitsElsewhere(c) {
			return kleene.False, nil
		}
		unknowns = append(unknowns, startsElsewhere())
	}
	if m.argTests != nil {
		truth, test := m.argsHold(c)
		switch truth {
		case kleene.False:
			return kleene.False, nil
		case kleene.Unknown:
			unknowns = append(unknowns, test.incomparable(c.argument(test)))
		}
	}
	if m.when != nil {
		switch m.whenHolds(c) {
		case kleene.False:
			return kleene.False, nil
		case kleene.Unknown:
			unknowns = append(unknowns, unknownCondition(*m.When))
		}
	}
	if unknowns != nil {
		return kleene.Unknown, unknowns
	}
	return kleene.True, nil
}

// holds tests the keys whose answer is always known.
func (m *match) holds(c *call) bool {
	if lacks(m.Identities, c.context.Identity) {
		return false
	}
	if !m.holdsServer(c.facts.Server) {
		return false
	}
	if lacks(m.RiskClasses, c.context.RiskClass) {
		return false
	}
	if m.Labels != nil && !hasAll(c.labels(), m.Labels) {
		return false
	}
	if m.WorkspacePrefixes != nil && !m.holdsWorkspace(c) {
		return false
	}
	if m.ProvenanceSources != nil && !c.comesFrom(m.ProvenanceSources) {
		return false
	}
	if (m.SkillPublishers != nil || m.SkillSources != nil) && !m.holdsSkill(c.in.Skill()) {
		return false
	}
	if m.Capabilities != nil && !m.holdsCapability(c.facts.Capabilities) {
		return false
	}
	if m.TargetKinds != nil && !c.hasKind(m.TargetKinds) {
		return false
	}
	if m.TargetValues != nil && !c.hasValue(m.values) {
		return false
	}
	if m.Target != nil && !m.Target.holds(c) {
		return false
	}
	if m.Wrkr != nil && !m.Wrkr.holds(c) {
		return false
	}
	if m.Delegation != nil && !m.Delegation.holds(c) {
		return false
	}
	return true
}

func (m *match) holdsWorkspace(c *call) bool {
	written := c.context.Workspace
	resolved := tidy.Path(written)
	fitsAsWritten := slices.ContainsFunc(m.WorkspacePrefixes, func(prefix string) bool { return strings.HasPrefix(written, prefix) })
	return c.either(fitsAsWritten, underAny(resolved, m.resolvedPrefixes))
}

func (m *match) holdsSkill(skill *intent.Skill) bool {
	if skill == nil {
		return false
	}
	return !lacks(m.SkillPublishers, tidy.Lower(skill.Publisher)) && !lacks(m.SkillSources, skill.Source)
}

func (m *match) holdsCapability(declared []string) bool {
	return slices.ContainsFunc(declared, func(capability string) bool { return tidy.Has(m.Capabilities, tidy.Lower(capability)) })
}
