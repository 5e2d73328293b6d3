package gate

import (
	"cmp"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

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
	m.EndpointClasses = tidy.Set(append(m.EndpointClasses, m.EndpointClass...))
	m.EndpointClass = nil
	return true, err
}

func (m *targetMatch) holds(c *call) bool {
	if m.EndpointClasses != nil && !c.anyTarget(m.listsClass) {
		return false
	}
	if m.DiscoveryMethods != nil && !c.anyTarget(m.listsDiscovery) {
		return false
	}
	if m.DataClasses != nil && !c.anyTarget(m.listsSensitivity) {
		return false
	}
	if m.DestinationKinds != nil && !c.hasKind(m.DestinationKinds) {
		return false
	}
	if m.DestinationValues != nil && !c.hasValue(m.destinations) {
		return false
	}
	if m.DestinationOps != nil && !c.anyTarget(m.listsOperation) {
		return false
	}
	return m.ToolAnnotations.hold(c)
}

func (m *targetMatch) listsClass(t intent.Target) bool {
	return tidy.Has(m.EndpointClasses, t.EndpointClass)
}

func (m *targetMatch) listsDiscovery(t intent.Target) bool {
	return tidy.Has(m.DiscoveryMethods, t.DiscoveryMethod)
}

func (m *targetMatch) listsSensitivity(t intent.Target) bool {
	return tidy.Has(m.DataClasses, t.Sensitivity)
}

func (m *targetMatch) listsOperation(t intent.Target) bool {
	return tidy.Has(m.DestinationOps, t.Operation)
}

// hasKind reports whether some target is of a listed kind.
func (c *call) hasKind(kinds []intent.TargetKind) bool {
	return c.anyTarget(func(t intent.Target) bool { return tidy.Has(kinds, t.Kind) })
}

// hasValue reports whether some target has a listed value.
func (c *call) hasValue(values *valueList) bool {
	listed := func(t intent.Target) bool { return values.has(c, t) }
	return c.anyTarget(listed) || c.countsElsewhere && slices.ContainsFunc(c.elsewhere(), listed)
}

// namesTargets reports whether the match says which targets a call must have.
func (m *match) namesTargets() bool {
	if m.TargetKinds != nil || m.TargetValues != nil {
		return true
	}
	t := m.Target
	if t == nil {
		return false
	}
	return t.EndpointClasses != nil || t.DataClasses != nil ||
		t.DestinationKinds != nil || t.DestinationValues != nil || t.DestinationOps != nil
}
