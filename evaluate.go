package toolgate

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
)

// Scenarios answers a rule's require_scenario. Package scenario's engine is one.
type Scenarios interface {
	// Completed reports whether this run of exactly this scenario has completed.
	Completed(ctx context.Context, ref gate.ScenarioRef, runID string) (bool, error)
}

// evaluate starts a judgement: it normalises the call, reads the facts and the
// state, and applies the policy, the stops and the host's own checks.
func (g *Guard) evaluate(ctx context.Context, a *arrival) judgement {
	j := judgement{policy: g.policy.Load(), now: g.opts.Now(), shadow: g.opts.Shadow}
	j.facts = gate.Facts{
		Now:          a.opts.at,
		Inventory:    g.opts.Inventory,
		Capabilities: a.opts.capabilities,
		Hints:        a.opts.hints,
	}
	if j.facts.Now.IsZero() {
		j.facts.Now = j.now
	}
	j.facts.KillSwitch, j.fault = g.readKillSwitch(ctx)

	n, err := g.normalize(a, j.policy, j.now)
	if err != nil {
		return g.unreadable(a, j, n.context, err)
	}
	j.claimed = n.intent
	j.relationship = n.relationship
	j.raw = n.raw
	j.facts.Mapping = n.mapping

	if a.opts.envelope != nil {
		j.facts.Envelope, err = contextspec.Normalize(*a.opts.envelope)
		if err != nil {
			return g.unreadable(a, j, j.claimed.Context(), fmt.Errorf("context envelope: %w", err))
		}
	}
	if a.opts.server != nil && j.policy.TrustSnapshotPath() != "" {
		j.facts.Trust = g.trustFacts(j.policy, *a.opts.server)
		j.facts.Trust.Advisory = a.opts.serverAdvisory
	}
	var historyErr error
	if j.policy.NeedsHistory(j.claimed) {
		var history ledger.History
		history, historyErr = g.ledger.History(ctx, ledger.SessionOf(j.claimed))
		j.history = &history
		j.facts.History = history.Succeeded
		j.facts.Unsettled = history.Unsettled
	}

	j.outcome = j.policy.Evaluate(j.claimed, j.facts)
	if j.outcome.Needs.Scenarios != nil && g.opts.Scenarios != nil {
		j = g.withScenarios(ctx, j)
	}
	if j.facts.KillSwitch != nil {
		j = j.withKillSwitch()
	}
	j.script = g.findApprovedScript(&j)
	if j.script.approved() {
		j.outcome = gate.PreApproved(j.claimed)
		j.bound = j.claimed
	} else {
		j.bound, err = j.policy.Bind(j.claimed, j.facts)
		if err != nil {
			return g.unreadable(a, j, j.claimed.Context(), err)
		}
	}
	if historyErr != nil {
		j.refuseForStore(ctx, gate.CheckRule, historyErr)
	}
	if g.opts.JobRoot != "" {
		j = j.withJobStop(g.opts.JobRoot, j.claimed.Context().JobID)
	}
	for _, check := range a.opts.checks {
		j = j.withRefusal(check(j.claimed))
	}
	j.byPolicy = j.stage()
	j.counters = ledger.Counters(&j.outcome.Needs, j.bound, a.bare, j.now)
	return j
}

// withScenarios asks about the scenarios that blocked the call, and evaluates it
// again if one has completed.
func (g *Guard) withScenarios(ctx context.Context, j judgement) judgement {
	runID := j.claimed.Context().RunID
	if runID == "" {
		return j
	}
	for _, ref := range j.outcome.Needs.Scenarios {
		completed, err := g.opts.Scenarios.Completed(ctx, ref, runID)
		if err != nil {
			j.fault = cmp.Or(j.fault, err)
		} else if completed {
			j.facts.Completed = append(j.facts.Completed, ref)
		}
	}
	if j.facts.Completed != nil {
		j.outcome = j.policy.Evaluate(j.claimed, j.facts)
	}
	return j
}

func (g *Guard) trustFacts(p *gate.Policy, server intent.Server) *gate.TrustFacts {
	snapshot, err := g.trust.Load(p.TrustSnapshotPath(), gate.ParseTrustSnapshot)
	_, unreadable := errors.AsType[*fs.PathError](err)
	return &gate.TrustFacts{Server: server, Snapshot: snapshot, SnapshotInvalid: err != nil && !unreadable}
}

// CheckServer applies the policy's mcp_trust alone to a server, as a host might
// before it connects. An empty risk stands for one that needs trust. It decides
// no call, so nothing is signed.
func (g *Guard) CheckServer(server intent.Server, risk intent.RiskClass) gate.Outcome {
	p := g.policy.Load()
	return p.CheckServer(*g.trustFacts(p, server), risk, g.opts.Now())
}

// A scriptApproval is how the search for an approved script ended.
type scriptApproval struct {
	patternID string
	reason    gate.Reason
}

func (s scriptApproval) approved() bool { return s.reason == gate.ReasonApprovedScriptMatch }

// findApprovedScript looks for an approval that was given in advance. That lifts
// what the rules say, but no stop, no freeze and no distrust of a server.
func (g *Guard) findApprovedScript(j *judgement) scriptApproval {
	if g.opts.Scripts.Empty() || j.policy.UsesContextEvidence() {
		return scriptApproval{}
	}
	if j.claimed.ScriptHash() == "" {
		return scriptApproval{reason: gate.ReasonNotScript}
	}
	id, found := g.opts.Scripts.Find(j.claimed, j.policy.Digest(), j.now)
	if !found {
		return scriptApproval{reason: gate.ReasonApprovedScriptNotFound}
	}
	distrusted := j.outcome.Trust != nil && j.outcome.Trust.Enforced
	if j.stopped || j.outcome.Frozen || distrusted {
		return scriptApproval{}
	}
	return scriptApproval{patternID: id, reason: gate.ReasonApprovedScriptMatch}
}
