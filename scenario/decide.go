package scenario

import (
	"encoding/json"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// This file is the pure core, which runs, prechecks and the verifier share.

// An OutcomeKind says what a decision did.
type OutcomeKind string

// The kinds of outcome.
const (
	OutcomeStart    OutcomeKind = "start"
	OutcomeHold     OutcomeKind = "hold"
	OutcomeAdvance  OutcomeKind = "advance"
	OutcomeComplete OutcomeKind = "complete"
	OutcomeFail     OutcomeKind = "fail"
)

var _ = document.Enum(OutcomeStart, OutcomeHold, OutcomeAdvance, OutcomeComplete, OutcomeFail)

// An Outcome is the substance of a decision.
type Outcome struct {
	Kind      OutcomeKind `json:"kind"`                           // which of the others count
	StageID   string      `json:"stage_id" kind:"start,complete"` // the first or the last stage
	Summary   Summary     `json:"summary" kind:"hold"`            // what is unmet
	FromStage string      `json:"from_stage" kind:"advance"`      // the stage left
	ToStage   string      `json:"to_stage" kind:"advance"`        // the stage entered
	Timeout   bool        `json:"timeout" kind:"advance"`         // whether a timeout, not evidence, moved the run
	Reason    string      `json:"reason" kind:"fail"`             // why the run failed
}

// MarshalJSON writes the fields of the outcome's kind.
func (o Outcome) MarshalJSON() ([]byte, error) { return document.MarshalUnion(o) }

// A Summary explains a hold without disclosing evidence.
type Summary struct {
	Status     string   `json:"status"`      // "hold"
	UnmetGates []string `json:"unmet_gates"` // the gates that are not True, in the stage's order
	RetryHint  string   `json:"retry_hint"`  // "await_evidence"
	PolicyTags []string `json:"policy_tags"` // empty
}

// A GateRecord is one evaluation of one gate, with the evidence that it used.
type GateRecord struct {
	TriggerID  string           `json:"trigger_id"` // what caused it
	StageID    string           `json:"stage_id"`   // the gate's stage
	Evaluation GateEvaluation   `json:"evaluation"` // the verdict
	Evidence   []EvidenceRecord `json:"evidence"`   // by condition id
}

// An EvidenceRecord is a condition's evidence and status.
type EvidenceRecord struct {
	ConditionID string   `json:"condition_id"` // the condition
	Status      Truth    `json:"status"`       // for this gate
	Result      Evidence `json:"result"`       // as sealed by the engine
}

func (c *Condition) expected() json.RawMessage {
	if document.IsNull(c.Expected) {
		return nil
	}
	return c.Expected
}

// judgeGates evaluates every gate of a stage from the evidence for s.asked.
// floor gives the engine's lane for a provider.
func (p *plan) judgeGates(s *stagePlan, triggerID string, evidence []Evidence, floor func(providerID string) Lane) []GateRecord {
	compared := make(map[string]EvidenceRecord, len(s.asked))
	for i, c := range s.asked {
		compared[c.ConditionID] = EvidenceRecord{c.ConditionID, c.Comparator.compare(evidence[i], c.expected(), asWritten), evidence[i]}
	}
	records := make([]GateRecord, len(s.Gates))
	for i, gate := range s.Gates {
		record := GateRecord{TriggerID: triggerID, StageID: s.StageID}
		statuses := make(map[string]Truth, len(s.leaves[i]))
		for _, id := range s.leaves[i] {
			item, c := compared[id], p.conditions[id]
			if item.Result = inLane(item.Result, floor(c.Query.ProviderID), c.Trust, gate.Trust); item.Result.Error != nil {
				item.Status = Unknown
			}
			statuses[id] = item.Status
			record.Evidence = append(record.Evidence, item)
		}
		record.Evaluation = gate.evaluate(statuses)
		records[i] = record
	}
	return records
}

// conclude holds unless every gate is True.
func (s *stagePlan) conclude(gates []GateRecord) (Outcome, error) {
	var unmet []string
	for _, gate := range gates {
		if gate.Evaluation.Status != True {
			unmet = append(unmet, gate.Evaluation.GateID)
		}
	}
	if unmet != nil {
		return Outcome{Kind: OutcomeHold, Summary: Summary{Status: "hold", UnmetGates: unmet, RetryHint: "await_evidence"}}, nil
	}
	return s.route(WhenTrue, false)
}

// expired reports whether a trigger finds the stage timed out.
func (s *stagePlan) expired(entered Timestamp, t Trigger) (bool, error) {
	if t.Kind != Tick || s.Timeout == nil {
		return false, nil
	}
	return entered.reached(s.Timeout.TimeoutMS, t.Time)
}

// lapse gives the outcome of a timeout.
func (s *stagePlan) lapse() (Outcome, error) {
	switch s.OnTimeout {
	case TimeoutAdvance:
		return s.route(WhenTrue, true)
	case TimeoutBranch:
		return s.route(WhenUnknown, true)
	}
	return Outcome{Kind: OutcomeFail, Reason: "timeout"}, nil
}

// route leaves the stage as if each of its gates had one outcome.
func (s *stagePlan) route(gates BranchOutcome, timeout bool) (Outcome, error) {
	advance := func(to string) (Outcome, error) {
		return Outcome{Kind: OutcomeAdvance, FromStage: s.StageID, ToStage: to, Timeout: timeout}, nil
	}
	switch route := s.AdvanceTo; {
	case route.Kind == RouteFixed:
		return advance(route.StageID)
	case route.Kind == RouteLinear && s.following != nil:
		return advance(s.following.StageID)
	case route.Kind == RouteBranch:
		matches := s.assuming(gates)
		for _, branch := range route.Branches {
			if matches(branch) {
				return advance(branch.NextStageID)
			}
		}
		if route.Default == nil {
			return Outcome{}, refuse(ErrControl, "", "no branch of stage %.100q matches, and it has no default", s.StageID)
		}
		return advance(*route.Default)
	}
	return Outcome{Kind: OutcomeComplete, StageID: s.StageID}, nil
}

// assuming returns a test of whether a branch matches when each of the stage's
// gates has one outcome.
func (s *Stage) assuming(gates BranchOutcome) func(Branch) bool {
	own := make(map[string]bool, len(s.Gates))
	for _, gate := range s.Gates {
		own[gate.GateID] = true
	}
	return func(b Branch) bool {
		if own[b.GateID] {
			return b.Outcome == gates
		}
		return b.Outcome == WhenUnknown
	}
}
