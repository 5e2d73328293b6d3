package toolgate

import (
	"cmp"
	"context"
	"fmt"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/session"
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
func (g *Guard) record(a *arrival, j judge.Judgement, heard answers, d *Decision) (int64, error) {
	if g.log == nil {
		return 0, nil
	}

	c := j.Record(&a.Arrival, d.signed)
	c.CallID = cmp.Or(a.opts.callID, heard.callID)
	c.EditedBy = heard.editedBy
	if c.ApprovedBy == nil && c.EditedBy != "" && d.Verdict == gate.Allow {
		c.ApprovedBy = []string{c.EditedBy} // the new arguments need no approval, but a person gave them
	}
	if heard.last.State == ApprovalDenied {
		c.DeniedBy = heard.last.By
	}
	return g.log.Append(&c)
}
