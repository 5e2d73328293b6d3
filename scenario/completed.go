package scenario

import (
	"context"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/scenario/internal/records"
)

// Completed reports whether a run of exactly this scenario, with this spec hash,
// has completed. It reads one record and logs nothing. It makes an Engine fit
// the Guard's Options.Scenarios.
func (e *Engine) Completed(ctx context.Context, ref gate.ScenarioRef, runID string) (bool, error) {
	key := RunKey{ref.TenantID, ref.NamespaceID, runID}
	if err := e.Admit(key.Scope()); err != nil {
		return false, err
	}
	h, _, err := records.Get[head](ctx, e.opts.Store, e.logOf(key).headKey())
	return err == nil && h.Status == Completed && h.ScenarioID == ref.ScenarioID && h.SpecHash == Digest(ref.SpecHash), err
}
