package postgres

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func TestTree(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range map[string]func(*treeTest){
		"replicas checkpoint at once": replicasCheckpointAtOnce,
		"pruning keeps the tree":      pruningKeepsTheTree,
		"a pruned call still ends":    prunedCallStillEnds,
		"only pruning deletes":        onlyPruningDeletes,
	} {
		t.Run(name, func(t *testing.T) { test(newTreeTest(t, cluster.FreshURL(t))) })
	}
	// Each takes the second call, which is the third row and the first of the second segment.
	for _, change := range []string{
		`UPDATE toolgate_records SET record = replace(record, 'agent', 'other') WHERE id = 3`,
		`UPDATE toolgate_records SET call_id = 'other' WHERE id = 3`,
		`DELETE FROM toolgate_records WHERE id = 3`,
		`DELETE FROM toolgate_records WHERE id >= 3; DELETE FROM toolgate_order WHERE position >= 2; DELETE FROM toolgate_segments WHERE index > 1`,
		`DELETE FROM toolgate_records WHERE id <= 4; DELETE FROM toolgate_segments WHERE index <= 2`,
		`UPDATE toolgate_tree SET hashes = sha256('') WHERE position = 2; DELETE FROM toolgate_records WHERE id = 3`,
		`TRUNCATE toolgate_records, toolgate_order, toolgate_segments`,
		`TRUNCATE toolgate_records, toolgate_order; DELETE FROM toolgate_segments WHERE index > 1`,
		// Numbered anew, the rest is a sound call log.
		`DELETE FROM toolgate_records WHERE id IN (3, 4); TRUNCATE toolgate_order, toolgate_segments, toolgate_settled`,
		`UPDATE toolgate_records SET record = replace(record, '"reads"', '"other"') WHERE id = 3; TRUNCATE toolgate_order, toolgate_segments, toolgate_settled`,
	} {
		t.Run(change, func(t *testing.T) { coveredChangeIsFound(newTreeTest(t, cluster.FreshURL(t)), change) })
	}
}

// A treeTest is a database whose checkpoints a witness cosigns.
type treeTest struct {
	*testing.T
	url   string
	db    *DB
	guard *toolgate.Guard
	opts  evidence.CheckpointOptions
}

func newTreeTest(t *testing.T, url string) *treeTest {
	db := openDB(t, url)
	w := witnesstest.New("w")
	opts := evidence.CheckpointOptions{Signer: testKey, Witnesses: witnesstest.Network{w}, Warn: func(error) {}}
	empty, err := db.Tree().Checkpoint(t.Context(), opts)
	check(t, err)
	opts.Trust, err = evidence.ParseTrust([]byte("log " + empty.VKey + "\n" + w.Line() + "quorum w"))
	check(t, err)
	return &treeTest{T: t, url: url, db: db, guard: newGuard(t, db, toolgate.Options{}), opts: opts}
}

// record makes calls, and returns all that the database has, oldest first.
func (t *treeTest) record(calls int) (entries []evidence.Entry) {
	for range calls {
		check(t, do(t.Context(), t.guard, "read"))
	}
	for entry, err := range t.db.Search(t.Context(), evidence.Query{}) {
		check(t, err)
		entries = append(entries, entry)
	}
	slices.Reverse(entries)
	return entries
}

func (t *treeTest) wantProofs(entries ...evidence.Entry) {
	t.Helper()
	for _, entry := range entries {
		made, err := t.db.Tree().Prove(t.Context(), entry.ID, t.opts)
		check(t, err)
		decision, err := t.opts.Trust.VerifyProof(made.File)
		check(t, err)
		ending, err := t.db.Tree().ProveEnding(t.Context(), entry.ID, t.opts)
		check(t, err)
		if !bytes.Equal(decision.Call.TraceJSON, entry.Call.TraceJSON) || ending.Result.EventID != entry.ID || ending.Result.Call != decision.Call.Number {
			t.Errorf("%+v is proven as %+v and %+v", entry, decision.Call, ending.Result)
		}
	}
}

// seal returns a seal that has been verified with its witness.
func (t *treeTest) seal(after *evidence.Seal) (*evidence.Seal, error) {
	path := filepath.Join(t.TempDir(), "seal.zip")
	_, err := evidence.SealFrom(t.Context(), t.db, path, testKey, evidence.SealOptions{After: after, Checkpoint: t.opts})
	if err != nil {
		return nil, err
	}
	seal, err := evidence.VerifySeal(t.Context(), path, pack.Options{Keys: t.opts.Trust.Keys()})
	check(t, err)
	check(t, t.opts.Trust.VerifySeal(seal))
	return seal, nil
}

// The witness would refuse a checkpoint that disagrees with another.
func replicasCheckpointAtOnce(t *treeTest) {
	var replicas sync.WaitGroup
	for range 3 {
		db := openDB(t, t.url)
		guard := newGuard(t, db, toolgate.Options{})
		replicas.Go(func() {
			for range 4 {
				callErr := do(t.Context(), guard, "read")
				_, err := db.Tree().Checkpoint(t.Context(), t.opts)
				if err := errors.Join(callErr, err); err != nil {
					t.Error(err)
				}
			}
		})
	}
	replicas.Wait()
	t.wantProofs(t.record(0)...)
	seal, err := t.seal(nil)
	if err != nil || seal.Checkpoint.Size != 24 {
		t.Errorf("%+v, %v", seal, err)
	}
}

