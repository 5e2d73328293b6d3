package gate

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/tidy"
)

// The reasons that budgets give.
const (
	// ReasonBudgetExceeded means that a budget has less left than the call would spend.
	ReasonBudgetExceeded Reason = "budget_exceeded"
	// ReasonBudgetAmountInvalid means that the arguments do not say what a call spends, or on whose account.
	ReasonBudgetAmountInvalid Reason = "budget_amount_invalid"
)

// CheckBudget is the check of what a call spends.
const CheckBudget Check = "budget"

// A Spend is what a call would add to one sum of a budget.
type Spend struct {
	// Budget, Per, Window, Max and Otherwise are as the policy declares them.
	Budget    string
	Per       []string
	Window    Period
	Max       json.Number
	Otherwise Verdict
	// For has the call's value for each of Per, in the one spelling of all that are equal.
	For []string
	// Amount is an exact decimal.
	Amount json.Number
	// Rule names the rule that spends it, and Message is that rule's.
	Rule, Message string
}

// gatherObligations adds what the matched rules spend, and the rules on the result.
// It does so for every verdict, since shadow mode admits a call whatever that is.
func (r *reading) gatherObligations(out *Outcome, milderRules []MatchedRule) {
	p := r.policy
	if !p.hasResults && len(p.doc.Budgets) == 0 {
		return
	}
	matched := append(slices.Clip(out.Rules), milderRules...)
	if steps := r.in.Steps(); steps != nil && out.Script == nil {
		// It was blocked before any rule, which an approval in advance may yet lift.
		matched = append(matched, r.judgeScript(steps).Rules...)
	}
	var rules *results.Rules
	if p.hasResults {
		rules = r.resultRules(matched)
		results.Set(&out.Needs, rules)
	}
	if rules != nil && rules.Require != nil {
		wanted := &out.Needs
		if out.Verdict == Block {
			wanted = new(Needs) // nothing is fetched for a call that will not run
		}
		rules.Input = r.resultInput(rules.Require, wanted)
	}
	if slices.ContainsFunc(matched, func(m MatchedRule) bool { return len(m.rule.Spend) > 0 }) {
		r.gatherSpends(out, matched)
	}
}

// A sumTally adds up a call's charges to one sum: the largest of each step.
type sumTally struct {
	spend  Spend
	byStep map[int]*big.Rat
}

func (r *reading) gatherSpends(out *Outcome, matched []MatchedRule) {
	actions := actionsByStep(r.in)
	tallies := map[string]*sumTally{}
	var inOrder []*sumTally
	for _, m := range matched {
		for i := range m.rule.Spend {
			spend, amount, problem := r.readSpend(m.rule, &m.rule.Spend[i], actions[m.Step])
			if problem != "" {
				finding := breach(CheckBudget, ReasonBudgetAmountInvalid, problem)
				finding.Rule = m.Name
				finding.Step = m.Step
				out.Add(Block, finding)
				continue
			}
			key := fmt.Sprintf("%q%q", spend.Budget, spend.For)
			tally := tallies[key]
			if tally == nil {
				tally = &sumTally{spend: spend, byStep: map[int]*big.Rat{}}
				tallies[key] = tally
				inOrder = append(inOrder, tally)
			}
			if largest := tally.byStep[m.Step]; largest == nil || amount.Cmp(largest) > 0 {
				tally.byStep[m.Step] = amount
			}
		}
	}
	for _, tally := range inOrder {
		total := new(big.Rat)
		for _, amount := range tally.byStep {
			total.Add(total, amount)
		}
		tally.spend.Amount = json.Number(exact.FormatDecimal(total))
		out.Needs.Spends = append(out.Needs.Spends, tally.spend)
	}
}

// readSpend reads one spend entry from an action, or says why it cannot.
func (r *reading) readSpend(by *rule, s *spending, action *intent.Action) (spend Spend, amount *big.Rat, problem string) {
	b := r.policy.doc.Budgets[s.Budget]
	spend = Spend{
		Budget: s.Budget, Per: slices.Clone(b.Per), Window: b.Window, Max: json.Number(b.Max), Otherwise: b.Otherwise,
		Rule: by.Name, Message: by.Message,
	}
	args := action.ExactArgs()
	for _, per := range b.Per {
		pointer, isPointer := b.pointers[per]
		if !isPointer {
			spend.For = append(spend.For, r.accountOf(per, action))
			continue
		}
		account, ok := readAccount(valueAt(pointer, args))
		if !ok {
			return Spend{}, nil, fmt.Sprintf("the budget %q needs a string or a number at %s", s.Budget, per)
		}
		spend.For = append(spend.For, account)
	}
	if s.Amount == "" {
		return spend, big.NewRat(1, 1), ""
	}
	amount, ok := readAmount(valueAt(s.pointer, args))
	if !ok {
		return Spend{}, nil, fmt.Sprintf("the budget %q needs an amount at %s: a number that is not negative, such as 12.50", s.Budget, s.Amount)
	}
	return spend, amount, ""
}

// accountOf returns the call's value for one of per's words.
func (r *reading) accountOf(per string, action *intent.Action) string {
	switch per {
	case perTool:
		return action.ToolName()
	case perServer:
		return fold(r.facts.Server)
	case perSession:
		return cmp.Or(r.context.SessionID, r.context.Identity)
	}
	return fold(r.context.Identity)
}

// valueAt returns nil unless the pointer finds a value beyond doubt.
func valueAt(pointer jsonptr.Pointer, args []byte) (found []byte) {
	pointer.Walk(args, func(value []byte, state jsonptr.State) {
		if state == jsonptr.Found {
			found = value
		}
	})
	return found
}

// readAmount reads a number that is not negative, or a string of digits with an optional fraction.
func readAmount(value []byte) (*big.Rat, bool) {
	if text, isString := jsonptr.Text(value); isString {
		if bytes.ContainsAny(text, "-eE") {
			return nil, false
		}
		value = text
	}
	amount, ok := exact.ParseDecimal(string(value))
	return amount, ok && amount.Sign() >= 0
}

// readAccount spells a string or a number so that those which a tool may take for one are equal.
func readAccount(value []byte) (string, bool) {
	text, isString := jsonptr.Text(value)
	if !isString {
		text = value
	}
	account := fold(string(text))
	if number, isNumber := exact.ParseNumber(account); isNumber {
		return number.String(), true
	}
	return account, isString
}

func fold(text string) string { return tidy.Lower(strings.ToUpper(text)) }
