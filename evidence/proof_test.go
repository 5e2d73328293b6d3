package evidence_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// checkProofs proves each call of a folder and its ending, and compares them with what search finds.
func checkProofs(t *testing.T, dir string, opts evidence.CheckpointOptions) (endings int) {
	t.Helper()
	tree := evidence.FolderTree(dir)
	for _, entry := range must(search(dir, evidence.Query{})) {
		call := must(opts.Trust.VerifyProof(must(tree.Prove(t.Context(), entry.ID, opts)).File)).Call
		if !bytes.Equal(call.TraceJSON, entry.Call.TraceJSON) || call.Number != entry.Call.Number || call.Identity != entry.Identity {
			t.Errorf("the proof of %+v has %+v", entry, call)
		}
		ending, err := tree.ProveEnding(t.Context(), entry.ID, opts)
		if entry.Call.Result == nil {
			wantFailure(t, err, evidence.ErrNoRecord, "has no ending")
			continue
		}
		if result := must(opts.Trust.VerifyProof(must(ending, err).File)).Result; *result != *entry.Call.Result {
			t.Errorf("the ending of %+v is %+v", entry, result)
		}
		endings++
	}
	return endings
}

func TestStoredFoldersGetATree(t *testing.T) {
	for _, version := range []string{"v1", "v2"} {
		dir := copyOf(t, filepath.Join("../session/testdata", version, "evidence"))
		opts := witnessed(t, 1, witnesstest.New("w"))
		if checkProofs(t, dir, opts) == 0 {
			t.Errorf("%s: no ending was proven", version)
		}
		r := startRecording(t, toolgate.Options{Dir: dir})
		r.reads(1)
		checkProofs(t, dir, opts)
		if c := r.seal(evidence.SealOptions{}).Checkpoint; c.Root != documentedRoot(dir) {
			t.Errorf("%s: %+v", version, c)
		}
	}
}

func TestProofIsOfTheLastArrivalAndDisclosesNoOther(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	r.reads(1)
	opts := witnessed(t, 0)
	tree := r.tree()
	_, err := tree.Prove(t.Context(), "again", opts)
	wantFailure(t, err, evidence.ErrNoRecord, `no call has the id "again"`)

	blocked, _ := r.DecideCall(t.Context(), toolgate.Call{Tool: "write", Args: []byte(`{}`)})
	log := must(session.OpenLog(r.dir, session.LogOptions{}))
	defer log.Close()
	for _, call := range slices.Backward(must(recorded(r.dir, r.trust))) {
		must(log.Append(&session.Call{TraceJSON: call.TraceJSON, CallID: "again"}))
		if proof := must(tree.Prove(t.Context(), "again", opts)); proof.Call.Trace.Verdict != call.Trace.Verdict {
			t.Errorf("the proof is of arrival %d", proof.Call.Number)
		}
	}
	proof := must(tree.Prove(t.Context(), "again", opts))
	if proof.Call.Trace.Verdict != gate.Allow || proof.Call.Number != 4 || bytes.Contains(proof.File, []byte(blocked.EventID)) || len(proof.File) > 4096 {
		t.Errorf("%+v", proof)
	}
}

