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
		e.Verdict, e.ShadowVerdict, e.Reasons, e.MatchedRule = r.verdict, d.Trace.ShadowVerdict, slices.Clone(d.Result.ReasonCodes), d.Outcome.MatchedRule()
		e.TraceID, e.EventID, e.Err = d.Trace.TraceID, d.Trace.EventID, d.Fault
	}
	for _, observe := range r.g.opts.Observers {
		observe(r.ctx, e)
	}
	return nil
}
