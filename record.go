package toolgate

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/trace"
)

// openLog returns the call log of Options.Dir, or nil when there is none.
func (g *Guard) openLog() (*session.Log, error) {
	if g.opts.Dir == "" {
		return nil, nil
	}
	log, err := session.OpenLog(g.opts.Dir, session.LogOptions{
		SegmentBytes: g.opts.SegmentBytes,
		NoSync:       g.opts.NoSync,
		Signer:       g.signerFor(context.Background()),
		Now:          g.opts.Now,
	})
	if err != nil {
		return nil, fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return log, nil
}

// record returns a decision's number in the log, once it is durable. With no log it is 0.
func (g *Guard) record(a *arrival, j *judge.Judgement, heard answers, signed []byte) (int64, error) {
	g.judge.RecordJobStop(&a.Arrival, j)
	if g.log == nil {
		return 0, nil
	}

	c := j.Record(&a.Arrival, signed)
	c.CallID = a.callID(heard)
	c.EditedBy = heard.editedBy
	if c.ApprovedBy == nil && c.EditedBy != "" && j.Outcome.Verdict == gate.Allow {
		c.ApprovedBy = []string{c.EditedBy} // the new arguments need no approval, but a person gave them
	}
	if heard.last.State == ApprovalDenied {
		c.DeniedBy = heard.last.By
	}
	return g.log.Append(&c)
}

// builders spares each call the memory of a trace.Record, which few hosts read.
var builders = sync.Pool{New: func() any { return new(trace.Builder) }}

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
