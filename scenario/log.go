package scenario

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

// A runLog is a run in the store: a head of constant size, one entry for each
// call, and indexes into the entries. Only the head is ever rewritten, and every
// change locks it.
type runLog struct {
	store  store.Store
	prefix string
}

type head struct {
	Position
	Entries   uint64    `json:"entries"`
	Calls     uint64    `json:"calls"`
	Moves     uint64    `json:"moves"` // decisions other than holds
	Last      *Decision `json:"last"`
	LastEntry uint64    `json:"last_entry"`
}

// An entry is all that one call added to a run.
type entry struct {
	Trigger    *Trigger     `json:"trigger,omitzero"`
	Gates      []GateRecord `json:"gates,omitempty"`
	Decision   *Decision    `json:"decision,omitzero"`
	Packets    []Packet     `json:"packets,omitempty"`
	Submission *Submission  `json:"submission,omitzero"`
	Call       *ToolCall    `json:"call,omitzero"`
}

// The methods of a [ToolCall].
const (
	methodStatus  = "scenario.status"
	methodNext    = "scenario.next"
	methodTrigger = "scenario.trigger"
	methodSubmit  = "scenario.submit"
)

// A call is a request that is to be logged.
type call struct {
	method        string
	request       any
	at            Timestamp
	correlationID *string
}

func (e *Engine) logOf(key RunKey) runLog {
	return runLog{e.opts.Store, records.Prefix("run", key.TenantID, key.NamespaceID) + records.Part(key.RunID)}
}

func (l runLog) headKey() string                { return l.prefix + "head" }
func (l runLog) entryKey(n uint64) string       { return l.prefix + "entry/" + records.Seq(n) }
func (l runLog) triggerKey(id string) string    { return l.prefix + "trigger/" + records.Part(id) }
func (l runLog) submissionKey(id string) string { return l.prefix + "submission/" + records.Part(id) }
func (l runLog) issuedKey(n uint64) string      { return l.prefix + "issued/" + records.Seq(n) }

var errLogDamaged = errors.New("the run's stored log has a gap")

// decide numbers the entry's decision, of which only the outcome is set, and applies it.
func (h *head) decide(e *entry) {
	seq := uint64(1)
	if h.Last != nil {
		seq = h.Last.Seq + 1
	}
	e.Decision = new(newDecision(seq, *e.Trigger, h.CurrentStageID, e.Decision.Outcome))
	for i := range e.Packets {
		e.Packets[i].DecisionID = e.Decision.DecisionID
	}
	h.apply(*e.Decision)
	h.Last, h.LastEntry = e.Decision, h.Entries+1
	if e.Decision.Outcome.Kind != OutcomeHold {
		h.Moves++
	}
}

// count numbers a call and hashes it with its response.
func (h *head) count(c call, response any) (*ToolCall, error) {
	h.Calls++
	requestHash, requestErr := hash(c.request)
	responseHash, responseErr := hash(response)
	return &ToolCall{callID(h.Calls), c.method, requestHash, responseHash, c.at, c.correlationID, nil}, errors.Join(requestErr, responseErr)
}

func callID(n uint64) string { return "call-" + strconv.FormatUint(n, 10) }

// append writes an entry, its indexes and the head.
func (l runLog) append(tx *store.Tx, h *head, e entry) error {
	h.Entries++
	errs := []error{records.Put(tx, l.entryKey(h.Entries), e), records.Put(tx, l.headKey(), h)}
	if e.Trigger != nil {
		errs = append(errs, records.Put(tx, l.triggerKey(e.Trigger.TriggerID), h.Entries))
	}
	if e.Submission != nil {
		errs = append(errs, records.Put(tx, l.submissionKey(e.Submission.SubmissionID), h.Entries))
	}
	if len(e.Packets) > 0 {
		ids := make([]string, len(e.Packets))
		for i, packet := range e.Packets {
			ids[i] = packet.Envelope.PacketID
		}
		errs = append(errs, records.Put(tx, l.issuedKey(h.Entries), ids))
	}
	return errors.Join(errs...)
}

// errRaced means that another call changed what this one had read.
var errRaced = errors.New("the run changed")

// extend appends the entry that build makes from the current head. It fails
// with errRaced if the index key absent exists. Build may run more than once.
func (l runLog) extend(ctx context.Context, absent string, build func(*head) (entry, error)) error {
	keys := []string{l.headKey()}
	if absent != "" {
		keys = append(keys, absent)
	}
	return l.store.Update(ctx, keys, func(tx *store.Tx) error {
		if absent != "" {
			if _, found := tx.Get(absent); found {
				return errRaced
			}
		}
		h, found, err := records.Read[head](tx, l.headKey())
		if err != nil || !found {
			return errors.Join(errLogDamaged, err)
		}
		e, err := build(&h)
		if err != nil {
			return err
		}
		return l.append(tx, &h, e)
	})
}

// note logs a call that changed nothing else. A response that is an
// *EvidenceError is the call's error.
func (l runLog) note(ctx context.Context, c call, response any) error {
	return l.extend(ctx, "", func(h *head) (entry, error) {
		record, err := h.count(c, response)
		record.Error, _ = response.(*EvidenceError)
		return entry{Call: record}, err
	})
}

func (l runLog) entry(ctx context.Context, n uint64) (entry, error) {
	e, found, err := records.Get[entry](ctx, l.store, l.entryKey(n))
	if err == nil && !found {
		err = errLogDamaged
	}
	return e, err
}

// indexed returns the entry that an index key leads to, and whether there is one.
func (l runLog) indexed(ctx context.Context, key string) (entry, bool, error) {
	n, found, err := records.Get[uint64](ctx, l.store, key)
	if err != nil || !found {
		return entry{}, false, err
	}
	e, err := l.entry(ctx, n)
	return e, true, err
}

// issued returns the ids of the packets that had been issued when h was the head.
func (l runLog) issued(ctx context.Context, h head) (all []string, err error) {
	for stored, err := range store.All(ctx, l.store, l.prefix+"issued/") {
		if err != nil || stored.Key > l.issuedKey(h.Entries) {
			return all, err
		}
		ids, err := records.Decode[[]string](stored)
		if err != nil {
			return nil, err
		}
		all = append(all, ids...)
	}
	return all, nil
}

// read returns the run as it was when h was the head.
func (l runLog) read(ctx context.Context, h head) (Run, error) {
	run, n := Run{Position: h.Position}, uint64(0)
	for stored, err := range store.All(ctx, l.store, l.prefix+"entry/") {
		if err != nil {
			return Run{}, err
		}
		if n == h.Entries || stored.Key != l.entryKey(n+1) {
			break
		}
		e, err := records.Decode[entry](stored)
		if err != nil {
			return Run{}, err
		}
		run.add(e)
		n++
	}
	if n < h.Entries {
		return Run{}, fmt.Errorf("%w after entry %d", errLogDamaged, n)
	}
	return run, nil
}

func (r *Run) add(e entry) {
	if e.Decision != nil && e.Trigger != nil {
		r.Triggers = append(r.Triggers, TriggerRecord{e.Decision.Seq, *e.Trigger})
		r.Decisions = append(r.Decisions, *e.Decision)
	}
	r.GateEvals = append(r.GateEvals, e.Gates...)
	r.Packets = append(r.Packets, e.Packets...)
	if e.Submission != nil {
		r.Submissions = append(r.Submissions, *e.Submission)
	}
	if e.Call != nil {
		r.ToolCalls = append(r.ToolCalls, *e.Call)
	}
}
