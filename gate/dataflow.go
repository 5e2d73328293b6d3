package gate

import (
	"cmp"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A dataflowConstraint fires when an argument from a tainted source is bound for
// a destination: one target that fits every destination list that is set.
type dataflowConstraint struct {
	// Enabled is implied by any list.
	Enabled bool `yaml:"enabled,omitempty"`
	// TaintedSources are external and tool_output unless given.
	TaintedSources []intent.Source `yaml:"tainted_sources,omitempty"`
	// DestinationKinds lists kinds of target. With no destination list at all,
	// they are host, url, bucket, queue and topic.
	DestinationKinds []intent.TargetKind `yaml:"destination_kinds,omitempty" json:",omitempty"`
	// DestinationValues lists exact paths, URLs or names.
	DestinationValues []string `yaml:"destination_values,omitempty" json:",omitempty"`
	// DestinationOperations lists operations.
	DestinationOperations []string `yaml:"destination_operations,omitempty" json:",omitempty"`
	// Action is the verdict at least: require_approval unless given, or block.
	Action Verdict `yaml:"action,omitempty"`
	// ReasonCode is reported when the constraint fires.
	ReasonCode Reason `yaml:"reason_code,omitempty"`
	// Violation is reported when the constraint fires.
	Violation Violation `yaml:"violation,omitempty"`

	kinds  []intent.TargetKind
	values *valueList
}

func (d *dataflowConstraint) compile() (on bool, err error) {
	d.TaintedSources = tidy.LowerSet(d.TaintedSources)
	d.DestinationKinds = tidy.LowerSet(d.DestinationKinds)
	lowerSets(&d.DestinationOperations)
	d.kinds = d.DestinationKinds
	d.values = newValueList(&d.DestinationValues)
	hasDestination := d.kinds != nil || d.DestinationValues != nil || d.DestinationOperations != nil
	d.Enabled = d.Enabled || hasDestination || d.TaintedSources != nil
	if !d.Enabled {
		return false, nil
	}
	if !hasDestination {
		d.kinds = []intent.TargetKind{intent.KindBucket, intent.KindHost, intent.KindQueue, intent.KindTopic, intent.KindURL}
	}
	if d.TaintedSources == nil {
		d.TaintedSources = []intent.Source{intent.SourceExternal, intent.SourceToolOutput}
	}
	d.ReasonCode = cmp.Or(tidy.Trim(d.ReasonCode), ReasonDataflowTaintedDestination)
	d.Violation = cmp.Or(tidy.Trim(d.Violation), "tainted_dataflow")
	return true, refusal("action", &d.Action, RequireApproval)
}

func (d *dataflowConstraint) judge(c *call, result *ruling) {
	if d == nil || !c.comesFrom(d.TaintedSources) {
		return
	}
	if c.anyTarget(func(t intent.Target) bool { return d.isDestination(c, t) }) {
		result.add(d.Action, Finding{Check: CheckDataflow, Reason: d.ReasonCode, Violation: d.Violation})
	}
}

func (d *dataflowConstraint) isDestination(c *call, t intent.Target) bool {
	if lacks(d.kinds, t.Kind) || lacks(d.DestinationOperations, t.Operation) {
		return false
	}
	return d.DestinationValues == nil || d.values.has(c, t)
}
