package scenario

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A transcript follows a run's tool calls through logs that have been replayed,
// and recomputes their hashes. Of a call that repeats an id only the answer can
// be recomputed: its request is in no log.
type transcript struct {
	run       Run // the logs that no call has accounted for yet
	at        Position
	results   []Result
	issued    []string
	decided   map[Digest]bool // the answers that a repeated trigger may get now
	submitted map[Digest]bool
	status    Digest // the answer to a status call, once one has asked
	allowance int64  // for answers to status calls, in sixteenths of their bytes
}

var (
	errRequestHash  = errors.New("its request hash, time or correlation id does not follow from the logs")
	errResponseHash = errors.New("its response hash does not follow from the logs")
)

// checkCalls wants one call for each decision and submission, in their order.
func checkCalls(start Position, run Run, maxFileBytes int64) error {
	t := transcript{run: run, at: start, decided: map[Digest]bool{}, submitted: map[Digest]bool{}, allowance: maxFileBytes}
	if len(run.Decisions) > 0 && run.Decisions[0].Outcome.Kind == OutcomeStart {
		t.decide()
	}
	for i, c := range run.ToolCalls {
		if c.CallID != callID(uint64(i+1)) {
			return fmt.Errorf("tool call %d has the id %.100q", i+1, c.CallID)
		}
		if err := t.follow(c); err != nil {
			return fmt.Errorf("tool call %d: %w", i+1, err)
		}
	}
	if len(t.run.Decisions)+len(t.run.Submissions) > 0 {
		return fmt.Errorf("%d decisions and %d submissions belong to no tool call", len(t.run.Decisions), len(t.run.Submissions))
	}
	return nil
}

func (t *transcript) follow(c ToolCall) error {
	switch {
	case c.Method != methodStatus && c.Method != methodNext && c.Method != methodTrigger && c.Method != methodSubmit:
		return fmt.Errorf("the method %.100q is not known", c.Method)
	case c.Error != nil:
		return c.answered(digestOf(c.Error))
	case c.Method == methodStatus:
		return t.followStatus(c)
	case c.Method == methodSubmit:
		return t.followSubmit(c)
	}
	return t.followTrigger(c)
}

// digestOf gives a value that cannot be encoded the empty digest, which no call has.
func digestOf(v any) Digest {
	digest, _ := hash(v)
	return digest
}

func (c ToolCall) asked(request any, at Timestamp, correlationID *string) error {
	if c.RequestHash != digestOf(request) || c.CalledAt != at || !same(c.CorrelationID, correlationID) {
		return errRequestHash
	}
	return nil
}

func (c ToolCall) answered(response Digest) error {
	if c.ResponseHash != response {
		return errResponseHash
	}
	return nil
}

func (t *transcript) followTrigger(c ToolCall) error {
	if t.decided[c.ResponseHash] {
		return nil
	}
	if len(t.run.Decisions) == 0 {
		return errResponseHash
	}
	event := t.run.Triggers[len(t.results)].Event
	var request any = event
	if c.Method == methodNext {
		if event.Kind != AgentRequest || event.Payload != nil {
			return errRequestHash
		}
		request = NextRequest{event.RunKey, event.TriggerID, event.SourceID, event.Time, event.CorrelationID}
	}
	if err := c.asked(request, event.Time, event.CorrelationID); err != nil {
		return err
	}
	return c.answered(t.decide())
}

// decide takes the next decision, and returns the hash of its result.
func (t *transcript) decide() Digest {
	result := Result{Decision: t.run.Decisions[0]}
	for ; len(t.run.Packets) > 0 && t.run.Packets[0].DecisionID == result.Decision.DecisionID; t.run.Packets = t.run.Packets[1:] {
		result.Packets, t.issued = append(result.Packets, t.run.Packets[0]), append(t.issued, t.run.Packets[0].Envelope.PacketID)
	}
	t.at.apply(result.Decision)
	if t.at.Status != Active { // a result holds the run's status now, not at its decision
		clear(t.decided)
		for _, earlier := range t.results {
			earlier.Status = t.at.Status
			t.decided[digestOf(earlier)] = true
		}
	}
	result.Status = t.at.Status
	digest := digestOf(result)
	t.run.Decisions, t.results, t.decided[digest], t.status = t.run.Decisions[1:], append(t.results, result), true, ""
	return digest
}

func (t *transcript) followSubmit(c ToolCall) error {
	if t.submitted[c.ResponseHash] {
		return nil
	}
	if len(t.run.Submissions) == 0 {
		return errResponseHash
	}
	s := t.run.Submissions[0]
	t.run.Submissions, t.submitted[c.ResponseHash] = t.run.Submissions[1:], true
	request := SubmitRequest{t.at.RunKey, s.SubmissionID, s.Payload, s.ContentType, s.SubmittedAt, s.CorrelationID}
	if err := c.asked(request, s.SubmittedAt, s.CorrelationID); err != nil {
		return err
	}
	return c.answered(digestOf(submitResponse{s}))
}

func (t *transcript) followStatus(c ToolCall) error {
	if err := c.asked(StatusRequest{t.at.RunKey, c.CalledAt, c.CorrelationID}, c.CalledAt, c.CorrelationID); err != nil {
		return err
	}
	if c.ResponseHash == t.status {
		return nil
	}
	var last *Decision
	if n := len(t.results); n > 0 {
		last = &t.results[n-1].Decision
	}
	status := t.at.status(last, t.issued)
	named := struct { // the contract lets a server add the namespace
		Status
		NamespaceID uint64 `json:"namespace_id"`
	}{status, t.at.NamespaceID}
	for _, answer := range []any{status, named} {
		data, err := document.Canonical(answer)
		// Each answer lists every packet so far, so together they can outgrow the logs.
		if t.allowance -= int64(len(data) / 16); t.allowance < 0 {
			return fmt.Errorf("%w: the answers to the status calls are over 16 times the limit on a file", canon.ErrLimit)
		}
		if t.status = sum(data); err == nil && t.status == c.ResponseHash {
			return nil
		}
	}
	return errResponseHash
}
