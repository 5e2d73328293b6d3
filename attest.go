package toolgate

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/trace"
)

// builders spares each call the memory of a trace.Record, which few hosts read.
var builders = sync.Pool{New: func() any { return new(trace.Builder) }}

// sign gives a decision its signed trace, and the audit records that refer to it.
func (g *Guard) sign(ctx context.Context, a *arrival, j judge.Judgement, d *Decision) error {
	builder := builders.Get().(*trace.Builder)
	defer builders.Put(builder)

	t, audits := j.Trace(builder, &a.Arrival, g.observe())
	d.TraceID = t.TraceID
	d.EventID = t.EventID
	d.ApprovalAudit = audits.Approval
	d.DelegationAudit = audits.Delegation
	d.Credential = audits.Credential

	signed, err := builder.Sign(g.signerFor(ctx))
	if err != nil {
		return err
	}
	d.signed = bytes.Clone(signed)
	return nil
}

// observe reads the clock for a trace. A coarse clock would give two equal calls
// one event id, so it never returns the same instant twice in a row.
func (g *Guard) observe() time.Time {
	now := g.opts.Now()
	at := now.UnixNano()
	for {
		last := g.lastObserved.Load()
		behind := last - at
		var nudge int64
		if behind >= 0 && behind < int64(time.Second) {
			nudge = behind + 1
		}
		if g.lastObserved.CompareAndSwap(last, at+nudge) {
			return now.Add(time.Duration(nudge))
		}
	}
}
