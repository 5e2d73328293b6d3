package judge

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A delegation is what a call's delegation tokens came to.
type delegation struct {
	hops    []grant.DelegationEntry
	granted bool
}

// An approval is what a call's tokens, and the people who were asked, came to.
type approval struct {
	entries []grant.ApprovalEntry // those of the tokens first
	tokens  int
	granted bool
}

// Authorize weighs the call's tokens and what people have said of it. It spends nothing.
func (jd *Judge) Authorize(ctx context.Context, a *Arrival, j Judgement, people People) Judgement {
	var err error
	if j.Outcome.Needs.Delegation {
		j, err = jd.withDelegation(a, j)
	}
	j.unapproved = j.stage()
	if err == nil && j.Outcome.Verdict == gate.RequireApproval && !a.Options.LeaveApproval {
		j, err = jd.withApprovals(ctx, a, j, people)
	}
	if err != nil {
		return jd.unreadable(a, j, j.Claimed.Context(), err)
	}
	return jd.WithLimitsPreviewed(ctx, a, j)
}

// withDelegation wants a signed token for every hop that the intent claims.
func (jd *Judge) withDelegation(a *Arrival, j Judgement) (Judgement, error) {
	if len(jd.DelegationKeys) == 0 {
		return j, errors.New("the call needs delegation tokens, and the oss-prod profile needs a key of their own to verify them")
	}
	const notGranted gate.Violation = "delegation_not_granted"
	if len(a.Options.Delegations) == 0 {
		j.Outcome.Add(gate.Block, gate.Finding{Check: gate.CheckDelegation, Reason: gate.ReasonDelegationTokenMissing, Violation: notGranted})
		return j, nil
	}
	hops, granted, err := grant.CheckChain(a.Options.Delegations, jd.DelegationKeys, j.Bound, j.Policy.Digest(), j.Outcome.Needs.DelegationScopes, j.now)
	j.delegation = delegation{hops: hops, granted: granted}
	if granted {
		j.note(gate.CheckDelegation, gate.ReasonDelegationGranted)
		return j, nil
	}
	j.Outcome.Add(gate.Block, gate.Finding{Check: gate.CheckDelegation, Reason: gate.ReasonDelegationChainInsufficient, Violation: notGranted})
	for _, hop := range hops {
		if !hop.Valid {
			j.note(gate.CheckDelegation, hop.ErrorCode)
		}
	}
	return j, err
}

// withApprovals lifts require_approval if the tokens and the answers suffice.
func (jd *Judge) withApprovals(ctx context.Context, a *Arrival, j Judgement, people People) (Judgement, error) {
	needsKeys := a.Options.Approvals != nil || !a.HasApprover
	if needsKeys && len(jd.ApprovalKeys) == 0 {
		return j, errors.New("the call needs approval, and the oss-prod profile needs a key of their own to verify approval tokens")
	}
	var entries []grant.ApprovalEntry
	for i, token := range a.Options.Approvals {
		entry, err := grant.CheckApproval(token, jd.ApprovalKeys, j.Bound, j.Policy.Digest(), j.now)
		if err != nil {
			return j, fmt.Errorf("approval token %d: %w", i+1, err)
		}
		if entry.Valid {
			spent, err := jd.Ledger.Spent(ctx, entry.TokenID)
			if err != nil {
				j.RefuseForStore(ctx, gate.CheckApproval, err)
				return j, nil
			}
			if spent {
				entry.Valid = false
				entry.ErrorCode = gate.ReasonApprovalTokenReplayed
			}
		}
		entries = append(entries, entry)
	}
	j.approval = approval{tokens: len(entries), entries: append(entries, people.Approvals...)}
	return j.withTally(), nil
}

// withTally turns the approvals into a verdict. More than one always means different people.
func (j Judgement) withTally() Judgement {
	for _, entry := range j.approval.entries {
		if !entry.Valid {
			j.note(gate.CheckApproval, entry.ErrorCode)
		}
	}
	needed := j.ApprovalsNeeded()
	names := j.Approvers()
	if len(tidy.LowerSet(names)) >= needed {
		j.approval.granted = true
		j.note(gate.CheckApproval, gate.ReasonApprovalGranted)
		j.Outcome.Verdict = gate.Allow
		if j.Outcome.Needs.DryRun {
			j.Outcome.Verdict = gate.DryRun
		}
		return j
	}

	lacks := func(reason gate.Reason) {
		j.Outcome.Add(gate.RequireApproval, gate.Finding{Check: gate.CheckApproval, Reason: reason, Violation: "approval_not_granted"})
	}
	if len(j.approval.entries) == 0 {
		lacks(gate.ReasonApprovalTokenMissing)
		return j
	}
	if len(names) < needed {
		lacks(gate.ReasonApprovalChainInsufficient)
	}
	if needed > 1 {
		lacks(gate.ReasonApprovalDistinctApproversRequired)
	}
	return j
}

// ApprovalsNeeded is how many different people must approve.
func (j *Judgement) ApprovalsNeeded() int { return max(j.Outcome.Needs.Approvals, 1) }

// dropApproval takes back all that was said of approvals, for a call that is
// about to be blocked and will use none.
func (j *Judgement) dropApproval() {
	j.approval = approval{}
	j.Outcome.Verdict = j.unapproved.Verdict
	j.Outcome.Findings = j.unapproved.Findings
}

// Approvers returns the names on the valid approvals.
func (j *Judgement) Approvers() []string {
	var names []string
	for _, entry := range j.approval.entries {
		if entry.Valid {
			names = append(names, entry.ApproverIdentity)
		}
	}
	return names
}

func (a approval) tokensToSpend(now time.Time) []ledger.Token {
	var tokens []ledger.Token
	for _, entry := range a.entries[:a.tokens] {
		if entry.Valid {
			tokens = append(tokens, ledger.Token{ID: entry.TokenID, Left: entry.ExpiresAt.Sub(now)})
		}
	}
	return tokens
}

// reference lists the valid approvals' ids, as a trace does.
func (a approval) reference() string {
	var ids []string
	for _, entry := range a.entries {
		if entry.Valid {
			ids = append(ids, entry.TokenID)
		}
	}
	return strings.Join(tidy.Set(ids), ",")
}
