package toolgate

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/session"
)

// unfinished is the ending of a call that goes on elsewhere, and so has none.
const unfinished session.Ending = ""

// holdings are what a call has taken, and what is still owed for it.
type holdings struct {
	// call has a Number only if the log awaits its result.
	call ledger.OpenCall
	// answer is the person's, which an inbox gives to one call alone.
	answer Answer
}

// An endingSource says how an ending is known.
type endingSource int

const (
	reported endingSource = iota // by the host, with the result
	assumed                      // since nobody will report it
	recorded                     // in a log, which keeps no result
)

// An ending is how a call ended, and what the policy made of that.
type ending struct {
	status session.Ending
	source endingSource
	// result is as the tool gave it. What a rule means by it is the call's Form.Value.
	result json.RawMessage
	// review is set if the call has rules on its result.
	review *results.Review
	// shown and err are what the model may see.
	shown    json.RawMessage
	err      error
	withheld bool
	// neverStarted says that the call failed before its tool could have any effect.
	neverStarted bool
}

// endingOf applies the rules on a result. Do and Permit.End both come this way.
func endingOf(call *ledger.OpenCall, result json.RawMessage, toolErr error) ending {
	e := ending{status: statusOf(toolErr), result: result, shown: result, err: fromTool(toolErr)}
	e.neverStarted = errors.Is(toolErr, ledger.ErrNeverStarted)
	if call.Rules == nil {
		return e
	}
	review := call.Rules.Review(call.Form, call.Args, result, e.err)
	e.review = &review
	if call.Shadow {
		return e
	}
	e.shown = review.Result
	e.err = review.Err
	if review.Withheld != nil {
		e.withheld = true
		e.err = &Withheld{Messages: review.Withheld, toolErr: review.Err}
	}
	return e
}

func statusOf(toolErr error) session.Ending {
	switch {
	case toolErr == nil:
		return session.Succeeded
	case errors.Is(toolErr, ledger.ErrUnfinished):
		return unfinished
	}
	return session.Failed
}

// inSession is the status that the session remembers. No later call may build on
// a result that was withheld.
func (e ending) inSession() session.Ending {
	if e.withheld {
		return session.Failed
	}
	return e.status
}

// receipt is the call's, with what its session remembers of the result.
func (e ending) receipt(call *ledger.OpenCall) ledger.Receipt {
	switch {
	case e.neverStarted:
		return call.Receipt.Repaying()
	case call.Receipt.Remembered == nil || e.inSession() != session.Succeeded:
		return call.Receipt
	case e.source == assumed || call.Form.IsPromise(e.result):
		receipt := call.Receipt
		receipt.Remembered = nil // its items stay running: succeeded lists only what is known
		return receipt
	case e.source == recorded:
		return call.Receipt.WithFields(condition.Pointers.Unknown)
	}
	return call.Receipt.WithFields(func(fields condition.Pointers) map[string]json.RawMessage {
		return fields.Find(call.Form.Value(e.result))
	})
}

// inLog is the ending as the call log keeps it.
func (e ending) inLog(call *ledger.OpenCall, now time.Time) session.Result {
	r := session.NewResult(call.Number, e.status, e.result, now)
	r.LogID = call.LogID
	r.EventID = call.EventID
	if e.review == nil {
		return r
	}
	r.Shadow = call.Shadow
	r.Redactions = e.review.Redactions
	switch {
	case e.review.Withheld != nil:
		r.Withheld = true
	case r.Redactions == 0:
		r.RedactedDigest = r.Digest
	default:
		r.RedactedDigest = session.NewResult(call.Number, e.status, e.review.Result, now).Digest
	}
	return r
}

// end settles a call in the store and in the log. A failure here is not the
// caller's, who must still get the result. The call then stays charged and
// unsettled, which loosens nothing, and the log tries again until Close.
func (g *Guard) end(ctx context.Context, held holdings, e ending) {
	_ = g.recordEnding(ctx, g.recorder, &held.call, e)
	_ = g.ledger.End(ctx, e.receipt(&held.call), e.inSession())
	if e.status == session.Skipped {
		held.answer.giveBack(ctx)
	}
}

// release gives back what a call took before it was refused after all, but for
// its charge: a blocked call is counted.
func (g *Guard) release(ctx context.Context, held holdings) holdings {
	charge := ledger.Receipt{Counters: held.call.Receipt.Counters}
	held.call.Receipt.Counters = nil
	g.end(ctx, held, ending{status: session.Skipped})
	return holdings{call: ledger.OpenCall{Receipt: charge}}
}
