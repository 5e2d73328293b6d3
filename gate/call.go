package gate

import (
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
)

// A call is one action of an intent, in one reading.
type call struct {
	*reading
	action *intent.Action
	step   int          // its place in a script, from 1, or 0 for the top level
	listed *intent.Wrkr // the inventory's entry for the tool

	args      []byte               // the exact arguments, once a rule has asked for them
	arguments map[string]*argument // by pointer
	input     *condition.Input     // once an expression has asked for it

	countsElsewhere bool // see match.fitsElsewhere
}

func (r *reading) call(action *intent.Action, step int) call {
	listed := r.facts.Inventory.find(action.ToolName())
	if listed != nil {
		r.usedInventory = true
	}
	return call{reading: r, action: action, step: step, listed: listed}
}

// target returns a target as this reading sees it.
func (c *call) target(i int) intent.Target {
	if c.resolved {
		return c.action.Resolved(i)
	}
	return c.action.Target(i)
}

// anyTarget reports whether any target fits.
func (c *call) anyTarget(fits func(intent.Target) bool) bool {
	for i := range c.action.NumTargets() {
		if fits(c.target(i)) {
			return true
		}
	}
	return false
}

func (c *call) comesFrom(sources []intent.Source) bool {
	return slices.ContainsFunc(c.action.Sources(), func(s intent.Source) bool { return slices.Contains(sources, s) })
}
