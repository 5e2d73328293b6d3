package toolgate

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/trace"
)

const reasonGranted gate.Reason = "approval_granted"

// grants is what a call's tokens, and the people who were asked, came to.
type grants struct {
	approvals []grant.ApprovalEntry // those of the tokens first
	tokens    int
	approved  bool

	hops      []grant.DelegationEntry
	delegated bool
}

// checkDelegation wants a signed token for every hop that the intent claims.
func (r *run) checkDelegation() (err error) {
	out, g, keys := &r.d.Outcome, &r.grants, r.g.opts.DelegationKeys
	if !out.Needs.Delegation {
		return nil
	}
	if len(keys) == 0 {
		return errors.New("the call needs delegation tokens, and the oss-prod profile needs a key of their own to verify them")
	}
	add := func(floor gate.Verdict, reason gate.Reason, violation gate.Violation) {
		out.Add(floor, gate.Finding{Check: gate.CheckDelegation, Reason: reason, Violation: violation})
	}
	if len(r.opts.delegations) == 0 {
		add(gate.Block, "delegation_token_missing", "delegation_not_granted")
		return nil
	}
	g.hops, g.delegated, err = grant.CheckChain(r.opts.delegations, keys, r.d.Intent, r.policy.Digest(), out.Needs.DelegationScopes, r.now)
	if g.delegated {
		add(gate.Allow, "delegation_granted", "")
		return nil
	}
	add(gate.Block, "delegation_chain_insufficient", "delegation_not_granted")
	for _, hop := range g.hops {
		if !hop.Valid {
			add(gate.Block, hop.ErrorCode, "")
		}
	}
	return err
}

// checkApprovals lifts require_approval if the tokens and the answers suffice.
func (r *run) checkApprovals() error {
	out, g, keys := &r.d.Outcome, &r.grants, r.g.opts.ApprovalKeys
	if out.Verdict != gate.RequireApproval || r.opts.leaveApproval {
		return nil
	}
	if len(keys) == 0 && (r.opts.approvals != nil || r.approver() == nil) {
		return errors.New("the call needs approval, and the oss-prod profile needs a key of their own to verify approval tokens")
	}
	for i, token := range r.opts.approvals {
		e, err := grant.CheckApproval(token, keys, r.d.Intent, r.policy.Digest(), r.now)
		if err != nil {
			return fmt.Errorf("approval token %d: %w", i+1, err)
		}
		if e.Valid {
			_, spent, err := r.g.opts.Store.Get(r.ctx, spentKey(e))
			if err != nil {
				r.storeFailed(gate.CheckApproval, err)
				return nil
			}
			if spent {
				markReplayed(&e)
			}
		}
		g.approvals = append(g.approvals, e)
	}
	g.tokens = len(g.approvals)
	g.approvals = append(g.approvals, r.answers()...)
	r.tally()
	return nil
}

func spentKey(e grant.ApprovalEntry) string { return statekey.Spent + statekey.Part(e.TokenID) }

func markReplayed(e *grant.ApprovalEntry) { e.Valid, e.ErrorCode = false, "approval_token_replayed" }

// approvers returns the valid approvals' names, and how many people they are.
func approvers(entries []grant.ApprovalEntry) (names []string, people int) {
	for _, e := range entries {
		if e.Valid {
			names = append(names, e.ApproverIdentity)
		}
	}
	return names, len(tidy.LowerSet(names))
}

// tally turns the approvals into a verdict. More than one always means different people.
func (r *run) tally() {
	out, g := &r.d.Outcome, &r.grants
	add := func(reason gate.Reason, violation gate.Violation) {
		out.Add(gate.Allow, gate.Finding{Check: gate.CheckApproval, Reason: reason, Violation: violation})
	}
	for _, e := range g.approvals {
		if !e.Valid {
			add(e.ErrorCode, "")
		}
	}
	const notGranted = "approval_not_granted"
	names, people := approvers(g.approvals)
	needed := max(out.Needs.Approvals, 1)
	if len(g.approvals) == 0 {
		add("approval_token_missing", notGranted)
	} else if len(names) < needed {
		add("approval_chain_insufficient", notGranted)
	}
	if len(g.approvals) > 0 && needed > 1 && people < needed {
		add("approval_distinct_approvers_required", notGranted)
	}
	if g.approved = people >= needed; g.approved {
		add(reasonGranted, "")
		if out.Verdict = gate.Allow; out.Needs.DryRun {
			out.Verdict = gate.DryRun
		}
	}
}

