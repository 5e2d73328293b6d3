package toolgate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
)

// A Usage is the state of one limit's counter after a call. Of several limits
// it is one that was exceeded, or else the tightest.
type Usage struct {
	gate.Limit
	// Key is whose calls are counted: the tool, the identity, or "tool|identity".
	Key string
	// Used is the count in this window, and Remaining what is left of it.
	Used, Remaining int
	// Exceeded says that the call found nothing left.
	Exceeded bool
	// Resets is when the window ends.
	Resets time.Time
}

// commit takes what a judged call needs. If it reports stale, it took nothing,
// because another call has changed what this one was judged on.
func (g *Guard) commit(ctx context.Context, a *arrival, j judgement, heard answers) (_ judgement, _ ledger.Receipt, stale bool) {
	if j.storeDown {
		return j, ledger.Receipt{}, false
	}
	if heard.last.State == ApprovalCancelled {
		ctx = context.WithoutCancel(ctx) // an intent is counted, whatever became of it
	}
	claim := j.claim(a, heard)
	receipt, counters, err := g.ledger.Commit(ctx, claim)
	switch {
	case errors.Is(err, ledger.ErrStale):
		j.dropApproval()
		return j, ledger.Receipt{}, true
	case errors.Is(err, ledger.ErrHistoryFull):
		j.dropApproval()
		j.refuse(gate.CheckRule, gate.ReasonHistoryFull, err.Error())
	case err != nil:
		j.dropApproval()
		j.refuseForStore(ctx, checkOf(claim), err)
	case counters != nil:
		j = j.withCounts(counters)
	}
	return j, receipt, false
}

func (j *judgement) claim(a *arrival, heard answers) ledger.Claim {
	var claim ledger.Claim
	if j.isCharged(a, heard) {
		claim.Counters = j.counters
	}
	if !j.admits(a) {
		return claim
	}
	if j.outcome.Verdict == gate.Allow {
		claim.Tokens = j.approval.tokensToSpend(j.now)
	}
	claim.Tools, _ = j.policy.Remember(nil, j.claimed)
	claim.Read = j.history
	claim.RunsAnyway = j.shadow
	if claim.Tools != nil || claim.Read != nil {
		claim.Session = ledger.SessionOf(j.claimed)
	}
	return claim
}

// isCharged reports whether the call counts against its limits. Every call does,
// but for a bare one that has not got past a person. A host that says WithCounted
// expects even that to be charged, and then tells when it comes again.
func (j *judgement) isCharged(a *arrival, heard answers) bool {
	if !a.bare || a.opts.counted != nil || a.opts.simulate || j.admits(a) {
		return true
	}
	return j.outcome.Verdict != gate.RequireApproval && heard.last.State != ApprovalDenied
}

// checkOf names the first check that needed the store.
func checkOf(claim ledger.Claim) gate.Check {
	switch {
	case claim.Counters != nil:
		return gate.CheckLimit
	case claim.Tokens != nil:
		return gate.CheckApproval
	}
	return gate.CheckRule
}

// withLimitsPreviewed blocks a call that lacks an approval if a limit would, so
// that nobody is troubled about it.
func (g *Guard) withLimitsPreviewed(ctx context.Context, a *arrival, j judgement) judgement {
	if j.outcome.Verdict != gate.RequireApproval || j.counters == nil || j.admits(a) {
		return j
	}
	counters, err := g.ledger.Preview(ctx, j.counters)
	if err != nil {
		j.dropApproval()
		j.refuseForStore(ctx, gate.CheckLimit, err)
		return j
	}
	return j.withCounts(counters)
}

// withCounts takes in the counters as the store has them, and blocks the call if
// one has no room. No approval lifts that, so none is reported.
func (j judgement) withCounts(counters []ledger.Counter) judgement {
	j.counters = counters
	j.counted = true
	if !ledger.Exceeded(counters) {
		return j
	}
	j.dropApproval()
	for _, c := range counters {
		if !c.Exceeded {
			continue
		}
		reason := gate.ReasonRateLimitExceeded
		if c.Destructive {
			reason = gate.ReasonDestructiveBudgetExceeded
		}
		detail := fmt.Sprintf("the limit of %d per %s is used up until %s", c.Requests, c.Window, c.Resets.Format(time.RFC3339))
		j.refuse(gate.CheckLimit, reason, detail)
	}
	return j
}

// prepaid returns the counters that an earlier arrival of the call was charged to.
func (a *arrival) prepaid(counters []ledger.Counter) []ledger.Counter {
	if counters == nil || a.opts.counted == nil || !a.opts.counted() {
		return nil
	}
	return counters
}

func (j judgement) withPrepaid(prepaid []ledger.Counter) judgement {
	for i, c := range j.counters {
		j.counters[i].Paid = slices.ContainsFunc(prepaid, c.Same)
	}
	return j
}

// usageOf picks a rate limit, or a destructive budget, to show. The tightest comes first.
func usageOf(counters []ledger.Counter, destructive bool) *Usage {
	var shown *Usage
	for _, c := range counters {
		if c.Destructive != destructive {
			continue
		}
		if shown == nil || c.Exceeded && !shown.Exceeded {
			shown = &Usage{Limit: c.Limit, Key: c.Owner, Used: c.Used, Remaining: max(c.Requests-c.Used, 0), Exceeded: c.Exceeded, Resets: c.Resets}
		}
	}
	return shown
}
