package session

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/runpack"
)

// A witness remembers just enough of a journal's events to compare them with the
// runpacks of their checkpoints.
type witness struct {
	events []witnessed // in order of sequence
}

type fingerprint [sha256.Size]byte

type witnessed struct {
	sequence           int64
	id                 string // as given; the default depends on the checkpoint
	call, args, result fingerprint
}

func fingerprintOf[S ~string](at time.Time, text S) fingerprint {
	return sha256.Sum256(append(at.UTC().AppendFormat(nil, time.RFC3339Nano), text...))
}

func (w *witness) see(r *record, _ []byte) error {
	if r.Type == recordEvent {
		e := r.Event
		w.events = append(w.events, witnessed{
			e.Sequence, e.IntentID,
			fingerprintOf(e.CreatedAt, e.ToolName), fingerprintOf(e.CreatedAt, e.intent(0).ArgsDigest), fingerprintOf(e.CreatedAt, e.result(0).ResultDigest),
		})
	}
	return nil
}

// of returns a checkpoint's events, unless they have been compacted away.
func (w *witness) of(c *Checkpoint) []witnessed {
	i, found := slices.BinarySearchFunc(w.events, c.SequenceStart, func(e witnessed, sequence int64) int { return cmp.Compare(e.sequence, sequence) })
	if count := c.SequenceEnd - c.SequenceStart + 1; found && count > 0 {
		return w.events[i:][:min(count, int64(len(w.events)-i))]
	}
	return nil
}

func (w *witness) check(c *Checkpoint, run *runpack.Runpack) error {
	events := w.of(c)
	if events == nil {
		return nil
	}
	if len(events) != run.Summary.Intents || len(events) != run.Summary.Results {
		return fmt.Errorf("the journal has %d events for it, and the runpack another number of records", len(events))
	}
	n := 0
	next := func(id string, same func(*witnessed) bool) error {
		e := &events[n%len(events)]
		if n++; id != (&Event{IntentID: e.id}).intentID(e.sequence-c.SequenceStart+1) || !same(e) {
			return fmt.Errorf("event %d of the journal is not what its runpack recorded", e.sequence)
		}
		return nil
	}
	for in, err := range run.Intents() {
		if err == nil {
			err = next(in.IntentID, func(e *witnessed) bool {
				return e.call == fingerprintOf(in.CreatedAt, in.ToolName) && (in.ArgsDigest == "" || e.args == fingerprintOf(in.CreatedAt, in.ArgsDigest))
			})
		}
		if err != nil {
			return err
		}
	}
	for r, err := range run.Results() {
		if err == nil {
			err = next(r.IntentID, func(e *witnessed) bool { return e.result == fingerprintOf(r.CreatedAt, r.ResultDigest) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}
