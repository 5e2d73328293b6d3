package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A replay decides a run again from its logs, and consumes them as it goes.
type replay struct {
	*plan
	at      Position
	gates   []GateRecord
	packets []Packet
	anchors map[string]*AnchorRule
}

// replay returns where the run stands.
func (v *verifier) replay(spec Spec, run Run) Position {
	p, err := newPlan(spec)
	if err != nil {
		v.failf("the spec is invalid: %w", err)
		return Position{}
	}
	if spec.ScenarioID != v.ScenarioID || spec.NamespaceID != v.NamespaceID {
		v.failf("the spec's scenario or namespace is not the manifest's")
	}
	start := Position{RunKey: v.RunKey, ScenarioID: v.ScenarioID, SpecHash: v.SpecHash, CurrentStageID: p.first().StageID, Status: Active}
	r := replay{p, start, run.GateEvals, run.Packets, map[string]*AnchorRule{}}
	if v.AnchorPolicy != nil {
		for _, rule := range v.AnchorPolicy.Providers {
			r.anchors[rule.ProviderID] = &rule.Requirement
		}
	}
	if err := r.decisions(run); err != nil {
		v.failf("%v", err)
	}
	submitted := map[string]bool{}
	for _, s := range run.Submissions {
		if digest, err := s.Payload.digest(); err != nil || digest != s.ContentHash || s.RunID != v.RunID || submitted[s.SubmissionID] {
			v.failf("submission %.100q is repeated, is another run's or does not have its content hash", s.SubmissionID)
		}
		submitted[s.SubmissionID] = true
	}
	if v.first == nil {
		if err := checkCalls(start, run, v.opts.MaxFileBytes); err != nil {
			v.failf("%w", err)
		}
	}
	return r.at
}

func (r *replay) decisions(run Run) error {
	if len(run.Triggers) != len(run.Decisions) {
		return fmt.Errorf("the run has %d triggers and %d decisions", len(run.Triggers), len(run.Decisions))
	}
	seen := map[string]bool{}
	for i, d := range run.Decisions {
		seq, t := uint64(i+1), run.Triggers[i]
		var err error
		switch {
		case seen[d.TriggerID]:
			err = fmt.Errorf("the trigger %.100q was decided before", d.TriggerID)
		case t.Seq != seq || t.Event.RunKey != r.at.RunKey:
			err = errors.New("its trigger is out of order, or is not for the manifest's run")
		case r.at.Status != Active:
			err = errors.New("the run had finished")
		case !same(d, newDecision(seq, t.Event, r.at.CurrentStageID, d.Outcome)):
			err = errors.New("its id, stage or time does not follow from its trigger and the decisions before it")
		default:
			err = r.step(t.Event, d)
		}
		if err != nil {
			return fmt.Errorf("decision %d: %w", seq, err)
		}
		seen[d.TriggerID] = true
		r.at.apply(d)
	}
	if len(r.gates)+len(r.packets) > 0 {
		return fmt.Errorf("%d gate evaluations and %d packets belong to no decision", len(r.gates), len(r.packets))
	}
	return nil
}

func (r *replay) step(t Trigger, d Decision) error {
	want, err := r.outcome(t, d)
	switch {
	case err != nil:
		return err
	case want.Kind == OutcomeAdvance && d.Outcome.Kind == OutcomeFail && len(r.stages[want.ToStage].EntryPackets) > 0:
		return nil // the dispatch policy, which no runpack holds, refused a packet
	case !same(want, d.Outcome):
		return fmt.Errorf("it logs %s, and the replay gives a different %s", d.Outcome.Kind, want.Kind)
	case want.Kind == OutcomeStart:
		return r.issued(r.first(), t, d)
	case want.Kind == OutcomeAdvance:
		return r.issued(r.stages[want.ToStage], t, d)
	}
	return nil
}

func (r *replay) outcome(t Trigger, d Decision) (Outcome, error) {
	stage := r.stages[r.at.CurrentStageID]
	if d.Seq == 1 && d.Outcome.Kind == OutcomeStart {
		return Outcome{Kind: OutcomeStart, StageID: stage.StageID}, nil
	}
	expired, err := stage.expired(r.at.StageEnteredAt, t)
	if r.at.StageEnteredAt == (Timestamp{}) && err != nil {
		// With no start decision the time of the start is not logged, so the log
		// itself must say whether this tick found the first stage expired.
		lapsed, lapseErr := stage.lapse()
		evaluated := len(r.gates) > 0 && r.gates[0].TriggerID == t.TriggerID
		expired, err = !evaluated && lapseErr == nil && (len(stage.Gates) > 0 || same(lapsed, d.Outcome)), nil
	}
	switch {
	case err != nil:
		return Outcome{}, err
	case expired:
		return stage.lapse()
	case len(r.gates) < len(stage.Gates):
		return Outcome{}, errors.New("its gate evaluations are missing")
	}
	logged := r.gates[:len(stage.Gates)]
	r.gates = r.gates[len(stage.Gates):]
	for i, record := range logged {
		if err := r.gate(stage, i, t, record); err != nil {
			return Outcome{}, fmt.Errorf("gate %.100q: %w", stage.Gates[i].GateID, err)
		}
	}
	if err := oneAnswerEach(logged); err != nil {
		return Outcome{}, err
	}
	return stage.conclude(logged)
}

