package toolgate

import (
	"cmp"
	"context"

	"github.com/toolgate/toolgate/gate"
)

// Scenarios answers a rule's require_scenario. Package scenario's engine is one.
type Scenarios interface {
	// Completed reports whether this run of exactly this scenario has completed.
	Completed(ctx context.Context, ref gate.ScenarioRef, runID string) (bool, error)
}

// checkScenarios asks about the scenarios that blocked the call, and judges it
// again if one has completed. A call that meets no such rule asks nothing.
func (r *run) checkScenarios() {
	out, source := &r.d.Outcome, r.g.opts.Scenarios
	if out.Needs.Scenarios == nil || source == nil {
		return
	}
	runID := r.claimed.Context().RunID
	if runID == "" {
		return
	}
	for _, ref := range out.Needs.Scenarios {
		completed, err := source.Completed(r.ctx, ref, runID)
		if r.d.Fault = cmp.Or(r.d.Fault, err); err == nil && completed {
			r.facts.Completed = append(r.facts.Completed, ref)
		}
	}
	if r.facts.Completed != nil {
		*out = r.policy.Evaluate(r.claimed, r.facts)
	}
}
