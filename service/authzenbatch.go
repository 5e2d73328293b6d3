package service

import (
	"cmp"
	"encoding/json"
	"net/http"

	"github.com/toolgate/toolgate/canon"
)

// maxEvaluations bounds one request, since each is signed and recorded.
const maxEvaluations = 1000

// A semantic says at which evaluation a batch ends.
type semantic string

const (
	executeAll          semantic = "execute_all"
	denyOnFirstDeny     semantic = "deny_on_first_deny"
	permitOnFirstPermit semantic = "permit_on_first_permit"
)

func (s semantic) endsAt(decision bool) bool {
	return s == denyOnFirstDeny && !decision || s == permitOnFirstPermit && decision
}

// A batch holds evaluations, and the defaults for their members. Each is decoded
// by itself, so that a wrong one fails alone.
type batch struct {
	evaluation
	Evaluations []json.RawMessage `json:"evaluations"`
	Options     struct {
		Semantic semantic `json:"evaluations_semantic"`
	} `json:"options"`
}

type batchAnswer struct {
	Evaluations []batchItem `json:"evaluations"`
}

// A batchItem is a decision, or a false with the reason why there is none.
type batchItem struct {
	Decision bool `json:"decision"`
	Context  struct {
		*decisionContext
		Error *itemError `json:"error,omitzero"`
	} `json:"context"`
}

type itemError struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

func (s *Service) evaluateMany(r *request) (reply, error) {
	body, _, err := decodeOpen[batch](r)
	if err != nil {
		return reply{}, err
	}
	semantic := cmp.Or(body.Options.Semantic, executeAll)
	if semantic != executeAll && semantic != denyOnFirstDeny && semantic != permitOnFirstPermit {
		return reply{}, badRequest("options.evaluations_semantic is %s, %s or %s", executeAll, denyOnFirstDeny, permitOnFirstPermit)
	}
	if len(body.Evaluations) > maxEvaluations {
		return reply{}, badRequest("evaluations: the limit is %d in one request", maxEvaluations)
	}
	if len(body.Evaluations) == 0 {
		return s.answerOne(r, body.evaluation)
	}

	var answer batchAnswer
	for _, text := range body.Evaluations {
		var item batchItem
		decided, err := s.evaluateItem(r, text, body.evaluation)
		if err == nil {
			item.Decision = decided.Decision
			item.Context.decisionContext = &decided.Context
		} else {
			f := s.failureOf(r.Request, err)
			item.Context.Error = &itemError{Status: f.status, Message: f.message}
		}
		answer.Evaluations = append(answer.Evaluations, item)
		if semantic.endsAt(item.Decision) {
			break
		}
	}
	return ok(answer)
}

func (s *Service) evaluateItem(r *request, text json.RawMessage, defaults evaluation) (decisionAnswer, error) {
	if r.Context().Err() != nil {
		return decisionAnswer{}, failure{http.StatusServiceUnavailable, "the request's time ran out before this evaluation"}
	}
	if !isObject(text) {
		return decisionAnswer{}, badRequest("an evaluation must be a JSON object")
	}
	var own evaluation
	limits := canon.Limits{MaxBytes: r.maxBody}
	if err := limits.Unmarshal(text, &own); err != nil {
		return decisionAnswer{}, badRequest("%v", err)
	}
	return s.evaluate(r, evaluation{
		Subject:  cmp.Or(own.Subject, defaults.Subject),
		Action:   cmp.Or(own.Action, defaults.Action),
		Resource: cmp.Or(own.Resource, defaults.Resource),
		Context:  cmp.Or(own.Context, defaults.Context),
	})
}
