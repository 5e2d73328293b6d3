package service

import (
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/tidy"
)

type meAnswer struct {
	Name         string       `json:"name"`
	Notice       string       `json:"notice"`
	PolicyDigest canon.Digest `json:"policy_digest"`
	Evidence     bool         `json:"evidence"`
	Proofs       bool         `json:"proofs"`
	Now          time.Time    `json:"now"`
}

func (s *Service) showMe(r *request) (reply, error) {
	s.policy.Reload()
	return ok(meAnswer{
		Name:         r.name,
		Notice:       s.opts.Notice,
		PolicyDigest: s.guard.Policy().Digest(),
		Evidence:     s.opts.Evidence != nil,
		Proofs:       s.opts.Tree != nil,
		Now:          time.Now().UTC(),
	})
}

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

func (s *Service) viewsOfSums(sums []ledger.Sum) []budgetView {
	s.policy.Reload()
	policy := s.guard.Policy()
	var views []budgetView
	for _, sum := range sums {
		// The store has the max at the last charge, which stands only for another Guard's budget.
		if current, isOurs := policy.BudgetMax(sum.Budget, sum.Per, sum.Window); isOurs {
			sum.Max = current
		}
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

func (s *Service) ledger() ledger.Ledger { return ledger.Ledger{Store: s.guard.Store()} }

type budgetsAnswer struct {
	Budgets []budgetView `json:"budgets"`
}

func (s *Service) listBudgets(r *request) (reply, error) {
	sums, err := s.ledger().Sums(r.Context(), time.Now())
	if err != nil {
		return reply{}, err
	}
	return ok(budgetsAnswer{Budgets: s.viewsOfSums(sums)})
}

type sessionAnswer struct {
	Session string                      `json:"session"`
	Calls   []evidence.Entry            `json:"calls"`
	Labels  []string                    `json:"labels"`
	History map[string][]condition.Item `json:"history"`
	Budgets []budgetView                `json:"budgets"`
}

func (s *Service) showSession(r *request) (reply, error) {
	params, err := r.query("name")
	if err != nil {
		return reply{}, err
	}
	name := tidy.Trim(params.Get("name"))
	if name == "" {
		return reply{}, badRequest("name: give the session's name")
	}
	overview, err := s.ledger().Overview(r.Context(), ledger.NamedSession(name), time.Now())
	if err != nil {
		return reply{}, err
	}
	answer := sessionAnswer{Session: name, Labels: overview.Labels, History: overview.Calls, Budgets: s.viewsOfSums(overview.Sums)}
	if s.opts.Evidence == nil {
		return ok(answer)
	}
	answer.Calls, err = s.newest(r.Context(), evidence.Query{Session: name, Limit: maxCalls})
	if err != nil {
		return reply{}, err
	}
	return ok(answer)
}
