package judge

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
)

// withBudgetsPreviewed reads the sums that matter before the commit: those whose
// excess a person may approve, and all of them if a person would be asked anyway.
// The commit tests each again.
func (jd *Judge) withBudgetsPreviewed(ctx context.Context, a *Arrival, j Judgement) Judgement {
	if a.Options.Repeat.Spent {
		return j
	}
	j.charges = ledger.Charges(j.Outcome.Needs.Spends, ledger.SessionOf(j.Claimed), j.now)
	verdict := j.Outcome.Verdict
	if verdict == gate.Block || verdict == gate.DryRun {
		return j
	}
	canAsk := func(c ledger.Charge) bool { return c.Otherwise == gate.RequireApproval }
	if verdict == gate.Allow && !a.Options.Simulate && !slices.ContainsFunc(j.charges, canAsk) {
		return j
	}
	for i, c := range j.charges {
		c, err := jd.Ledger.PreviewCharge(ctx, c)
		if err != nil {
			j.RefuseForStore(ctx, gate.CheckBudget, err)
			return j
		}
		if c.Exceeded {
			j.reportExcess(c)
			c.Approved = true // it is claimed only if the call is admitted in spite of that
		}
		j.charges[i] = c
	}
	return j
}

// withCharges takes in the charges as the commit found them.
func (j Judgement) withCharges(charges []ledger.Charge) Judgement {
	if !slices.ContainsFunc(charges, ledger.Charge.Overdraws) {
		return j
	}
	if j.Outcome.Verdict != gate.Block { // or else a limit has dropped it, and added its reason
		j.dropApproval()
	}
	for _, c := range charges {
		if c.Overdraws() {
			j.reportExcess(c)
		}
	}
	return j
}

func (j *Judgement) reportExcess(c ledger.Charge) {
	detail := fmt.Sprintf("the budget %q has %s left of %s", c.Budget, c.Left, c.Max)
	if c.Resets.IsZero() {
		detail += ", and does not start again"
	} else {
		detail += " until " + c.Resets.Format(time.RFC3339)
	}
	finding := gate.Finding{Check: gate.CheckBudget, Rule: c.Rule, Reason: gate.ReasonBudgetExceeded, Detail: detail}
	if c.Otherwise == gate.Block {
		finding.Violation = gate.Violation(finding.Reason)
	} else {
		j.Outcome.Needs.Approvals = j.ApprovalsNeeded()
	}
	j.Outcome.Add(c.Otherwise, finding)
	if c.Message != "" {
		finding.Detail = c.Message
		j.Outcome.Add(c.Otherwise, finding)
	}
}

// appendExcesses names the budgets that a call would overdraw, so that a yes to a
// call that fitted is no yes to an excess.
func (j *Judgement) appendExcesses(text []byte) []byte {
	for _, c := range j.charges {
		if c.Exceeded {
			text = fmt.Appendf(text, ":over %q", c.Budget)
		}
	}
	return text
}
