package gate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// Needs is what the matched rules ask for that takes tokens, counters or a
// broker. The Guard enforces it.
type Needs struct {
	// Approvals is how many approvals lift a RequireApproval.
	Approvals int
	// DistinctApprovers is set when they must come from different people.
	DistinctApprovers bool
	// DryRun is set when approval can earn only DryRun, not Allow.
	DryRun bool

	// Delegation is set when each hop of the delegation needs a signed token.
	Delegation bool
	// DelegationScopes holds sets of scopes; a token needs one scope of each set.
	DelegationScopes [][]string

	// Broker is set when a broker must issue a credential.
	Broker bool
	// BrokerReference and BrokerScopes say which credential.
	BrokerReference string
	BrokerScopes    []string

	// RateLimits count every call, and Budgets every destructive one. Each has
	// one entry for a window and scope, with the tightest first.
	RateLimits, Budgets []Limit

	// Scenarios are those that blocked the call by not being in Facts.Completed.
	Scenarios []ScenarioRef

	receiptRules []*rule
}

// gatherNeeds adds the needs of matched rules. Under Block only the rules that
// decided count. Otherwise all do, so that losing a tie never frees a call from
// a rule's limit.
func (o *Outcome) gatherNeeds(rules []MatchedRule) {
	if !slices.ContainsFunc(rules, func(m MatchedRule) bool { return m.rule.hasNeeds }) {
		return
	}
	n, blocked := &o.Needs, o.Verdict == Block
	var references, scopes []string
	var referenceStep int
	for _, m := range rules {
		r := m.rule
		if blocked && !m.decisive {
			continue
		}
		n.receiptRules = append(n.receiptRules, r)
		n.RateLimits, n.Budgets = r.RateLimit.joinTo(n.RateLimits), r.DestructiveBudget.joinTo(n.Budgets)
		n.Broker = n.Broker || r.RequireBrokerCredential
		n.BrokerScopes = append(n.BrokerScopes, r.BrokerScopes...)
		if r.BrokerReference != "" && (references == nil || m.Step == referenceStep) {
			references, referenceStep = append(references, r.BrokerReference), m.Step
		}
		d := r.Match.Delegation
		if d == nil {
			continue
		}
		n.Delegation = n.Delegation || d.RequireDelegation || !blocked
		if m.decisive && !m.Uncertain {
			scopes = append(scopes, d.DelegationScopes...)
		} else {
			n.needScopes(d.DelegationScopes)
		}
	}
	n.needScopes(scopes)
	n.BrokerScopes = tidy.Set(n.BrokerScopes)
	n.BrokerReference = cmp.Or(n.BrokerReference, strings.Join(tidy.Set(references), ","))
}

func (n *Needs) needScopes(scopes []string) {
	scopes = tidy.Set(scopes)
	if scopes != nil && !slices.ContainsFunc(n.DelegationScopes, func(s []string) bool { return slices.Equal(s, scopes) }) {
		n.DelegationScopes = append(n.DelegationScopes, scopes)
	}
}

// joinApprovals keeps the larger demand for approval of two outcomes.
func (n *Needs) joinApprovals(other *Needs) {
	n.Approvals = max(n.Approvals, other.Approvals)
	n.DistinctApprovers = n.DistinctApprovers || other.DistinctApprovers
	n.DryRun = n.DryRun || other.DryRun
}
