package scenario

import (
	"context"
	"errors"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A TriggerKind says what asks for a decision.
type TriggerKind string

// The kinds of trigger. Only a Tick notices a timeout.
const (
	AgentRequest  TriggerKind = "agent_request_next"
	Tick          TriggerKind = "tick"
	ExternalEvent TriggerKind = "external_event"
	BackendEvent  TriggerKind = "backend_event"
)

var _ = document.Enum(AgentRequest, Tick, ExternalEvent, BackendEvent)

// A Trigger asks for one decision.
type Trigger struct {
	RunKey
	TriggerID     string      `json:"trigger_id"`     // a repeated id gets the first answer
	Kind          TriggerKind `json:"kind"`           // what asks
	Time          Timestamp   `json:"time"`           // the time that evaluation sees
	SourceID      string      `json:"source_id"`      // who asks
	Payload       *Payload    `json:"payload"`        // logged; never evidence
	CorrelationID *string     `json:"correlation_id"` // passed on to providers
}

// A NextRequest is an agent's trigger.
type NextRequest struct {
	RunKey
	TriggerID     string    `json:"trigger_id"`     // a retry after a hold needs a new one
	AgentID       string    `json:"agent_id"`       // who asks
	Time          Timestamp `json:"time"`           // the time that evaluation sees
	CorrelationID *string   `json:"correlation_id"` // passed on to providers
}

// A Result answers a trigger.
type Result struct {
	Decision Decision  `json:"decision"` // the trigger's, or the last of a finished run
	Packets  []Packet  `json:"packets"`  // that the decision issued
	Status   RunStatus `json:"status"`   // of the run now
	gates    []GateRecord
}

// Next is [Engine.Trigger] for an agent that asks whether it may go on.
func (e *Engine) Next(ctx context.Context, scenarioID string, req NextRequest) (Result, error) {
	t := Trigger{req.RunKey, req.TriggerID, AgentRequest, req.Time, req.AgentID, nil, req.CorrelationID}
	return e.trigger(ctx, scenarioID, t, call{methodNext, req, req.Time, req.CorrelationID})
}

// Trigger evaluates the run's stage, and moves the run by at most one stage. A
// known trigger id gets its first decision again, and a finished run its last
// one. After an error the id is still free.
func (e *Engine) Trigger(ctx context.Context, scenarioID string, t Trigger) (Result, error) {
	return e.trigger(ctx, scenarioID, t, call{methodTrigger, t, t.Time, t.CorrelationID})
}

func (e *Engine) trigger(ctx context.Context, scenarioID string, t Trigger, c call) (Result, error) {
	if err := e.accept(t.Scope(), c.request); err != nil {
		return Result{}, err
	}
	if t.Payload != nil {
		if _, err := t.Payload.digest(); err != nil {
			return Result{}, because(errStructure, "/payload", err)
		}
	}
	release, err := e.turns.take(ctx, t.RunKey)
	if err != nil {
		return Result{}, err
	}
	defer release()
	for {
		p, h, err := e.open(ctx, scenarioID, t.RunKey)
		if err != nil {
			return Result{}, err
		}
		result, err := e.attempt(ctx, p, h, t, c)
		switch {
		case errors.Is(err, errRaced): // another engine made progress, so this loop ends
		case err != nil:
			return Result{}, err
		default:
			result.gates = e.redacted(p, result.gates)
			return result, nil
		}
	}
}

// attempt decides outside the store's lock, since providers are slow, and
// commits only if the run has not moved and the trigger is still new.
func (e *Engine) attempt(ctx context.Context, p *plan, seen head, t Trigger, c call) (result Result, err error) {
	log := e.logOf(t.RunKey)
	earlier, known, err := log.indexed(ctx, log.triggerKey(t.TriggerID))
	if err == nil && !known && seen.Status != Active {
		earlier, err = log.entry(ctx, seen.LastEntry)
		earlier.Gates, known = nil, true
	}
	if err != nil {
		return result, err
	}
	if known {
		return log.repeat(ctx, earlier, c)
	}
	draft, err := e.evaluate(ctx, p, seen.Position, t)
	if err != nil {
		return result, err
	}
	err = log.extend(ctx, log.triggerKey(t.TriggerID), func(h *head) (_ entry, err error) {
		if h.Moves != seen.Moves {
			return entry{}, errRaced
		}
		h.decide(&draft)
		result = Result{*draft.Decision, draft.Packets, h.Status, draft.Gates}
		draft.Call, err = h.count(c, result)
		return draft, err
	})
	return result, err
}

// repeat answers a call with an earlier decision, and logs the call.
func (l runLog) repeat(ctx context.Context, earlier entry, c call) (result Result, err error) {
	if earlier.Decision == nil {
		return result, errLogDamaged
	}
	err = l.extend(ctx, "", func(h *head) (entry, error) {
		result = Result{*earlier.Decision, earlier.Packets, h.Status, earlier.Gates}
		record, err := h.count(c, result)
		return entry{Call: record}, err
	})
	return result, err
}

// evaluate returns the entry for a trigger, with its decision not yet numbered.
func (e *Engine) evaluate(ctx context.Context, p *plan, at Position, t Trigger) (entry, error) {
	stage, draft := p.stages[at.CurrentStageID], entry{Trigger: &t}
	expired, err := stage.expired(at.StageEnteredAt, t)
	if err != nil {
		return draft, err
	}
	var outcome Outcome
	if expired {
		outcome, err = stage.lapse()
	} else {
		var evidence []Evidence
		evidence, err = e.gather(ctx, stage.asked, QueryContext{t.RunKey, at.ScenarioID, stage.StageID, t.TriggerID, t.Time, t.CorrelationID})
		if err != nil {
			return draft, err
		}
		draft.Gates = p.judgeGates(stage, t.TriggerID, e.anchored(stage.asked, evidence), e.floor)
		if err = checkGatesSize(draft.Gates); err == nil {
			outcome, err = stage.conclude(draft.Gates)
		}
	}
	if err != nil {
		return draft, err
	}
	if outcome.Kind == OutcomeAdvance {
		if draft.Packets, err = p.issue(p.stages[outcome.ToStage], t, at.DispatchTargets, e.opts.Dispatch); err != nil {
			outcome = Outcome{Kind: OutcomeFail, Reason: strings.ToValidUTF8(err.Error(), "?")}
		}
	}
	draft.Decision = &Decision{Outcome: outcome}
	return draft, nil
}
