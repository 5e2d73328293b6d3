package toolgate

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/trace"
)

// startRecording opens the evidence, and keeps the first policy in it.
func (g *Guard) startRecording() error {
	g.recorder = g.opts.Recorder
	if g.opts.Dir != "" {
		log, err := g.openLog()
		if err != nil {
			return err
		}
		g.log = log
		g.recorder = log
	}
	return g.recordPolicy(g.Policy())
}

// openLog returns the call log of Options.Dir.
func (g *Guard) openLog() (*session.Log, error) {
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

func (g *Guard) recordPolicy(p *gate.Policy) error {
	if g.recorder == nil {
		return nil
	}
	if err := g.recorder.RecordPolicy(context.Background(), p.Digest(), p.Text()); err != nil {
		return fmt.Errorf("toolgate: the policy could not be recorded: %w", err)
	}
	return nil
}

// record returns a decision's number in the log, once it is durable. With no log it is 0.
func (g *Guard) record(ctx context.Context, a *arrival, j *judge.Judgement, heard answers, t *trace.Record, signed []byte) (int64, error) {
	g.judge.RecordJobStop(&a.Arrival, j)
	if g.recorder == nil {
		return 0, nil
	}

	c := j.Record(&a.Arrival, signed)
	c.Trace = t
	c.CallID = a.callID(heard)
	c.EditedBy = heard.editedBy
	if c.ApprovedBy == nil && c.EditedBy != "" && j.Outcome.Verdict == gate.Allow {
		c.ApprovedBy = []string{c.EditedBy} // the new arguments need no approval, but a person gave them
	}
	if heard.last.State == ApprovalDenied {
		c.DeniedBy = heard.last.By
	}
	return g.recorder.RecordCall(ctx, &c)
}

// recordEnding writes the ending of a call that is on record, even after ctx has ended.
func (g *Guard) recordEnding(ctx context.Context, to evidence.Recorder, call *ledger.OpenCall, e ending) (err error) {
	if to == nil || call.Number == 0 || e.status == unfinished {
		return nil
	}
	defer catch(&err, "the recorder")
	return to.RecordResult(context.WithoutCancel(ctx), e.inLog(call, g.opts.Now()))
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