// oneAnswerEach refuses gates that saw different values: a trigger asks each condition once.
func oneAnswerEach(gates []GateRecord) error {
	answers := map[string]*Value{}
	for _, gate := range gates {
		for _, item := range gate.Evidence {
			if first, seen := answers[item.ConditionID]; seen && !same(first, item.Result.Value) {
				return fmt.Errorf("condition %.100q has different evidence in two gates", item.ConditionID)
			}
			answers[item.ConditionID] = item.Result.Value
		}
	}
	return nil
}

func (r *replay) gate(stage *stagePlan, i int, t Trigger, record GateRecord) error {
	complete := slices.EqualFunc(record.Evidence, stage.leaves[i], func(e EvidenceRecord, id string) bool { return e.ConditionID == id })
	if record.TriggerID != t.TriggerID || record.StageID != stage.StageID || !complete {
		return errors.New("the evaluation logged in its place has another trigger, stage or set of conditions")
	}
	statuses := map[string]Truth{}
	for _, item := range record.Evidence {
		if err := r.condition(item, stage.Gates[i].Trust); err != nil {
			return fmt.Errorf("condition %.100q: %w", item.ConditionID, err)
		}
		statuses[item.ConditionID] = item.Status
	}
	got, want := record.Evaluation, stage.Gates[i].evaluate(statuses)
	if got.GateID != want.GateID || got.Status != want.Status || !slices.Equal(got.Trace, want.Trace) {
		return fmt.Errorf("its logged evaluation is not the replay's, which is %s", want.Status)
	}
	return nil
}

func (r *replay) condition(item EvidenceRecord, gateTrust *Trust) error {
	c, evidence := r.conditions[item.ConditionID], item.Result
	if value := evidence.Value; value != nil {
		// Decision Gate orders a few keys otherwise, so the bytes as logged count too.
		content, err := value.content()
		if err != nil || evidence.Hash == nil || *evidence.Hash != sum(content) && *evidence.Hash != sum(value.Data) {
			return errors.New("the evidence's hash is not its value's")
		}
	}
	if err := r.anchors[c.Query.ProviderID].check(evidence); err != nil {
		return err
	}
	evidence = inLane(evidence, Asserted, c.Trust, gateTrust)
	want := c.Comparator.compare(evidence, c.expected(), asWritten)
	if item.Status != want && item.Status != c.Comparator.compare(evidence, c.expected(), integersApart) {
		return fmt.Errorf("it is logged as %s, and its evidence gives %s", item.Status, want)
	}
	return nil
}

// issued consumes the packets of a stage that a decision entered.
func (r *replay) issued(stage *stagePlan, t Trigger, d Decision) error {
	if len(r.packets) < len(stage.EntryPackets) {
		return errors.New("its packets are missing")
	}
	if len(stage.EntryPackets) > 0 && r.at.DispatchTargets == nil {
		r.at.DispatchTargets = []Target{} // the first packet's receipts name the run's targets
		for _, receipt := range r.packets[0].Receipts {
			r.at.DispatchTargets = append(r.at.DispatchTargets, receipt.Target)
		}
	}
	if err := r.checkReceipts(r.packets[:len(stage.EntryPackets)]); err != nil {
		return err
	}
	want, err := r.issue(stage, t, r.at.DispatchTargets, nil)
	for i, packet := range want {
		packet.DecisionID = d.DecisionID
		got := r.packets[i]
		for j := range min(len(got.Receipts), len(packet.Receipts)) { // other dispatchers name themselves
			packet.Receipts[j].DispatchID, packet.Receipts[j].Dispatcher = got.Receipts[j].DispatchID, got.Receipts[j].Dispatcher
		}
		if !same(packet, got) {
			return fmt.Errorf("the packet %.100q is not the one that the spec issues", packet.Envelope.PacketID)
		}
	}
	r.packets = r.packets[len(want):]
	return err
}

// checkReceipts comes before the packets are issued again, so that the work is bounded by the log.
func (r *replay) checkReceipts(packets []Packet) error {
	for _, packet := range packets {
		if len(packet.Receipts) != len(r.at.DispatchTargets) {
			return fmt.Errorf("the packet %.100q does not have one receipt for each target", packet.Envelope.PacketID)
		}
	}
	return nil
}

func same(a, b any) bool {
	x, xErr := document.Canonical(a)
	y, yErr := document.Canonical(b)
	return xErr == nil && yErr == nil && bytes.Equal(x, y)
}
