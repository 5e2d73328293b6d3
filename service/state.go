package service

import (
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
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

func (s *Service) ledger() ledger.Ledger { return ledger.Ledger{Store: s.guard.Store()} }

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
	sums := underPresentMax(overview.Sums, s.budgets())
	answer := sessionAnswer{Session: name, Labels: overview.Labels, History: overview.Calls, Budgets: viewsOfSums(sums)}
	if s.opts.Evidence == nil {
		return ok(answer)
	}
	answer.Calls, err = s.newest(r.Context(), evidence.Query{Session: name, Limit: maxCalls})
	if err != nil {
		return reply{}, err
	}
	return ok(answer)
}
