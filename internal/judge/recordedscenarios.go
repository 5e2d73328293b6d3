package judge

import (
	"context"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

// RecordedScenarios answers require_scenario in a replay, from what the call's
// record shows. A scenario that was never asked about counts as not completed.
type RecordedScenarios struct {
	// Policy is the one that judges again.
	Policy *gate.Policy
	// Call is the one that is being judged. It has a raw capture.
	Call *session.Call
}

// Completed implements [Scenarios].
func (r *RecordedScenarios) Completed(_ context.Context, ref gate.ScenarioRef, _ string) (bool, error) {
	if slices.Contains(r.Call.Raw.Completed, ref) {
		return true, nil
	}
	// Version 1 logs have no such list, but the same policy asked about the same scenarios.
	samePolicy := r.Call.Trace.PolicyDigest == r.Policy.Digest()
	return samePolicy && !slices.Contains(r.Call.ReasonCodes, gate.ReasonScenarioNotComplete), nil
}
