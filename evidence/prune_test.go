package evidence_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/sign"
)

// recordByMinute returns a recording, and a function that makes one call in each of the next minutes.
func recordByMinute(t *testing.T, segmentBytes int64) (*recording, func(minutes int)) {
	var now atomic.Int64
	clock := func() time.Time { return minute(int(now.Load())) }
	r := startRecording(t, toolgate.Options{SegmentBytes: segmentBytes, Now: clock, NoSync: true})
	return r, func(minutes int) {
		for range minutes {
			r.reads(1)
			now.Add(1)
		}
	}
}

func TestPruneNeedsSealsThatHoldTheRecords(t *testing.T) {
	r, record := recordByMinute(t, 1)
	opts := witnessed(t, 1, witnesstest.New("w"))
	record(2)
	first := r.sealAnew(evidence.SealOptions{Checkpoint: opts})
	record(3)
	second := r.sealAnew(evidence.SealOptions{After: first})
	other := startRecording(t, toolgate.Options{})
	other.reads(5)
	ids := idsIn(r.dir)

	prune := func(seals ...*evidence.Seal) (evidence.Pruned, error) {
		return r.tree().Prune(t.Context(), minute(3), evidence.PruneOptions{Seals: pathsOf(seals...), Checkpoint: opts})
	}
	for _, seal := range []*evidence.Seal{first, second, other.sealAnew(evidence.SealOptions{})} {
		if _, err := prune(seal); !errors.Is(err, evidence.ErrNotHeld) {
			t.Error(err)
		}
	}
	if _, err := prune(); err == nil || !slices.Equal(idsIn(r.dir), ids) {
		t.Fatalf("records were lost: %v", err)
	}
	if pruned := must(prune(second, first)); pruned != (evidence.Pruned{Removed: 6}) || !slices.Equal(idsIn(r.dir), ids[3:]) {
		t.Errorf("%+v", pruned)
	}
	if pruned := must(prune(first)); pruned.Removed != 0 {
		t.Errorf("%+v", pruned)
	}

	record(1)
	_, err := r.tree().Prove(t.Context(), ids[0], opts)
	wantFailure(t, err, evidence.ErrNoRecord, "pruned")
	checkProofs(t, r.dir, opts)
	must(evidence.VerifySeries(t.Context(), pathsOf(first, second, r.sealAnew(evidence.SealOptions{})), r.trust))
}

func TestPruneWithinTheSegmentThatIsBeingWritten(t *testing.T) {
	r, record := recordByMinute(t, 0)
	opts := evidence.PruneOptions{Unsealed: true, Checkpoint: witnessed(t, 1, witnesstest.New("w"))}
	record(3)
	if pruned := must(r.tree().Prune(t.Context(), minute(2), opts)); pruned != (evidence.Pruned{Kept: 4}) {
		t.Errorf("%+v", pruned)
	}
	record(1) // into a segment of its own, which holds nothing back
	if pruned := must(r.tree().Prune(t.Context(), minute(3), opts)); pruned.Removed != 6 || len(idsIn(r.dir)) != 1 {
		t.Errorf("%+v", pruned)
	}
	if pruned := must(r.tree().Prune(t.Context(), minute(9), opts)); pruned.Removed != 2 || len(idsIn(r.dir)) != 0 {
		t.Errorf("%+v", pruned)
	}
	record(1)
	checkProofs(t, r.dir, opts.Checkpoint)
	if seal := r.seal(evidence.SealOptions{}); seal.CallsBefore != 4 || seal.Checkpoint.Size != 10 {
		t.Errorf("%+v", seal)
	}
}

func TestSegmentFromBeforeTheTreeIsSealedAndNotPruned(t *testing.T) {
	r, record := recordByMinute(t, 1)
	record(3)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	oldest := filepath.Join(r.dir, "calls", "00000001.jsonl")
	archived := must(os.ReadFile(oldest))
	if err := os.Remove(oldest); err != nil {
		t.Fatal(err)
	}
	rest := r.sealAnew(evidence.SealOptions{})
	overwrite(t, oldest, archived)

	key, _ := testkit.Key(1)
	opts := evidence.CheckpointOptions{Signer: key, Warn: func(error) {}}
	_, err := r.tree().Prune(t.Context(), minute(9), evidence.PruneOptions{Seals: pathsOf(rest), Checkpoint: opts})
	wantFailure(t, err, sign.ErrVerification, "00000001.jsonl has 2 records")
	whole := r.sealAnew(evidence.SealOptions{Checkpoint: opts})
	if whole.Calls != 3 || whole.Checkpoint != nil {
		t.Errorf("%+v", whole)
	}
}

func TestHashesOfPrunedRecordsOutliveALostState(t *testing.T) {
	for _, later := range []int{0, 1} {
		r, record := recordByMinute(t, 1)
		opts := witnessed(t, 0)
		record(2)
		must(r.tree().Prune(t.Context(), minute(9), evidence.PruneOptions{Unsealed: true, Checkpoint: opts}))
		record(later)
		path := filepath.Join(r.dir, "tree", "state.json")
		state := must(os.ReadFile(path))
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		if c, err := r.tree().Checkpoint(t.Context(), opts); !errors.Is(err, sign.ErrVerification) {
			t.Errorf("%+v, %v", c, err)
		}
		overwrite(t, path, state)
		if c, err := r.tree().Checkpoint(t.Context(), opts); err != nil || c.Size != int64(4+2*later) {
			t.Errorf("with the state put back: %+v, %v", c, err)
		}
	}
}

func TestPrunedCallStillEnds(t *testing.T) {
	r, record := recordByMinute(t, 0)
	opts := witnessed(t, 1, witnesstest.New("w"))
	permit := must(r.Begin(t.Context(), readCall(0)))
	first := r.sealAnew(evidence.SealOptions{Checkpoint: opts})
	pruned := must(r.tree().Prune(t.Context(), minute(9), evidence.PruneOptions{Seals: pathsOf(first), Checkpoint: opts}))
	must(permit.End(t.Context(), []byte(`{}`), nil))
	record(1)
	checkProofs(t, r.dir, opts)
	second := r.sealAnew(evidence.SealOptions{After: first})
	must(evidence.VerifySeries(t.Context(), pathsOf(first, second), r.trust))
	if pruned.Removed != 1 || second.Unjoined != 1 {
		t.Errorf("%+v, %+v", pruned, second)
	}
}