// spendApprovals uses up the tokens behind an allow, in one update, so that of
// all the calls that race for a token only one gets it.
func (r *run) spendApprovals() {
	out, g := &r.d.Outcome, &r.grants
	if out.Verdict != gate.Allow || g.tokens == 0 || r.opts.simulate {
		return
	}
	var keys []string
	for _, e := range g.approvals[:g.tokens] {
		if e.Valid {
			keys = append(keys, spentKey(e))
		}
	}
	if keys == nil {
		return
	}
	lost := false
	err := r.g.opts.Store.Update(r.ctx, keys, func(tx *store.Tx) error {
		tokens := g.approvals[:g.tokens]
		for i, e := range tokens {
			if !e.Valid {
				continue
			}
			if _, spent := tx.Get(spentKey(e)); spent {
				markReplayed(&tokens[i])
				lost = true
			}
		}
		if _, people := approvers(g.approvals); people < max(out.Needs.Approvals, 1) {
			return nil
		}
		for _, e := range tokens {
			if e.Valid {
				tx.Put(spentKey(e), nil, spentFor(e.ExpiresAt, r.now))
			}
		}
		return nil
	})
	if err != nil {
		r.storeFailed(gate.CheckApproval, err)
	} else if lost {
		out.Verdict = gate.RequireApproval
		out.Findings = slices.DeleteFunc(slices.Clone(out.Findings), func(f gate.Finding) bool { return f.Check == gate.CheckApproval })
		r.tally()
	}
}

// spentFor is how long a token must be remembered: a day past its expiry, for
// replicas whose clocks lag.
func spentFor(expires, now time.Time) time.Duration {
	const day, century = 24 * time.Hour, 100 * 365 * 24 * time.Hour
	if left := expires.Sub(now); left < century {
		return left + day
	}
	return store.Forever
}

// report puts the tokens' ids in the trace, and writes the audit records.
func (g *grants) report(d *Decision) {
	needs := &d.Outcome.Needs
	if needs.Approvals == 0 && !needs.Delegation {
		return
	}
	subject := grant.Subject{TraceID: d.TraceID, ToolName: d.Intent.ToolName(), IntentDigest: d.Intent.Digest(), PolicyDigest: d.PolicyDigest}
	if needs.Approvals > 0 {
		d.ApprovalAudit = grant.NewApprovalAudit(subject, d.Result.CreatedAt, needs.Approvals, g.approvals)
	}
	if g.approved {
		var ids []string
		for _, e := range g.approvals {
			if e.Valid {
				ids = append(ids, e.TokenID)
			}
		}
		d.attested.approvalRef = strings.Join(tidy.Set(ids), ",")
	}
	if needs.Delegation {
		if d.DelegationAudit = grant.NewDelegationAudit(subject, d.Result.CreatedAt, g.hops, g.delegated); g.delegated {
			ref := d.DelegationAudit.DelegationRef
			d.amend(func(t *trace.Record) { t.DelegationRef.DelegationTokenRef = ref })
		}
	}
}

// A scriptApproval is how the search for an approved script ended.
type scriptApproval struct {
	patternID string
	reason    gate.Reason
}

// preApprove replaces the policy's outcome if the script was approved in advance.
// That lifts what the rules say, but no stop, no freeze and no distrust of a server.
func (r *run) preApprove() bool {
	scripts, out := r.g.opts.Scripts, &r.d.Outcome
	if scripts.Empty() || r.policy.UsesContextEvidence() {
		return false
	}
	id, found := scripts.Find(r.claimed, r.policy.Digest(), r.now)
	switch {
	case r.claimed.ScriptHash() == "":
		r.script.reason = "not_script"
	case !found:
		r.script.reason = "approved_script_not_found"
	case !r.stopped && !out.Frozen && (out.Trust == nil || !out.Trust.Enforced):
		*out, r.script = gate.PreApproved(r.claimed), scriptApproval{id, "approved_script_match"}
		return true
	}
	return false
}

func (s scriptApproval) report(d *Decision, now time.Time) {
	reason, patternID := s.reason, s.patternID
	if reason == "" && patternID == "" {
		return
	}
	d.amend(func(t *trace.Record) {
		if t.RegistryReason = reason; patternID != "" {
			t.PreApproved, t.PatternID, t.CreatedAt = true, patternID, now.UTC()
		}
	})
}
