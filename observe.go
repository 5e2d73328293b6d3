package toolgate

import (
	"slices"

	"github.com/toolgate/toolgate/trace"
)

// announce tells the observers how the call was decided, or why it was not.
func (r *run) announce(failure error) (err error) {
	if len(r.g.opts.Observers) == 0 {
		return nil
	}
	defer catch(&err, "an observer")
	e := trace.Event{Start: r.started, Err: failure}
	if now := r.g.opts.Now(); r.started.IsZero() {
		e.Start = now
	} else {
		e.Duration, e.PolicyDigest = now.Sub(r.started), r.policy.Digest()
	}
	if r.claimed != nil {
		c := r.claimed.Context()
		e.Tool, e.Identity, e.SessionID = r.claimed.ToolName(), c.Identity, c.SessionID
	}
	if d := r.d; failure == nil {
		e.Verdict, e.Reasons, e.MatchedRule = r.verdict, slices.Clone(d.Result.ReasonCodes), d.Outcome.MatchedRule()
		e.TraceID, e.EventID, e.Err = d.TraceID, d.EventID, d.Fault
		if d.Enforced != nil && r.g.opts.Shadow {
			e.ShadowVerdict = d.Enforced.Verdict
		}
	}
	for _, observe := range r.g.opts.Observers {
		observe(r.ctx, e)
	}
	return nil
}
