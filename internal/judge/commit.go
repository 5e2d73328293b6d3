package judge

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/ledger"
)

// Commit takes what a judged call needs. If it reports stale, it took nothing,
// because another call has changed what this one was judged on.
func (jd *Judge) Commit(ctx context.Context, a *Arrival, j Judgement, people People) (_ Judgement, _ ledger.Receipt, stale bool) {
	if j.storeDown {
		return j, ledger.Receipt{}, false
	}
	if people.Cancelled {
		ctx = context.WithoutCancel(ctx) // an intent is counted, whatever became of it
	}
	claim := j.claim(a, people)
	if a.Options.RemembersTool && claim.Tools == nil && j.Admits(a) {
		claim = jd.withTool(ctx, claim, j.Claimed)
	}
	receipt, counters, err := jd.Ledger.Commit(ctx, claim)
	switch {
	case errors.Is(err, ledger.ErrStale):
		j.dropApproval()
		return j, ledger.Receipt{}, true
	case errors.Is(err, ledger.ErrHistoryFull):
		j.dropApproval()
		j.Refuse(gate.CheckRule, gate.ReasonHistoryFull, err.Error())
	case err != nil:
		j.dropApproval()
		j.RefuseForStore(ctx, checkOf(claim), err)
	case counters != nil:
		j = j.withCounts(counters)
	}
	if a.Options.Repeat.Took != nil {
		a.Options.Repeat.Took(receipt)
	}
	return j.withCharges(receipt.Charges), receipt, false
}

func (j *Judgement) claim(a *Arrival, people People) ledger.Claim {
	claim := ledger.Claim{Memory: j.memoryClaim(a)}
	if j.isCharged(a, people) {
		claim.Counters = j.Counters
	}
	if !j.Admits(a) {
		return claim
	}
	if j.Outcome.Verdict == gate.Allow {
		claim.Tokens = j.approval.tokensToSpend(j.now)
	}
	claim.Tools, _ = j.Policy.Remember(nil, j.Claimed)
	claim.Read = j.history
	claim.Charges = j.charges
	claim.RunsAnyway = j.Shadow
	if claim.Tools != nil || claim.Read != nil {
		claim.Session = ledger.SessionOf(j.Claimed)
	}
	return claim
}

// withTool adds a tool that this policy does not list, for another that may.
func (jd *Judge) withTool(ctx context.Context, claim ledger.Claim, in *intent.Normalized) ledger.Claim {
	claim.Session = ledger.SessionOf(in)
	if !jd.Ledger.Knows(ctx, claim.Session, in.ToolName()) {
		claim.Tools = []string{in.ToolName()}
	}
	return claim
}

// isCharged reports whether the call counts against its limits. Every call does,
// but for a bare one that has not got past a person. A host that says WithCounted
// expects even that to be charged, and then tells when it comes again.
func (j *Judgement) isCharged(a *Arrival, people People) bool {
	if !a.Bare || a.Options.Counted != nil || a.Options.Simulate || j.Admits(a) {
		return true
	}
	return j.Outcome.Verdict != gate.RequireApproval && !people.Denied
}

// checkOf names the first check that needed the store.
func checkOf(claim ledger.Claim) gate.Check {
	switch {
	case claim.Counters != nil:
		return gate.CheckLimit
	case claim.Charges != nil:
		return gate.CheckBudget
	case claim.Tokens != nil:
		return gate.CheckApproval
	}
	return gate.CheckRule
}

// WithLimitsPreviewed blocks a call that lacks an approval if a limit would, so
// that nobody is troubled about it.
func (jd *Judge) WithLimitsPreviewed(ctx context.Context, a *Arrival, j Judgement) Judgement {
	if j.Outcome.Verdict != gate.RequireApproval || j.Counters == nil || j.Admits(a) {
		return j
	}
	counters, err := jd.Ledger.Preview(ctx, j.Counters)
	if err != nil {
		j.dropApproval()
		j.RefuseForStore(ctx, gate.CheckLimit, err)
		return j
	}
	return j.withCounts(counters)
}

// withCounts takes in the counters as the store has them, and blocks the call if
// one has no room. No approval lifts that, so none is reported.
func (j Judgement) withCounts(counters []ledger.Counter) Judgement {
	j.Counters = counters
	j.Counted = true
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
		j.Refuse(gate.CheckLimit, reason, detail)
	}
	return j
}

// Prepaid returns the counters that an earlier arrival of the call was charged to.
func (a *Arrival) Prepaid(counters []ledger.Counter) []ledger.Counter {
	if counters != nil && a.Options.Counted != nil && a.Options.Counted() {
		return counters
	}
	var prepaid []ledger.Counter
	for _, c := range counters {
		if c.IsAmong(a.Options.Repeat.Counters) {
			prepaid = append(prepaid, c)
		}
	}
	return prepaid
}

// WithPrepaid marks the counters that this arrival is not charged to.
func (j Judgement) WithPrepaid(prepaid []ledger.Counter) Judgement {
	for i, c := range j.Counters {
		j.Counters[i].Paid = slices.ContainsFunc(prepaid, c.Same)
	}
	return j
}
