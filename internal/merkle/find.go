package merkle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"golang.org/x/mod/sumdb/tlog"
)

// A Record is a leaf that is still what the tree holds.
type Record struct {
	Index int64
	Leaf  []byte
	facts Facts
}

// FindDecision returns the call's last arrival whose tool may have run, or else its
// last. A refused repeat must not pass for proof that the call was refused.
func FindDecision(ctx context.Context, s Store, callID string) (Record, error) {
	var last *Record
	for arrival, err := range arrivals(ctx, s, callID) {
		if last != nil && errors.Is(err, ErrNoRecord) { // the earlier ones were pruned
			break
		}
		if err != nil || arrival.facts.mayEnd {
			return arrival, err
		}
		last = cmp.Or(last, &arrival)
	}
	if last == nil {
		return Record{}, noCall(callID)
	}
	return *last, nil
}

// FindEnding returns the result of the call's last arrival that has one.
func FindEnding(ctx context.Context, s Store, callID string) (Record, error) {
	name, err := s.Name(ctx)
	if err != nil {
		return Record{}, err
	}
	missing := noCall(callID)
	for arrival, err := range arrivals(ctx, s, callID) {
		if err != nil {
			return Record{}, err
		}
		byEvent := Facts{isResult: true, eventID: arrival.facts.eventID}
		byNumber := Facts{isResult: true, number: arrival.facts.number}
		for _, key := range []Key{byEvent.Key(), byNumber.Key()} {
			ending, found, err := firstEnding(ctx, s, key, arrival, name.LogID)
			if found || err != nil {
				return ending, err
			}
		}
		missing = fmt.Errorf("%w: the call %.100q has no ending: it did not run, or none was reported", ErrNoRecord, callID)
	}
	return Record{}, missing
}

func noCall(callID string) error {
	return fmt.Errorf("%w: no call has the id %.100q", ErrNoRecord, callID)
}

// arrivals yields a call's decisions, newest first.
func arrivals(ctx context.Context, s Store, callID string) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		indexes, err := s.Find(ctx, Facts{callID: callID}.Key())
		if err != nil {
			yield(Record{}, err)
			return
		}
		for _, index := range slices.Backward(indexes) {
			record, err := readRecord(ctx, s, index)
			if err != nil {
				yield(Record{}, fmt.Errorf("the call %.100q: %w", callID, err))
				return
			}
			if record.facts.callID == callID && !record.facts.isResult && !yield(record, nil) {
				return
			}
		}
	}
}

// firstEnding goes by the rule of a log's readers: the first result counts.
func firstEnding(ctx context.Context, s Store, key Key, decision Record, logID string) (ending Record, found bool, err error) {
	indexes, err := s.Find(ctx, key)
	if err != nil {
		return Record{}, false, err
	}
	for _, index := range indexes {
		if index < decision.Index {
			continue
		}
		ending, err := readRecord(ctx, s, index)
		if err != nil {
			return Record{}, false, fmt.Errorf("the ending of the call %.100q: %w", decision.facts.callID, err)
		}
		if ending.facts.ends(decision.facts, logID) {
			return ending, true, nil
		}
	}
	return Record{}, false, nil
}

func readRecord(ctx context.Context, s Store, index int64) (Record, error) {
	hashes, err := LeafHashes(ctx, s, index, index+1)
	if err != nil {
		return Record{}, err
	}
	leaf, err := s.Leaf(ctx, index, hashes[0])
	if err != nil {
		return Record{}, err
	}
	facts, err := ReadFacts(leaf)
	return Record{Index: index, Leaf: leaf, facts: facts}, err
}

// Prove returns the proof of a record under a checkpoint that covers it. It checks
// the proof, since whoever changed a record may have changed its hash too.
func Prove(ctx context.Context, s Store, record Record, c Checkpoint) (Proof, error) {
	hashes, err := tlog.ProveRecord(c.Size, record.Index, HashReader(ctx, s))
	if err != nil {
		return Proof{}, err
	}
	proof := Proof{Leaf: record.Leaf, Index: record.Index, Hashes: hashes, Checkpoint: c}
	if proof.CheckInclusion() != nil {
		return Proof{}, fmt.Errorf("%w: record %d, or the stored tree, is not what the checkpoint of %d records signed", ErrAltered, record.Index, c.Size)
	}
	return proof, nil
}
