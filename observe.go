package toolgate

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/trace"
)

// announce tells the observers how a call was decided.
func (g *Guard) announce(ctx context.Context, a *arrival, j *judge.Judgement, d *Decision) error {
	if len(g.opts.Observers) == 0 {
		return nil
	}
	e := trace.Event{
		Verdict:     d.Verdict,
		Reasons:     slices.Clone(d.Result.ReasonCodes),
		MatchedRule: d.Outcome.MatchedRule(),
		TraceID:     d.TraceID,
		EventID:     d.EventID,
		Err:         d.Fault,
	}
	if j.Shadow {
		e.ShadowVerdict = j.Enforced.Verdict
	}
	return g.tellObservers(ctx, a, j, e)
}

// announceFailure tells them why it was not, and returns the error for the caller.
func (g *Guard) announceFailure(ctx context.Context, a *arrival, j *judge.Judgement, failure error) error {
	if _, named := errors.AsType[*PanicError](failure); !named {
		failure = fmt.Errorf("toolgate: %w", failure)
	}
	if len(g.opts.Observers) == 0 {
		return failure
	}
	if err := g.tellObservers(ctx, a, j, trace.Event{Err: failure}); err != nil {
		return errors.Join(failure, err)
	}
	return failure
}

func (g *Guard) tellObservers(ctx context.Context, a *arrival, j *judge.Judgement, e trace.Event) (err error) {
	defer catch(&err, "an observer")
	e.Start = a.Started
	e.Duration = g.opts.Now().Sub(a.Started)
	if j.Claimed != nil {
		caller := j.Claimed.Context()
		e.Tool = j.Claimed.ToolName()
		e.Identity = caller.Identity
		e.SessionID = caller.SessionID
		e.PolicyDigest = j.Policy.Digest()
	}
	for _, observe := range g.opts.Observers {
		observe(ctx, e)
	}
	return nil
}
