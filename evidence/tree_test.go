package evidence_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/sign"
)

const testOrigin = "example.com/agents"

func logLine() string {
	_, public := testkit.Key(1)
	return "log " + must(note.NewEd25519VerifierKey(testOrigin, public)) + "\n"
}

// witnessed returns options whose trust file asks for that many of the witnesses.
func witnessed(t *testing.T, needed int, witnesses ...*witnesstest.Witness) evidence.CheckpointOptions {
	text := logLine()
	var names []string
	for _, w := range witnesses {
		text += w.Line()
		names = append(names, strings.Fields(w.Line())[1])
	}
	if needed == 0 {
		text += "quorum none\n"
	} else {
		text += fmt.Sprintf("group enough %d %s\nquorum enough\n", needed, strings.Join(names, " "))
	}
	key, _ := testkit.Key(1)
	return evidence.CheckpointOptions{
		Signer:    key,
		Trust:     must(evidence.ParseTrust([]byte(text))),
		Witnesses: witnesstest.Network(witnesses),
		Warn:      func(err error) { t.Errorf("warning: %v", err) },
	}
}

func (r *recording) tree() *evidence.Tree { return evidence.FolderTree(r.dir) }

// idsIn returns the ids of the calls in a folder, oldest first.
func idsIn(path string) (ids []string) {
	for _, entry := range slices.Backward(must(search(path, evidence.Query{}))) {
		ids = append(ids, entry.ID)
	}
	return ids
}

func wantFailure(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(fmt.Sprint(err), words) {
		t.Errorf("got %v, want %q with the words %q", err, kind, words)
	}
}

func copyOf(t *testing.T, dir string) string {
	t.Helper()
	to := t.TempDir()
	if err := os.CopyFS(to, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return to
}

func overwrite(t *testing.T, path string, content []byte) {
	t.Helper()
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
}

// documentedRoot builds the tree from a folder's lines as the manual says, with sumdb alone.
func documentedRoot(dir string) string {
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, index := range indexes {
			hashes = append(hashes, stored[index])
		}
		return hashes, nil
	})
	var size int64
	for _, path := range must(filepath.Glob(filepath.Join(dir, "calls", "*.jsonl"))) {
		for line := range strings.Lines(string(must(os.ReadFile(path)))) {
			members := strings.SplitN(strings.TrimSpace(line), ",", 3)
			if strings.HasPrefix(members[2], `"call"`) || strings.HasPrefix(members[2], `"result"`) {
				stored = append(stored, must(tlog.StoredHashes(size, []byte("{"+members[1]+","+members[2]), reader))...)
				size++
			}
		}
	}
	return must(tlog.TreeHash(size, reader)).String()
}

func TestTreeIsOverEveryRecord(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 5000, NoSync: true})
	opts := witnessed(t, 1, witnesstest.New("w1"))
	calls := 0
	for _, more := range []int{0, 1, 0, 7, 2} {
		r.reads(more)
		calls += more
		c := must(r.tree().Checkpoint(t.Context(), opts))
		if c.Origin != testOrigin || c.Size != int64(2*calls) || c.Root != documentedRoot(r.dir) || len(c.Witnesses) != 1 || "log "+c.VKey+"\n" != logLine() {
			t.Errorf("after %d calls: %+v", calls, c)
		}
	}
}

func TestOriginIsFixedByTheFirstCheckpoint(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	key, _ := testkit.Key(1)
	for _, bad := range []string{"two words", "a+b", "line\n"} {
		if _, err := r.tree().Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: key, Origin: bad}); err == nil {
			t.Errorf("the origin %q was taken", bad)
		}
	}
	must(r.tree().Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: key, Origin: testOrigin}))
	_, err := r.tree().Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: key, Origin: "other"})
	if !strings.Contains(fmt.Sprint(err), "is "+testOrigin+", not other") {
		t.Error(err)
	}
	newKey, _ := testkit.Key(2)
	if c := must(r.tree().Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: newKey})); c.Origin != testOrigin || c.VKey == "" {
		t.Errorf("%+v", c)
	}
}

func TestQuorumOfWitnesses(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	r.reads(1)
	a, b, c := witnesstest.New("a"), witnesstest.New("b"), witnesstest.New("c")
	opts := witnessed(t, 2, a, b, c)
	var warnings []error
	opts.Warn = func(err error) { warnings = append(warnings, err) }

	c.Down.Store(true)
	first := must(r.tree().Checkpoint(t.Context(), opts))
	want := []evidence.Cosignature{{Name: "a", At: time.Unix(witnesstest.Time, 0).UTC()}, {Name: "b", At: time.Unix(witnesstest.Time, 0).UTC()}}
	if !slices.Equal(first.Witnesses, want) || len(warnings) != 1 {
		t.Errorf("%+v, %v", first, warnings)
	}

	r.reads(1)
	b.Down.Store(true)
	short, err := r.tree().Checkpoint(t.Context(), opts)
	wantFailure(t, err, evidence.ErrNoQuorum, "witness b: it answered 503")
	if errors.Is(err, sign.ErrVerification) || short.Size != 4 {
		t.Errorf("%+v, %v", short, err)
	}
	// The older call still has a witnessed checkpoint, and the newer has none.
	ids := idsIn(r.dir)
	if proof := must(r.tree().Prove(t.Context(), ids[0], opts)); proof.Checkpoint.Size != 2 {
		t.Errorf("%+v", proof.Checkpoint)
	}
	_, err = r.tree().Prove(t.Context(), ids[1], opts)
	wantFailure(t, err, evidence.ErrNoQuorum, "witness c")

	// The witness that missed two checkpoints catches up, and the cosignature that was gathered still counts.
	a.Down.Store(true)
	c.Down.Store(false)
	must(opts.Trust.VerifyProof(must(r.tree().Prove(t.Context(), ids[1], opts)).File))

	opts.Witnesses = nil
	if _, err := r.tree().Checkpoint(t.Context(), opts); !strings.Contains(fmt.Sprint(err), "witness.Client") {
		t.Error(err)
	}
}

