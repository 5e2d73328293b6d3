package gate

import (
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// addElsewhere notes where a relative path leads if the tool starts it at another
// folder than the host expects. Such a path can refuse a call, and never allows one.
func (m *Mapping) addElsewhere(t intent.Target, at Place, expected string) {
	relative := t.Value
	for _, dir := range at.OtherDirs {
		if tidy.Path(dir) == tidy.Path(expected) {
			continue
		}
		spelled := strings.ReplaceAll(dir, `\`, "/") + "/" + relative
		t.Value = tidy.Path(spelled)
		m.elsewhere = append(m.elsewhere, t)
		if at.Follow == nil || !m.refusesPaths {
			continue
		}
		for _, opened := range slices.Compact([]string{spelled, path.Clean(spelled)}) {
			followed, err := at.Follow(opened)
			if err == nil { // what cannot be resolved, the tool cannot open either
				t.Value = followed
				m.elsewhere = append(m.elsewhere, t)
			}
		}
	}
}

func (r *rule) mayRefusePaths() bool {
	if r.Endpoint != nil && r.Endpoint.PathDenylist != nil {
		return true
	}
	return r.Match.TargetValues != nil || r.Match.Target != nil && r.Match.Target.DestinationValues != nil
}

// elsewhere returns the other places that the call's relative paths may lead to.
func (c *call) elsewhere() []intent.Target {
	return c.facts.Mapping.otherPlaces()
}

// otherPlaces takes a nil m.
func (m *Mapping) otherPlaces() []intent.Target {
	if m == nil {
		return nil
	}
	return m.elsewhere
}

// checkElsewhere holds those places to the denylist.
func (e *endpointConstraint) checkElsewhere(c *call, faults *endpointFaults) {
	for _, t := range c.elsewhere() {
		if e.listsApplyTo(t) {
			e.checkDenied(c, t.Value, faults)
		}
	}
}

// fitsElsewhere reports whether a match would hold if one of those places were a target.
func (m *match) fitsElsewhere(c *call) bool {
	if c.elsewhere() == nil {
		return false
	}
	c.countsElsewhere = true
	fits := m.holds(c)
	c.countsElsewhere = false
	return fits
}

func startsElsewhere() Finding {
	const detail = "a relative path may start at another folder than the workspace; give it in full"
	return Finding{Check: CheckRule, Reason: ReasonArgumentNotComparable, Detail: detail}
}