func pruningKeepsTheTree(t *treeTest) {
	t.db.segmentBytes = 6000 // three calls or so
	t.record(1)
	first, err := t.seal(nil)
	check(t, err)
	t.record(4)
	second, err := t.seal(first)
	check(t, err)
	entries := t.record(3)
	prune := func(calls int, seals ...*evidence.Seal) (evidence.Pruned, error) {
		opts := evidence.PruneOptions{Checkpoint: t.opts, Unsealed: seals == nil}
		for _, seal := range seals {
			opts.Seals = append(opts.Seals, seal.Packs[0].Path)
		}
		return t.db.Tree().Prune(t.Context(), entries[calls].At, opts)
	}
	if _, err := prune(6, first, second); !errors.Is(err, evidence.ErrNotHeld) || len(t.record(0)) != 8 {
		t.Fatal(err)
	}

	for calls := 1; calls <= 5; calls++ {
		pruned, err := prune(calls, first, second)
		if err != nil || pruned.Removed != 2 || countRows(t, connect(t, t.url), "toolgate_records") != 16-2*calls {
			t.Fatalf("up to call %d: %+v, %v", calls, pruned, err)
		}
		for _, after := range []*evidence.Seal{nil, second} {
			seal, err := t.seal(after)
			check(t, err)
			paths := []string{first.Packs[0].Path, second.Packs[0].Path, seal.Packs[0].Path}
			if _, err := evidence.VerifySeries(t.Context(), paths, pack.Options{}); err != nil || after == nil && seal.CallsBefore != int64(calls) {
				t.Fatalf("up to call %d: %+v, %v", calls, seal, err)
			}
		}
	}
	if _, err := t.seal(first); !strings.Contains(fmt.Sprint(err), "pruned") {
		t.Errorf("a seal would leave a gap: %v", err)
	}
	if _, err := t.db.Tree().Prove(t.Context(), entries[4].ID, t.opts); !errors.Is(err, evidence.ErrNoRecord) {
		t.Error(err)
	}
	t.wantProofs(entries[5:]...)

	entries[0].At = entries[0].At.AddDate(1, 0, 0)
	if pruned, err := prune(0); err != nil || pruned.Removed != 6 {
		t.Fatalf("%+v, %v", pruned, err)
	}
	_, err = t.seal(nil)
	check(t, err)
	t.wantProofs(t.record(1)...)
}

func prunedCallStillEnds(t *treeTest) {
	permit, err := t.guard.Begin(t.Context(), toolgate.Call{Tool: "read", Args: []byte(`{}`)})
	check(t, err)
	first, err := t.seal(nil)
	check(t, err)
	opts := evidence.PruneOptions{Seals: []string{first.Packs[0].Path}, Checkpoint: t.opts}
	pruned, err := t.db.Tree().Prune(t.Context(), time.Now().Add(time.Hour), opts)
	check(t, err)
	_, err = permit.End(t.Context(), []byte(`{}`), nil)
	check(t, err)
	t.wantProofs(t.record(1)...)
	second, err := t.seal(first)
	check(t, err)
	_, err = evidence.VerifySeries(t.Context(), []string{first.Packs[0].Path, second.Packs[0].Path}, pack.Options{})
	if err != nil || pruned.Removed != 1 || second.Unjoined != 1 {
		t.Errorf("%+v, %+v, %v", pruned, second, err)
	}
}

func onlyPruningDeletes(t *treeTest) {
	entries := t.record(2)
	t.db = openDB(t, asRole(t.T, t.url, "checkpointer", `GRANT SELECT ON ALL TABLES IN SCHEMA %[2]s TO %[1]s;
		GRANT INSERT ON toolgate_order, toolgate_segments, toolgate_settled, toolgate_tree, toolgate_checkpoints TO %[1]s`))
	t.wantProofs(entries...)
	_, err := t.db.Tree().Prune(t.Context(), entries[1].At, evidence.PruneOptions{Unsealed: true, Checkpoint: t.opts})
	if !strings.Contains(fmt.Sprint(err), "permission denied") {
		t.Error(err)
	}
	if seal, err := t.seal(nil); err != nil || seal.Calls != 2 {
		t.Errorf("%+v, %v", seal, err)
	}
}

func coveredChangeIsFound(t *treeTest, change string) {
	t.db.segmentBytes = 1
	entries := t.record(3)
	_, err := t.db.Tree().Checkpoint(t.Context(), t.opts)
	check(t, err)
	execute(t, connect(t, t.url), change)

	if _, err := t.db.Tree().Prove(t.Context(), entries[1].ID, t.opts); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("prove: %v", err)
	}
	t.opts.Trust = nil // no witness is needed to find it
	if _, err := t.seal(nil); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("seal: %v", err)
	}
	takesFirstCall := strings.Contains(change, "id <= 4") || strings.Contains(change, "TRUNCATE toolgate_records")
	if _, err := t.db.Tree().Prove(t.Context(), entries[0].ID, t.opts); err != nil && !takesFirstCall {
		t.Errorf("the proof of another call: %v", err)
	}
}
