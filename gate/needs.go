package gate

import (
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/results"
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
	// BrokerReference and BrokerScopes say which credential. For a script, see
	// [Needs.Credentials].
	BrokerReference string
	BrokerScopes    []string

	// RateLimits count every call, and Budgets every destructive one. Each has
	// one entry for a window and scope, with the tightest first.
	RateLimits, Budgets []Limit

	// Spends are charged if the call is admitted, with one entry for each sum.
	Spends []Spend

	// Scenarios are those that blocked the call by not being in Facts.Completed.
	Scenarios []ScenarioRef
	// Facts is set when an expression named facts, and Facts.Host is nil. Calls
	// names the tools that an expression needed, and that Facts.Calls lacks. Give
	// them and evaluate again, until nothing more is asked for.
	Facts bool
	Calls []string

	receiptRules    []MatchedRule
	brokersJIT      bool // the broker is asked for a require_jit_credential
	heldResultRules      //nolint:unused // results.Of and results.Set reach it through its method
}

// heldResultRules carries the rules on what the call returns to the Guard, which alone can apply them.
type heldResultRules = results.Holder //nolint:unused // Needs embeds it

// gatherNeeds adds the needs of matched rules. Under Block only the rules that
// decided count. Otherwise all do, so that losing a tie never frees a call from
// a rule's limit.
func (o *Outcome) gatherNeeds(rules []MatchedRule) {
	if !slices.ContainsFunc(rules, func(m MatchedRule) bool { return m.rule.hasNeeds }) {
		return
	}
	blocked := o.Verdict == Block
	if blocked {
		rules = slices.DeleteFunc(slices.Clone(rules), func(m MatchedRule) bool { return !m.decisive })
	}
	o.Needs.addLimits(rules)
	o.Needs.addBroker(rules)
	o.Needs.addDelegation(rules, blocked)
}

func (n *Needs) addLimits(rules []MatchedRule) {
	for _, m := range rules {
		n.RateLimits = withLimit(n.RateLimits, m.rule.RateLimit)
		n.Budgets = withLimit(n.Budgets, m.rule.DestructiveBudget)
	}
}

func (n *Needs) addBroker(rules []MatchedRule) {
	for _, m := range rules {
		if m.rule.RequireBrokerCredential {
			n.Broker = true
		}
		n.BrokerScopes = append(n.BrokerScopes, m.rule.BrokerScopes...)
		n.receiptRules = append(n.receiptRules, m)
	}
	n.BrokerScopes = tidy.Set(n.BrokerScopes)
	if n.BrokerReference == "" {
		n.BrokerReference = brokerReference(rules)
	}
}

// brokerReference joins the references of the first step that has any.
func brokerReference(rules []MatchedRule) string {
	var references []string
	var step int
	for _, m := range rules {
		if m.rule.BrokerReference == "" {
			continue
		}
		if references == nil {
			step = m.Step
		}
		if m.Step == step {
			references = append(references, m.rule.BrokerReference)
		}
	}
	return strings.Join(tidy.Set(references), ",")
}

// addDelegation asks for tokens. A scope of any rule that certainly decided will
// do for all of those; each other rule wants one of its own.
func (n *Needs) addDelegation(rules []MatchedRule, blocked bool) {
	var decidingScopes []string
	for _, m := range rules {
		delegation := m.rule.Match.Delegation
		if delegation == nil {
			continue
		}
		if delegation.RequireDelegation || !blocked {
			n.Delegation = true
		}
		if m.decisive && !m.Uncertain {
			decidingScopes = append(decidingScopes, delegation.DelegationScopes...)
		} else {
			n.addScopeSet(delegation.DelegationScopes)
		}
	}
	n.addScopeSet(decidingScopes)
}

func (n *Needs) addScopeSet(scopes []string) {
	scopes = tidy.Set(scopes)
	if scopes == nil {
		return
	}
	known := slices.ContainsFunc(n.DelegationScopes, func(set []string) bool { return slices.Equal(set, scopes) })
	if !known {
		n.DelegationScopes = append(n.DelegationScopes, scopes)
	}
}

// joinApprovals keeps the larger demand for approval of two outcomes.
func (n *Needs) joinApprovals(other *Needs) {
	n.Approvals = max(n.Approvals, other.Approvals)
	n.DistinctApprovers = n.DistinctApprovers || other.DistinctApprovers
	n.DryRun = n.DryRun || other.DryRun
}
