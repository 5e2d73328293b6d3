package service

import (
	"cmp"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
)

// maxSums is how many sums one answer holds at most. A budget may have one for each session.
const maxSums = 1000

// A budgetView is one account of a budget. Its amounts are exact decimals, and so strings.
type budgetView struct {
	Budget string      `json:"budget"`
	Per    []string    `json:"per"`
	For    []string    `json:"for"`
	Window gate.Period `json:"window"`
	Resets time.Time   `json:"resets,omitzero"`
	Max    string      `json:"max"`
	Spent  string      `json:"spent"`
	Left   string      `json:"left"`
}

func viewsOfSums(sums []ledger.Sum) []budgetView {
	var views []budgetView
	for _, sum := range sums {
		views = append(views, budgetView{
			Budget: sum.Budget,
			Per:    sum.Per,
			For:    sum.For,
			Window: sum.Window,
			Resets: sum.Resets,
			Max:    sum.Max.String(),
			Spent:  sum.Spent.String(),
			Left:   sum.Left().String(),
		})
	}
	return views
}

type budgetsAnswer struct {
	Budgets []budgetView `json:"budgets"`
	Total   int          `json:"total"`
}

func (s *Service) listBudgets(r *request) (reply, error) {
	params, err := r.query("limit")
	if err != nil {
		return reply{}, err
	}
	limit, err := countIn(params, "limit", maxSums, maxSums)
	if err != nil {
		return reply{}, err
	}
	sums, err := s.ledger().Sums(r.Context(), time.Now())
	if err != nil {
		return reply{}, err
	}
	budgets := s.budgets()
	sums = append(underPresentMax(sums, budgets), unspent(budgets, sums)...)
	slices.SortStableFunc(sums, func(a, b ledger.Sum) int { return cmp.Compare(shareSpent(b), shareSpent(a)) })
	return ok(budgetsAnswer{Budgets: viewsOfSums(sums[:min(limit, len(sums))]), Total: len(sums)})
}

// budgets returns those of the policy as its file now stands.
func (s *Service) budgets() []gate.Budget {
	s.policy.Reload()
	return s.guard.Policy().Budgets()
}

func countsAgainst(sum ledger.Sum, budget gate.Budget) bool {
	return sum.Budget == budget.Name && sum.Window == budget.Window && slices.Equal(sum.Per, budget.Per)
}

// underPresentMax gives each sum its budget's max. The store has the one at the last
// charge, which stands only for another Guard's budget.
func underPresentMax(sums []ledger.Sum, budgets []gate.Budget) []ledger.Sum {
	sums = slices.Clone(sums)
	for i, sum := range sums {
		for _, budget := range budgets {
			if countsAgainst(sum, budget) {
				sums[i].Max = budget.Max
			}
		}
	}
	return sums
}

// unspent returns an empty sum for each budget that has none.
func unspent(budgets []gate.Budget, sums []ledger.Sum) []ledger.Sum {
	var empty []ledger.Sum
	for _, budget := range budgets {
		hasSum := slices.ContainsFunc(sums, func(sum ledger.Sum) bool { return countsAgainst(sum, budget) })
		if !hasSum {
			empty = append(empty, ledger.Sum{Budget: budget.Name, Per: budget.Per, Window: budget.Window, Max: budget.Max, Spent: "0"})
		}
	}
	return empty
}

// shareSpent only orders sums, so it may round.
func shareSpent(sum ledger.Sum) float64 {
	spent, _ := sum.Spent.Float64()
	limit, _ := sum.Max.Float64()
	if spent >= limit {
		return 1
	}
	return spent / limit
}
