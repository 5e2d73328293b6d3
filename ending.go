package toolgate

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate/internal/ledger"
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

func endingOf(toolErr error) session.Ending {
	switch {
	case toolErr == nil:
		return session.Succeeded
	case errors.Is(toolErr, ledger.ErrUnfinished):
		return unfinished
	}
	return session.Failed
}

// end settles a call in the store and in the log. A failure here is not the
// caller's, who must still get the result. The call then stays charged and
// unsettled, which loosens nothing, and the log tries again until Close.
func (g *Guard) end(ctx context.Context, held holdings, ending session.Ending, result json.RawMessage) {
	switch {
	case held.call.Number == 0:
	case ending == unfinished:
		g.log.Release(held.call.Number)
	default:
		_ = g.log.Finish(session.NewResult(held.call.Number, ending, result, g.opts.Now()))
	}
	_ = g.ledger.End(ctx, held.call.Receipt, ending)
	if ending == session.Skipped {
		held.answer.giveBack(ctx)
	}
}

// release gives back what a call took before it was refused after all, but for
// its charge: a blocked call is counted.
func (g *Guard) release(ctx context.Context, held holdings) holdings {
	charge := ledger.Receipt{Counters: held.call.Receipt.Counters}
	held.call.Receipt.Counters = nil
	g.end(ctx, held, session.Skipped, nil)
	return holdings{call: ledger.OpenCall{Receipt: charge}}
}
