package toolgate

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

// authorize weighs the call's tokens and what people have said of it. It spends nothing.
func (g *Guard) authorize(ctx context.Context, a *arrival, j judgement, heard answers) judgement {
	var err error
	if j.outcome.Needs.Delegation {
		j, err = g.withDelegation(a, j)
	}
	j.unapproved = j.stage()
	if err == nil && j.outcome.Verdict == gate.RequireApproval && !a.opts.leaveApproval {
		j, err = g.withApprovals(ctx, a, j, heard)
	}
	if err != nil {
		j = g.unreadable(a, j, j.claimed.Context(), err)
		j.unapproved = j.stage()
		return j
	}
	return g.withLimitsPreviewed(ctx, a, j)
}

// withDelegation wants a signed token for every hop that the intent claims.
func (g *Guard) withDelegation(a *arrival, j judgement) (judgement, error) {
	if len(g.opts.DelegationKeys) == 0 {
		return j, errors.New("the call needs delegation tokens, and the oss-prod profile needs a key of their own to verify them")
	}
	const notGranted gate.Violation = "delegation_not_granted"
	if len(a.opts.delegations) == 0 {
		j.outcome.Add(gate.Block, gate.Finding{Check: gate.CheckDelegation, Reason: gate.ReasonDelegationTokenMissing, Violation: notGranted})
		return j, nil
	}
	hops, granted, err := grant.CheckChain(a.opts.delegations, g.opts.DelegationKeys, j.bound, j.policy.Digest(), j.outcome.Needs.DelegationScopes, j.now)
	j.delegation = delegation{hops: hops, granted: granted}
	if granted {
		j.note(gate.CheckDelegation, gate.ReasonDelegationGranted)
		return j, nil
	}
	j.outcome.Add(gate.Block, gate.Finding{Check: gate.CheckDelegation, Reason: gate.ReasonDelegationChainInsufficient, Violation: notGranted})
	for _, hop := range hops {
		if !hop.Valid {
			j.note(gate.CheckDelegation, hop.ErrorCode)
		}
	}
	return j, err
}

// withApprovals lifts require_approval if the tokens and the answers suffice.
func (g *Guard) withApprovals(ctx context.Context, a *arrival, j judgement, heard answers) (judgement, error) {
	needsKeys := a.opts.approvals != nil || g.approverOf(a) == nil
	if needsKeys && len(g.opts.ApprovalKeys) == 0 {
		return j, errors.New("the call needs approval, and the oss-prod profile needs a key of their own to verify approval tokens")
	}
	var entries []grant.ApprovalEntry
	for i, token := range a.opts.approvals {
		entry, err := grant.CheckApproval(token, g.opts.ApprovalKeys, j.bound, j.policy.Digest(), j.now)
		if err != nil {
			return j, fmt.Errorf("approval token %d: %w", i+1, err)
		}
		if entry.Valid {
			spent, err := g.ledger.Spent(ctx, entry.TokenID)
			if err != nil {
				j.refuseForStore(ctx, gate.CheckApproval, err)
				return j, nil
			}
			if spent {
				entry.Valid = false
				entry.ErrorCode = gate.ReasonApprovalTokenReplayed
			}
		}
		entries = append(entries, entry)
	}
	j.approval = approval{tokens: len(entries), entries: append(entries, heard.entries()...)}
	return j.withTally(), nil
}

// withTally turns the approvals into a verdict. More than one always means different people.
func (j judgement) withTally() judgement {
	for _, entry := range j.approval.entries {
		if !entry.Valid {
			j.note(gate.CheckApproval, entry.ErrorCode)
		}
	}
	needed := j.approvalsNeeded()
	names := j.approval.approvers()
	if len(tidy.LowerSet(names)) >= needed {
		j.approval.granted = true
		j.note(gate.CheckApproval, gate.ReasonApprovalGranted)
		j.outcome.Verdict = gate.Allow
		if j.outcome.Needs.DryRun {
			j.outcome.Verdict = gate.DryRun
		}
		return j
	}

	lacks := func(reason gate.Reason) {
		j.outcome.Add(gate.RequireApproval, gate.Finding{Check: gate.CheckApproval, Reason: reason, Violation: "approval_not_granted"})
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

func (j *judgement) approvalsNeeded() int { return max(j.outcome.Needs.Approvals, 1) }

// dropApproval takes back all that was said of approvals, for a call that is
// about to be blocked and will use none.
func (j *judgement) dropApproval() {
	j.approval = approval{}
	j.outcome.Verdict = j.unapproved.verdict
	j.outcome.Findings = j.unapproved.findings
}

// approvers returns the names on the valid approvals.
func (a approval) approvers() []string {
	var names []string
	for _, entry := range a.entries {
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
