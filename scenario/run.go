package scenario

import (
	"context"
	"errors"
	"strconv"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

// A RunStatus says whether a run can still move.
type RunStatus string

// The statuses of a run.
const (
	Active    RunStatus = "active"
	Completed RunStatus = "completed"
	Failed    RunStatus = "failed"
)

var _ = document.Enum(Active, Completed, Failed)

// A Position is where a run stands.
type Position struct {
	RunKey
	ScenarioID      string    `json:"scenario_id"`      // the run's scenario
	SpecHash        Digest    `json:"spec_hash"`        // that scenario's hash
	CurrentStageID  string    `json:"current_stage_id"` // the stage that it is in, or ended in
	StageEnteredAt  Timestamp `json:"stage_entered_at"` // when the stage's timeout began
	Status          RunStatus `json:"status"`           // whether it can still move
	DispatchTargets []Target  `json:"dispatch_targets"` // who gets its packets
}

// A Run is a position and the logs that led to it. It holds raw evidence.
type Run struct {
	Position
	Triggers    []TriggerRecord `json:"triggers"`    // one for each decision
	GateEvals   []GateRecord    `json:"gate_evals"`  // every gate that was evaluated
	Decisions   []Decision      `json:"decisions"`   // what each trigger did
	Packets     []Packet        `json:"packets"`     // what was disclosed
	Submissions []Submission    `json:"submissions"` // what was handed in
	ToolCalls   []ToolCall      `json:"tool_calls"`  // every status, next, trigger and submit
}

// A TriggerRecord is a trigger in a run's log.
type TriggerRecord struct {
	Seq   uint64  `json:"seq"`   // from 1
	Event Trigger `json:"event"` // as it was received
}

// A Decision is what one trigger did.
type Decision struct {
	DecisionID    string    `json:"decision_id"`    // "decision-" and Seq
	Seq           uint64    `json:"seq"`            // from 1
	TriggerID     string    `json:"trigger_id"`     // the trigger
	StageID       string    `json:"stage_id"`       // the stage before any move
	DecidedAt     Timestamp `json:"decided_at"`     // the trigger's time
	Outcome       Outcome   `json:"outcome"`        // what it did
	CorrelationID *string   `json:"correlation_id"` // the trigger's
}

func newDecision(seq uint64, t Trigger, stageID string, outcome Outcome) Decision {
	return Decision{"decision-" + strconv.FormatUint(seq, 10), seq, t.TriggerID, stageID, t.Time, outcome, t.CorrelationID}
}

// apply moves the position as a decision says.
func (p *Position) apply(d Decision) {
	switch d.Outcome.Kind {
	case OutcomeStart:
		p.StageEnteredAt = d.DecidedAt
	case OutcomeAdvance:
		p.CurrentStageID, p.StageEnteredAt = d.Outcome.ToStage, d.DecidedAt
	case OutcomeComplete:
		p.Status = Completed
	case OutcomeFail:
		p.Status = Failed
	}
}

// A ToolCall records a call on a run by its hashes.
type ToolCall struct {
	CallID        string         `json:"call_id"`        // "call-" and a count from 1
	Method        string         `json:"method"`         // such as "scenario.next"
	RequestHash   Digest         `json:"request_hash"`   // of the request
	ResponseHash  Digest         `json:"response_hash"`  // of the result, or of Error
	CalledAt      Timestamp      `json:"called_at"`      // the request's time
	CorrelationID *string        `json:"correlation_id"` // the request's
	Error         *EvidenceError `json:"error"`          // set for a conflicting submission
}

// A StartRequest opens a run.
type StartRequest struct {
	RunKey
	DispatchTargets []Target  `json:"dispatch_targets"` // who gets the run's packets
	StartedAt       Timestamp `json:"started_at"`       // when the first stage is entered
	// IssueEntryPackets logs a start decision and issues the first stage's
	// packets. Later stages issue theirs either way.
	IssueEntryPackets bool `json:"issue_entry_packets"`
}

// Start opens a run in the scenario's first stage. It evaluates no gate.
func (e *Engine) Start(ctx context.Context, scenarioID string, req StartRequest) (Run, error) {
	if err := e.accept(req.Scope(), req); err != nil {
		return Run{}, err
	}
	p, err := e.plan(ctx, scenarioID)
	if err != nil {
		return Run{}, err
	}
	if req.NamespaceID != p.spec.NamespaceID {
		return Run{}, refuse(errStructure, "/namespace_id", "the scenario %.100q is in another namespace", scenarioID)
	}
	if err := p.checkReceiptsSize(req.DispatchTargets); err != nil {
		return Run{}, err
	}
	first, log := p.first(), e.logOf(req.RunKey)
	opening := entry{}
	if req.IssueEntryPackets {
		t := Trigger{RunKey: req.RunKey, TriggerID: "init", Kind: ExternalEvent, Time: req.StartedAt, SourceID: "system"}
		opening = entry{Trigger: &t, Decision: &Decision{Outcome: Outcome{Kind: OutcomeStart, StageID: first.StageID}}}
		if opening.Packets, err = p.issue(first, t, req.DispatchTargets, e.opts.Dispatch); err != nil {
			return Run{}, refuse(ErrControl, "", "the entry packets cannot be issued: %v", err)
		}
	}
	run := Run{Position: Position{req.RunKey, scenarioID, p.hash, first.StageID, req.StartedAt, Active, req.DispatchTargets}}
	err = e.opts.Store.Update(ctx, []string{log.headKey()}, func(tx *store.Tx) error {
		if _, found := tx.Get(log.headKey()); found {
			return refuse(errors.Join(ErrControl, ErrConflict), "/run_id", "the run %.100q exists", req.RunID)
		}
		h := head{Position: run.Position}
		if opening.Decision == nil {
			return records.Put(tx, log.headKey(), h)
		}
		h.decide(&opening)
		return log.append(tx, &h, opening)
	})
	if err != nil {
		return Run{}, err
	}
	run.add(opening)
	return run, nil
}

// Run returns a run with all its logs, and logs nothing.
func (e *Engine) Run(ctx context.Context, scenarioID string, key RunKey) (Run, error) {
	if err := e.accept(key.Scope(), key); err != nil {
		return Run{}, err
	}
	_, h, err := e.open(ctx, scenarioID, key)
	if err != nil {
		return Run{}, err
	}
	return e.logOf(key).read(ctx, h)
}

// open returns a scenario and the head of one of its runs.
func (e *Engine) open(ctx context.Context, scenarioID string, key RunKey) (*plan, head, error) {
	p, err := e.plan(ctx, scenarioID)
	if err != nil {
		return nil, head{}, err
	}
	h, found, err := records.Get[head](ctx, e.opts.Store, e.logOf(key).headKey())
	switch {
	case err != nil:
		return nil, h, err
	case !found || h.ScenarioID != scenarioID:
		return nil, h, refuse(errNoRun, "", "the scenario %.100q has no run %.100q", scenarioID, key.RunID)
	case h.SpecHash != p.hash || p.stages[h.CurrentStageID] == nil:
		return nil, h, refuse(ErrControl, "", "the run %.100q was started under another spec", key.RunID)
	}
	return p, h, nil
}

// A StatusRequest asks where a run stands.
type StatusRequest struct {
	RunKey
	RequestedAt   Timestamp `json:"requested_at"`   // logged
	CorrelationID *string   `json:"correlation_id"` // logged
}

// A Status is a view of a run that discloses no evidence.
type Status struct {
	RunID           string    `json:"run_id"`            // the run
	ScenarioID      string    `json:"scenario_id"`       // its scenario
	CurrentStageID  string    `json:"current_stage_id"`  // its stage
	Status          RunStatus `json:"status"`            // whether it can still move
	LastDecision    *Decision `json:"last_decision"`     // nil before the first
	IssuedPacketIDs []string  `json:"issued_packet_ids"` // in order, with repeats
	SafeSummary     *Summary  `json:"safe_summary"`      // set if the last decision is a hold
}

func (p Position) status(last *Decision, issued []string) Status {
	status := Status{p.RunID, p.ScenarioID, p.CurrentStageID, p.Status, last, issued, nil}
	if last != nil && last.Outcome.Kind == OutcomeHold {
		status.SafeSummary = &last.Outcome.Summary
	}
	return status
}

// Status evaluates nothing. It logs the call.
func (e *Engine) Status(ctx context.Context, scenarioID string, req StatusRequest) (Status, error) {
	if err := e.accept(req.Scope(), req); err != nil {
		return Status{}, err
	}
	for {
		_, h, err := e.open(ctx, scenarioID, req.RunKey)
		if err != nil {
			return Status{}, err
		}
		if status, err := e.logOf(req.RunKey).status(ctx, h, req); !errors.Is(err, errRaced) {
			return status, err
		}
	}
}

// status answers for the very place in the log that the call takes, which is
// where a verifier recomputes the answer.
func (l runLog) status(ctx context.Context, seen head, req StatusRequest) (status Status, err error) {
	issued, err := l.issued(ctx, seen)
	if err != nil {
		return Status{}, err
	}
	err = l.extend(ctx, "", func(h *head) (entry, error) {
		if h.Moves != seen.Moves { // a hold issues no packet
			return entry{}, errRaced
		}
		status = h.status(h.Last, issued)
		record, err := h.count(call{methodStatus, req, req.RequestedAt, req.CorrelationID}, status)
		return entry{Call: record}, err
	})
	if err != nil {
		return Status{}, err
	}
	return status, nil
}
