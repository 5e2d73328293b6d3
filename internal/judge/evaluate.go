package judge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/results"
)

// Evaluate starts a judgement: it normalises the call, reads the facts and the
// state, and applies the policy, the stops and the host's own checks.
func (jd *Judge) Evaluate(ctx context.Context, p *gate.Policy, a *Arrival) Judgement {
	if a.Options.Resource {
		p = p.ForResources()
	}
	j := Judgement{Policy: p, now: jd.Now(), Shadow: jd.Shadow}
	j.facts = gate.Facts{
		Folders:      cmp.Or(a.Options.Folders, jd.Folders),
		Now:          a.Options.At,
		Server:       a.Options.ServerName(),
		Inventory:    jd.Inventory,
		HasBroker:    jd.Broker != nil,
		Capabilities: a.Options.Capabilities,
		Hints:        a.Options.Hints,
	}
	if j.facts.Now.IsZero() {
		j.facts.Now = j.now
	}
	j.facts.KillSwitch, j.Fault = jd.readKillSwitches(ctx, a, j.facts.Now)

	n, err := jd.normalize(a, j.Policy, j.now)
	if err != nil {
		return jd.unreadable(a, j, n.context, err)
	}
	j.Claimed = n.intent
	j.relationship = n.relationship
	j.raw = n.raw
	if j.raw != nil {
		j.raw.Folders = validText(j.facts.Folders)
	}
	j.facts.Mapping = n.mapping

	if a.Options.Envelope != nil {
		j.facts.Envelope, err = contextspec.Normalize(*a.Options.Envelope)
		if err != nil {
			return jd.unreadable(a, j, j.Claimed.Context(), fmt.Errorf("context envelope: %w", err))
		}
	}
	if a.Options.Server != nil && j.Policy.TrustSnapshotPath() != "" {
		j.facts.Trust = jd.TrustFacts(j.Policy, *a.Options.Server)
		j.facts.Trust.Advisory = a.Options.ServerAdvisory
	}
	var historyErr error
	if j.Policy.NeedsHistory(j.Claimed) {
		var history ledger.History
		history, historyErr = jd.Ledger.History(ctx, ledger.SessionOf(j.Claimed))
		j.history = &history
		j.facts.History = history.Succeeded
		j.facts.Unsettled = history.Unsettled
	}

	historyErr = cmp.Or(historyErr, jd.applyRules(ctx, a, &j))
	if j.Outcome.Needs.Scenarios != nil && jd.Scenarios != nil {
		j = jd.withScenarios(ctx, j)
	}
	if j.facts.KillSwitch != nil {
		j = j.withKillSwitch()
	}
	j.script = jd.findApprovedScript(&j)
	if j.script.approved() {
		needs := j.Outcome.Needs
		j.Outcome = gate.PreApproved(j.Claimed)
		j.Outcome.Needs = gate.Needs{Spends: needs.Spends}
		results.Set(&j.Outcome.Needs, results.Of(&needs))
		j.Bound = j.Claimed
	} else {
		j.Bound, err = j.Policy.Bind(j.Claimed, j.facts)
		if err != nil {
			return jd.unreadable(a, j, j.Claimed.Context(), err)
		}
	}
	if historyErr != nil {
		j.RefuseForStore(ctx, gate.CheckRule, historyErr)
	}
	if jd.JobRoot != "" {
		j = j.withJobStop(jd.JobRoot, j.Claimed.Context().JobID)
	}
	for _, check := range a.Options.Checks {
		j = j.withRefusal(check(j.Claimed))
	}
	if results.Of(&j.Outcome.Needs) != nil {
		j = j.withResultCheckable(a)
	}
	if j.Outcome.Needs.Spends != nil {
		j = jd.withBudgetsPreviewed(ctx, a, j)
	}
	j.ByPolicy = j.stage()
	j.unapproved = j.ByPolicy
	j.Counters = ledger.Counters(&j.Outcome.Needs, j.Bound, a.Bare, j.now)
	return j
}

// withScenarios asks about the scenarios that blocked the call, and evaluates it
// again if one has completed.
func (jd *Judge) withScenarios(ctx context.Context, j Judgement) Judgement {
	runID := j.Claimed.Context().RunID
	if runID == "" {
		return j
	}
	for _, ref := range j.Outcome.Needs.Scenarios {
		completed, err := jd.Scenarios.Completed(ctx, ref, runID)
		if err != nil {
			j.Fault = cmp.Or(j.Fault, err)
		} else if completed {
			j.facts.Completed = append(j.facts.Completed, ref)
		}
	}
	if j.facts.Completed != nil {
		j.Outcome = j.Policy.Evaluate(j.Claimed, j.facts)
	}
	return j
}

// TrustFacts returns what the policy's trust snapshot knows of a server.
func (jd *Judge) TrustFacts(p *gate.Policy, server intent.Server) *gate.TrustFacts {
	snapshot, err := jd.trust.Load(p.TrustSnapshotPath(), gate.ParseTrustSnapshot)
	_, unreadable := errors.AsType[*fs.PathError](err)
	return &gate.TrustFacts{Server: server, Snapshot: snapshot, SnapshotInvalid: err != nil && !unreadable}
}

// A scriptApproval is how the search for an approved script ended.
type scriptApproval struct {
	patternID string
	reason    gate.Reason
}

func (s scriptApproval) approved() bool { return s.reason == gate.ReasonApprovedScriptMatch }

// findApprovedScript looks for an approval that was given in advance. That lifts
// what the rules say, but no stop, no freeze, no budget, no distrust of a server
// and no lack of context evidence.
func (jd *Judge) findApprovedScript(j *Judgement) scriptApproval {
	if jd.Scripts.Empty() || j.Policy.UsesContextEvidence() {
		return scriptApproval{}
	}
	if j.Claimed.ScriptHash() == "" {
		return scriptApproval{reason: gate.ReasonNotScript}
	}
	id, found := jd.Scripts.Find(j.Claimed, j.Policy.Digest(), j.now)
	if !found {
		return scriptApproval{reason: gate.ReasonApprovedScriptNotFound}
	}
	distrusted := j.Outcome.Trust != nil && j.Outcome.Trust.Enforced
	if j.stopped || j.Outcome.Frozen || distrusted || j.Outcome.Has(gate.ReasonContextEvidenceMissing) || j.Outcome.Has(gate.ReasonBudgetAmountInvalid) {
		return scriptApproval{}
	}
	return scriptApproval{patternID: id, reason: gate.ReasonApprovedScriptMatch}
}

// withRefusal applies the answer of one of the host's checks, and keeps it for a replay.
func (j Judgement) withRefusal(r *Refusal) Judgement {
	if r == nil {
		return j
	}
	if !r.Approvable {
		j.Refuse(gate.CheckHost, r.Reason, r.Detail)
		if j.raw != nil {
			j.raw.Refusals = append(j.raw.Refusals, r.Reason)
		}
		return j
	}

	// Approval must earn no more than the policy alone would have given.
	if j.Outcome.Verdict == gate.DryRun {
		j.Outcome.Needs.DryRun = true
	}
	j.Outcome.Needs.Approvals = j.ApprovalsNeeded()
	j.Outcome.Add(gate.RequireApproval, gate.Finding{Check: gate.CheckHost, Reason: r.Reason, Detail: r.Detail})
	if j.raw != nil {
		j.raw.ApprovableRefusals = append(j.raw.ApprovableRefusals, r.Reason)
	}
	return j
}
