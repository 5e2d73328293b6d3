package server

import (
	"context"
	"log/slog"

	"github.com/toolgate/toolgate/scenario"
)

type defineInput struct {
	Spec scenario.Spec `json:"spec"`
}

type defineOutput struct {
	ScenarioID string          `json:"scenario_id"`
	SpecHash   scenario.Digest `json:"spec_hash"`
}

func (in defineInput) claim() claim {
	return claim{scope: scenario.Scope{TenantID: or(in.Spec.DefaultTenantID, 0), NamespaceID: in.Spec.NamespaceID}}
}

func (s *Server) define(ctx context.Context, c *call, in defineInput) (defineOutput, error) {
	d, err := s.engine.Define(ctx, in.Spec)
	if c.warnings = d.Warnings[:min(len(d.Warnings), 20)]; len(c.warnings) > 0 {
		s.log.Warn("a scenario has parts without effect", "scenario_id", d.ScenarioID, "warnings", c.warnings)
	}
	return defineOutput{d.ScenarioID, d.SpecHash}, err
}

// named is the part of an input that names a scenario.
type named struct {
	ScenarioID string `json:"scenario_id"`
}

func (n named) on(run scenario.RunKey) claim {
	return claim{scope: run.Scope(), scenarioID: &n.ScenarioID}
}

type startInput struct {
	named
	RunConfig struct {
		scenario.RunKey
		named
		DispatchTargets []scenario.Target `json:"dispatch_targets"`
		PolicyTags      []string          `json:"policy_tags" wire:"optional"` // without effect
	} `json:"run_config"`
	StartedAt         scenario.Timestamp `json:"started_at"`
	IssueEntryPackets bool               `json:"issue_entry_packets"`
}

func (in startInput) claim() claim { return in.on(in.RunConfig.RunKey) }

func (s *Server) start(ctx context.Context, _ *call, in startInput) (scenario.Run, error) {
	if _, err := s.engine.Scenario(ctx, in.ScenarioID); err != nil {
		return scenario.Run{}, err
	}
	if in.RunConfig.ScenarioID != in.ScenarioID {
		return scenario.Run{}, controlPlane.errorf("/run_config/scenario_id: is not the call's scenario_id")
	}
	return s.engine.Start(ctx, in.ScenarioID, scenario.StartRequest{
		RunKey: in.RunConfig.RunKey, DispatchTargets: in.RunConfig.DispatchTargets, StartedAt: in.StartedAt, IssueEntryPackets: in.IssueEntryPackets,
	})
}

type statusInput struct {
	named
	Request scenario.StatusRequest `json:"request"`
}

func (in statusInput) claim() claim { return in.on(in.Request.RunKey) }

func (s *Server) status(ctx context.Context, _ *call, in statusInput) (scenario.Status, error) {
	return s.engine.Status(ctx, in.ScenarioID, in.Request)
}

type nextInput struct {
	named
	Request  scenario.NextRequest    `json:"request"`
	Feedback *scenario.FeedbackLevel `json:"feedback"`
}

type nextOutput struct {
	scenario.Result
	Feedback *scenario.Feedback `json:"feedback,omitzero"`
}

func (in nextInput) claim() claim { return in.on(in.Request.RunKey) }

func (s *Server) next(ctx context.Context, c *call, in nextInput) (nextOutput, error) {
	result, err := s.engine.Next(ctx, in.ScenarioID, in.Request)
	return nextOutput{result, s.cfg.Server.Feedback.Next.feedback(c.caller, in.Request.Scope(), in.Feedback, result)}, err
}

type triggerInput struct {
	named
	Trigger scenario.Trigger `json:"trigger"`
}

func (in triggerInput) claim() claim { return in.on(in.Trigger.RunKey) }

func (s *Server) trigger(ctx context.Context, _ *call, in triggerInput) (scenario.Result, error) {
	return s.engine.Trigger(ctx, in.ScenarioID, in.Trigger)
}

type submitInput struct {
	named
	Request scenario.SubmitRequest `json:"request"`
}

type record[T any] struct {
	Record T `json:"record"`
}

func (in submitInput) claim() claim { return in.on(in.Request.RunKey) }

func (s *Server) submit(ctx context.Context, _ *call, in submitInput) (record[scenario.Submission], error) {
	submission, err := s.engine.Submit(ctx, in.ScenarioID, in.Request)
	return record[scenario.Submission]{submission}, err
}

type queryInput struct {
	Query   scenario.Query        `json:"query"`
	Context scenario.QueryContext `json:"context"`
}

type queryOutput struct {
	Result scenario.Evidence `json:"result"`
}

func (in queryInput) claim() claim { return claim{scope: in.Context.Scope()} }

func (s *Server) query(ctx context.Context, _ *call, in queryInput) (queryOutput, error) {
	evidence, err := s.engine.Query(ctx, in.Query, in.Context)
	return queryOutput{evidence}, err
}

type precheckInput struct{ scenario.PrecheckRequest }

func (in precheckInput) claim() claim {
	if in.Spec != nil {
		return claim{scope: in.Scope}
	}
	return claim{scope: in.Scope, scenarioID: in.ScenarioID}
}

func (s *Server) precheck(ctx context.Context, c *call, in precheckInput) (scenario.PrecheckResult, error) {
	if s.cfg.Server.Audit.PrecheckPayloads {
		c.details = append(c.details, slog.Any("payload", in.Payload))
	}
	return s.engine.Precheck(ctx, in.PrecheckRequest)
}

type listInput struct{ scenario.ListRequest }

func (in listInput) claim() claim { return claim{scope: in.Scope} }

type listedScenario struct {
	defineOutput
	NamespaceID uint64 `json:"namespace_id"`
}

func (s *Server) listScenarios(ctx context.Context, _ *call, in listInput) (scenario.Page[listedScenario], error) {
	found, err := s.engine.Scenarios(ctx, in.ListRequest)
	page := scenario.Page[listedScenario]{NextToken: found.NextToken}
	for _, d := range found.Items {
		page.Items = append(page.Items, listedScenario{defineOutput{d.ScenarioID, d.SpecHash}, d.NamespaceID})
	}
	return page, err
}