func TestBadProofsFailAndSayWhy(t *testing.T) {
	w := witnesstest.New("w")
	opts := witnessed(t, 1, w)
	proofOf := func(opts evidence.CheckpointOptions) []string {
		r := startRecording(t, toolgate.Options{})
		r.reads(3)
		return slices.Collect(strings.Lines(string(must(r.tree().Prove(t.Context(), idsIn(r.dir)[1], opts)).File)))
	}
	// The lines: 0 header, 1 extra, 2 index, 3 to 5 hashes, 7 to 9 the checkpoint, 11 and 12 signatures.
	good, fork := proofOf(opts), proofOf(witnessed(t, 0))
	stranger := witnessed(t, 0)
	stranger.Signer, _ = testkit.Key(2)
	stranger.Trust = nil
	elsewhere := proofOf(stranger)
	stranger.Origin = testOrigin
	with := func(n int, line string) []string { return slices.Replace(slices.Clone(good), n, n+1, line) }
	for name, c := range map[string]struct {
		lines []string
		words string
	}{
		"another record":      {with(1, fork[1]), "altered: the record is not included"},
		"another index":       {with(2, "index 3\n"), "altered: the record is not included"},
		"an index too large":  {with(2, "index 6\n"), "altered: a tree of 6"},
		"another hash":        {with(4, fork[4]), "altered: the record is not included"},
		"a hash too many":     {with(4, good[4]+good[4]), "altered"},
		"another size":        {with(8, "7\n"), "altered: the checkpoint is not what the log"},
		"another origin":      {with(7, "example.com/other\n"), "altered: the checkpoint is not what the log"},
		"a code page":         {with(11, strings.Replace(good[11], "—", "\x97", 1)), "not UTF-8"},
		"no record":           {with(1, ""), "altered: lines 2 and 3"},
		"a hash too few":      {with(5, ""), "cut short, or its index was altered: the proof has 2 hashes of 3"},
		"no checkpoint":       {good[:5], "cut short"},
		"no signature":        {good[:11], "cut short"},
		"no cosignature":      {good[:12], "unwitnessed"},
		"only a cosignature":  {with(11, ""), "unknown log"},
		"a fork":              {fork, "unwitnessed"},
		"a fork, as cosigned": {append(slices.Clone(fork), good[12]), "forked"},
		"another log":         {elsewhere, "unknown log: the trust file has no log"},
		"another key":         {proofOf(stranger), "unknown log: the checkpoint has no signature"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := opts.Trust.VerifyProof([]byte(strings.Join(c.lines, "")))
			wantFailure(t, err, sign.ErrVerification, c.words)
		})
	}

	file := []byte(strings.Join(good, ""))
	for at := range file {
		flipped := slices.Clone(file)
		flipped[at] ^= 1
		for _, bad := range [][]byte{flipped, file[:at]} {
			if _, err := opts.Trust.VerifyProof(bad); !errors.Is(err, sign.ErrVerification) {
				t.Fatalf("changed or cut at byte %d: %v", at, err)
			}
		}
	}
	for name, saved := range testkit.AsSaved(file) {
		if _, err := opts.Trust.VerifyProof(saved); err != nil && !strings.Contains(err.Error(), "no newline") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestChangedLineIsFoundBySealAndByItsProof(t *testing.T) {
	for name, change := range map[string]func(line string) string{
		"changed":    func(line string) string { return strings.Replace(line, "may_read", "may_fake", 1) },
		"lengthened": func(line string) string { return strings.Replace(line, "may_read", "may_do_all", 1) },
		"deleted":    func(string) string { return "" },
	} {
		t.Run(name, func(t *testing.T) {
			r, path, segment := threeDecisions(t)
			ids := idsIn(r.dir)
			opts := witnessed(t, 0)
			opts.Warn = func(error) {}
			must(r.tree().Checkpoint(t.Context(), opts))
			lines := slices.Collect(strings.Lines(string(segment)))
			lines[2] = change(lines[2])
			overwrite(t, path, []byte(strings.Join(lines, "")))

			_, err := r.tree().Prove(t.Context(), ids[1], opts)
			wantFailure(t, err, sign.ErrVerification, "00000001.jsonl, at byte")
			_, err = evidence.SealDir(t.Context(), r.dir, r.pack, opts.Signer, evidence.SealOptions{})
			wantFailure(t, err, sign.ErrVerification, "00000001.jsonl")
			for _, intact := range []string{ids[0], ids[2]} {
				must(opts.Trust.VerifyProof(must(r.tree().Prove(t.Context(), intact, opts)).File))
			}
		})
	}
}

func TestSegmentThatWasDeletedByHand(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1})
	r.reads(1)
	opts := witnessed(t, 1, witnesstest.New("w"))
	must(r.tree().Checkpoint(t.Context(), opts))
	r.reads(3)
	ids := idsIn(r.dir)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"00000001.jsonl", "00000002.jsonl"} {
		if err := os.Remove(filepath.Join(r.dir, "calls", name)); err != nil {
			t.Fatal(err)
		}
	}
	_, err := r.tree().Prove(t.Context(), ids[0], opts)
	wantFailure(t, err, sign.ErrVerification, "not by pruning")
	// The tree goes on, and the calls' numbers show what it never saw.
	if proof := must(r.tree().Prove(t.Context(), ids[2], opts)); proof.Index != 2 || proof.Call.Number != 3 {
		t.Errorf("%+v", proof)
	}
	r.seal(evidence.SealOptions{})
	must(evidence.VerifySeal(t.Context(), r.pack, r.trust))
}

func TestRefusedRepeatIsNoProofOfRefusal(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	must(r.Do(t.Context(), readCall(0), returning(`{}`, nil), toolgate.WithCallID("twice")))
	blocked := toolgate.Call{Tool: "write", Args: []byte(`{}`)}
	if _, err := r.Do(t.Context(), blocked, returning(`{}`, nil), toolgate.WithCallID("twice")); err == nil {
		t.Fatal("the repeat ran")
	}
	if call := must(r.tree().Prove(t.Context(), "twice", witnessed(t, 0))).Call; call.Trace.Verdict != gate.Allow {
		t.Errorf("the proof is of arrival %d", call.Number)
	}
}
