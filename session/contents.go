package session

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
)

// An eventBatch is what goes into one checkpoint.
type eventBatch struct {
	events []*Event
	// gap names the last of the segments before them that were pruned with no checkpoint.
	gap string
}

// contents returns the run that a checkpoint makes of its events.
func (c *Checkpoint) contents(batch eventBatch) runpack.Contents {
	events := batch.events
	run := ref(relationship.Run, c.runpackID())
	mark := ref(relationship.Evidence, "checkpoint:"+strconv.Itoa(c.Index))
	return runpack.Contents{
		Run:     runpack.Run{Header: runpack.Header{RunID: run.ID, CreatedAt: c.CreatedAt, ProducerVersion: wire.Producer}},
		Intents: numbered(events, (*Event).intent),
		Results: numbered(events, (*Event).result),
		Timeline: func(yield func(runpack.Event, error) bool) {
			if batch.gap != "" && !yield(runpack.Event{Event: "session_gap", TS: events[0].CreatedAt.UTC(), Ref: batch.gap}, nil) {
				return
			}
			links := new(itemLinks) // runpack.Build encodes each item before it takes the next
			for _, e := range events {
				if !yield(runpack.Event{Event: "session_event", TS: e.CreatedAt.UTC(), Ref: e.TraceID, Relationship: links.of(e, run)}, nil) {
					return
				}
			}
			yield(runpack.Event{Event: "session_checkpoint_emitted", TS: c.CreatedAt, Ref: mark.ID, Relationship: relate(run, relationship.Envelope{
				EntityRefs: []relationship.Ref{mark}, Edges: []relationship.Edge{edge(run, relationship.EmitsEvidence, mark)},
			})}, nil)
		},
	}
}

func numbered[T any](events []*Event, convert func(e *Event, n int64) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for i, e := range events {
			if !yield(convert(e, int64(i+1)), nil) {
				return
			}
		}
	}
}

// intentID returns the id of the nth event of a checkpoint.
func (e *Event) intentID(n int64) string {
	return cmp.Or(e.IntentID, "intent_"+strconv.FormatInt(n, 10))
}

func (e *Event) intent(n int64) runpack.Intent {
	in := runpack.Intent{Header: runpack.Header{CreatedAt: e.CreatedAt.UTC()}, IntentID: e.intentID(n), ToolName: e.ToolName, ArgsDigest: e.IntentDigest}
	if in.ArgsDigest == "" {
		w := rfc8785.NewWriter()
		defer w.Release()
		w.Object("")
		w.Int("sequence", e.Sequence)
		w.String("session_id", e.SessionID)
		w.String("trace_id", e.TraceID)
		w.String("trace_path", e.TracePath)
		w.EndObject()
		in.ArgsDigest = canon.Sum(w.Buf)
	}
	return in
}

func (e *Event) result(n int64) runpack.Result {
	w := rfc8785.NewWriter()
	defer w.Release()
	w.Object("")
	listOrNull(w, "reason_codes", e.ReasonCodes)
	w.String("trace_id", e.TraceID)
	w.String("trace_path", e.TracePath)
	w.String("verdict", string(e.Verdict))
	listOrNull(w, "violations", e.Violations)
	w.EndObject()
	r := runpack.Result{Header: runpack.Header{CreatedAt: e.CreatedAt.UTC()}, IntentID: e.intentID(n), Status: runpack.StatusOK, ResultDigest: canon.Sum(w.Buf)}
	if e.Verdict == gate.Block || e.Verdict == gate.RequireApproval {
		r.Status = runpack.StatusError
	}
	return r
}

func listOrNull[S ~string](w *rfc8785.Writer, name string, items []S) {
	if len(items) == 0 {
		w.Raw(name, []byte("null"))
	} else {
		rfc8785.Strings(w, name, items)
	}
}

// itemLinks is the memory of a timeline item's relationship, used again for each item.
type itemLinks struct {
	envelope relationship.Envelope
	parent   relationship.Ref
	entities [4]relationship.Ref
	edges    [2]relationship.Edge
	ids      [4]string
}

// of lays the envelope out in its normal order, so only an odd id needs normalising.
func (l *itemLinks) of(e *Event, run relationship.Ref) *relationship.Envelope {
	tool, trace, policy := e.nodes()
	l.parent = run
	l.entities = [4]relationship.Ref{ref(relationship.Evidence, e.SessionID), policy, tool, trace}
	l.edges = [2]relationship.Edge{edge(trace, relationship.DerivedFrom, run), edge(tool, relationship.GovernedBy, policy)}
	l.ids = [4]string{e.SessionID, policy.ID, tool.ID, trace.ID}
	l.envelope = relationship.Envelope{ParentRef: &l.parent, ParentRecordID: run.ID, EntityRefs: l.entities[:], Edges: l.edges[:]}
	if odd := func(id string) bool { return id == "" || tidy.Trim(id) != id }; odd(run.ID) || slices.ContainsFunc(l.ids[:], odd) {
		return relationship.Normalize(&l.envelope)
	}
	slices.Sort(l.ids[:])
	l.envelope.RelatedEntityIDs = slices.Compact(l.ids[:])
	return &l.envelope
}