func TestWitnessRefusesARewrittenLog(t *testing.T) {
	w, fresh := witnesstest.New("w"), witnesstest.New("fresh")
	r := startRecording(t, toolgate.Options{})
	r.reads(2)
	must(r.tree().Checkpoint(t.Context(), witnessed(t, 1, w)))

	other := startRecording(t, toolgate.Options{})
	opts := witnessed(t, 1, w, fresh) // a quorum of others hides nothing
	for _, want := range []error{evidence.ErrLostHistory, evidence.ErrForked, evidence.ErrForked} {
		other.reads(1)
		_, err := other.tree().Checkpoint(t.Context(), opts)
		wantFailure(t, err, want, "witness w:")
	}
}

// A witness takes only checkpoints that are consistent, so it would see any two that are not.
func TestCheckpointersAndWritersRunAtOnce(t *testing.T) {
	dir := t.TempDir()
	opts := witnessed(t, 1, witnesstest.New("w"))
	var running sync.WaitGroup
	for range 2 {
		r := startRecording(t, toolgate.Options{Dir: dir, SegmentBytes: 20000, NoSync: true})
		running.Go(func() {
			for range 6 {
				r.reads(5)
				if _, err := r.tree().Checkpoint(t.Context(), opts); err != nil {
					t.Error(err)
				}
			}
		})
		running.Go(func() {
			for range 4 {
				if _, err := r.Seal(t.Context(), r.pack, evidence.SealOptions{Checkpoint: opts}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
	if c := must(evidence.FolderTree(dir).Checkpoint(t.Context(), opts)); c.Size != 120 || c.Root != documentedRoot(dir) {
		t.Errorf("%+v", c)
	}
}

// Each case puts back the files that a crash would have kept from being written.
func TestCheckpointAfterACrash(t *testing.T) {
	for _, unwritten := range [][]string{{"checkpoints.json"}, {"checkpoints.json", "state.json"}, {"checkpoints.json", "state.json", "places"}} {
		r := startRecording(t, toolgate.Options{NoSync: true})
		opts := witnessed(t, 1, witnesstest.New("w"))
		r.reads(3)
		must(r.tree().Checkpoint(t.Context(), opts))
		before := copyOf(t, filepath.Join(r.dir, "tree"))
		r.reads(2)
		must(r.tree().Checkpoint(t.Context(), opts))
		for _, name := range unwritten {
			overwrite(t, filepath.Join(r.dir, "tree", name), must(os.ReadFile(filepath.Join(before, name))))
		}
		hashes := filepath.Join(r.dir, "tree", "hashes")
		overwrite(t, hashes, append(must(os.ReadFile(hashes)), "torn"...))

		r.reads(1)
		if c := must(r.tree().Checkpoint(t.Context(), opts)); c.Size != 12 || c.Root != documentedRoot(r.dir) {
			t.Errorf("without %s: %+v", unwritten, c)
		}
	}
}

func TestNoCheckpointContradictsAnEarlierOne(t *testing.T) {
	remove := func(path string) {
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
	}
	for name, change := range rearrangements {
		for _, forgetState := range []bool{false, true} {
			r, path, segment := threeDecisions(t)
			opts := witnessed(t, 0)
			must(r.tree().Checkpoint(t.Context(), opts))
			forged, _, _ := rechained(segment, change)
			if bytes.HasPrefix(forged, segment) {
				continue // it only adds
			}
			overwrite(t, path, forged)
			if forgetState {
				remove(filepath.Join(r.dir, "tree", "state.json"))
				remove(filepath.Join(r.dir, "tree", "hashes"))
			}
			if c, err := r.tree().Checkpoint(t.Context(), opts); c != nil || !errors.Is(err, sign.ErrVerification) {
				t.Errorf("%s: %+v, %v", name, c, err)
			}
			if _, err := evidence.SealDir(t.Context(), r.dir, r.pack, opts.Signer, evidence.SealOptions{}); !errors.Is(err, sign.ErrVerification) {
				t.Errorf("%s was sealed: %v", name, err)
			}
		}
	}
}

func TestTimerCheckpointsBehindTheCalls(t *testing.T) {
	w := witnesstest.New("w")
	w.Down.Store(true)
	r := startRecording(t, toolgate.Options{NoSync: true})
	opts := witnessed(t, 1, w)
	warned, noteWarning := context.WithCancel(t.Context())
	opts.Warn = func(error) { noteWarning() }
	stop := r.tree().CheckpointEvery(time.Millisecond, opts)
	defer stop()

	r.reads(2)
	<-warned.Done()
	w.Down.Store(false)
	for w.Size(testOrigin) < 4 {
		time.Sleep(time.Millisecond)
	}
	stop()

	stop = r.tree().CheckpointEvery(time.Hour, opts)
	r.reads(1)
	stop()
	if size := w.Size(testOrigin); size != 6 {
		t.Errorf("the last checkpoint has %d records", size)
	}
}
