package service

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// The routes of the OpenID Foundation's Authorization API 1.0.
const (
	evaluationPath    = "/access/v1/evaluation"
	evaluationsPath   = "/access/v1/evaluations"
	configurationPath = "/.well-known/authzen-configuration"
)

// reasonArgumentsUnknown refuses an evaluation that lacks arguments which the policy reads.
const reasonArgumentsUnknown gate.Reason = "arguments_unknown"

const sendArguments = "send them as action.properties.arguments"

var errArgumentsUnseen = errors.New("nobody can approve a call without seeing its arguments; " + sendArguments)

type entity struct {
	Type       string   `json:"type"`
	ID         string   `json:"id"`
	Properties struct{} `json:"properties"`
}

type action struct {
	Name       string `json:"name"`
	Properties struct {
		Arguments json.RawMessage `json:"arguments"`
	} `json:"properties"`
}

type evaluationContext struct {
	SessionID string `json:"session_id"`
}

type evaluation struct {
	Subject  *entity            `json:"subject"`
	Action   *action            `json:"action"`
	Resource *entity            `json:"resource"`
	Context  *evaluationContext `json:"context"`
}

// call returns the tool call that an evaluation asks about. Its Args are nil if they are unknown.
func (e evaluation) call() (callBody, error) {
	subject := cmp.Or(e.Subject, new(entity))
	verb := cmp.Or(e.Action, new(action))
	resource := cmp.Or(e.Resource, new(entity))
	for _, required := range []struct{ name, value string }{
		{"subject.type", subject.Type},
		{"subject.id", subject.ID},
		{"action.name", verb.Name},
		{"resource.type", resource.Type},
		{"resource.id", resource.ID},
	} {
		if strings.TrimSpace(required.value) == "" {
			return callBody{}, badRequest("%s is required", required.name)
		}
	}

	call := callBody{Tool: resource.ID, Identity: subject.ID}
	if e.Context != nil {
		call.Session = e.Context.SessionID
	}
	if err := call.checkNames(); err != nil {
		return callBody{}, err
	}
	if isAbsent(verb.Properties.Arguments) {
		return call, nil
	}
	call.Args = verb.Properties.Arguments
	if !isObject(call.Args) {
		return callBody{}, badRequest("action.properties.arguments must be a JSON object")
	}
	return call, nil
}

type decisionAnswer struct {
	Decision bool            `json:"decision"`
	Context  decisionContext `json:"context"`
}

type decisionContext struct {
	ruling
	Trace json.RawMessage `json:"trace"`
}

func (s *Service) evaluateOne(r *request) (reply, error) {
	body, _, err := decodeOpen[evaluation](r)
	if err != nil {
		return reply{}, err
	}
	return s.answerOne(r, body)
}

func (s *Service) answerOne(r *request, e evaluation) (reply, error) {
	answer, err := s.evaluate(r, e)
	if err != nil {
		return reply{}, err
	}
	return ok(answer)
}

func (s *Service) evaluate(r *request, e evaluation) (decisionAnswer, error) {
	call, err := e.call()
	if err != nil {
		return decisionAnswer{}, err
	}
	s.policy.Reload()
	options := s.optionsFor(r, call)
	if call.Args == nil {
		options = append(options, s.withoutArguments()...)
	}
	d, err := s.guard.DecideCall(r.Context(), toolgate.Call{Tool: call.Tool, Args: call.Args}, options...)
	if err != nil {
		return decisionAnswer{}, blameUnreadable(err)
	}

	told := s.rulingOf(d)
	if errors.Is(d.Fault, errArgumentsUnseen) {
		told.Message = "The call needs approval, and " + errArgumentsUnseen.Error() + "."
	}
	return decisionAnswer{Decision: d.Verdict == gate.Allow, Context: decisionContext{ruling: told, Trace: d.TraceJSON()}}, nil
}

// withoutArguments keeps arguments that were not sent from passing for {}, with a rule or with a person.
func (s *Service) withoutArguments() []toolgate.CallOption {
	// The policy may be replaced while the call is judged, so the one before counts too.
	before := s.guard.Policy()
	check := func(in *intent.Normalized) *toolgate.Refusal {
		if !before.ReadsArgs(in) && !s.guard.Policy().ReadsArgs(in) {
			return nil
		}
		return &toolgate.Refusal{Reason: reasonArgumentsUnknown, Detail: "the policy reads this tool's arguments; " + sendArguments}
	}
	nobody := func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		return toolgate.Answer{}, errArgumentsUnseen
	}
	return []toolgate.CallOption{toolgate.WithCheck(check), toolgate.WithApprover(toolgate.ApproverFunc(nobody))}
}

type configurationAnswer struct {
	DecisionPoint string `json:"policy_decision_point"`
	Evaluation    string `json:"access_evaluation_endpoint"`
	Evaluations   string `json:"access_evaluations_endpoint"`
}

func (s *Service) describeAuthZEN(r *request) (reply, error) {
	base := s.baseURL(r.Request)
	return ok(configurationAnswer{DecisionPoint: base, Evaluation: base + evaluationPath, Evaluations: base + evaluationsPath})
}

// baseURL is the URL that a client knows the agents' routes by, with the prefix that a host has stripped.
func (s *Service) baseURL(r *http.Request) string {
	base := url.URL{Scheme: "http", Host: r.Host}
	if r.TLS != nil {
		base.Scheme = "https"
	}
	if strings.EqualFold(r.Host, s.site.Host) {
		base.Scheme = s.site.Scheme // a proxy may have ended TLS
	}
	asSent, err := url.ParseRequestURI(r.RequestURI)
	if err == nil {
		base.Path = strings.TrimSuffix(asSent.Path, configurationPath)
	}
	return base.String()
}
