package evidence_test

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func TestSealCarriesItsCheckpoint(t *testing.T) {
	opts := witnessed(t, 1, witnesstest.New("w"))
	r := startRecording(t, toolgate.Options{SegmentBytes: 5000, NoSync: true})
	r.reads(5)
	first := r.sealAnew(evidence.SealOptions{Checkpoint: opts})
	r.reads(9)
	for name, options := range map[string]evidence.SealOptions{
		"whole":          {},
		"in packs":       {Limits: runpack.Limits{MaxEntries: 12}},
		"from a segment": {FromSegment: 3},
		"after another":  {After: first},
	} {
		options.Checkpoint = opts
		made := r.sealAnew(options)
		seal := must(evidence.VerifySeal(t.Context(), made.Packs[0].Path, r.trust))
		c := seal.Checkpoint
		if c.Root != documentedRoot(r.dir) || seal.RecordsBefore != 2*seal.CallsBefore || len(c.Witnesses) != 0 || fmt.Sprint(c.Unchecked) != "[w]" {
			t.Errorf("%s: %+v, %+v", name, seal, c)
		}
		if err := opts.Trust.VerifySeal(seal); err != nil || len(seal.Checkpoint.Witnesses) != 1 || seal.Checkpoint.Unchecked != nil {
			t.Errorf("%s: %+v, %v", name, seal.Checkpoint, err)
		}
	}
	r.reads(1)
	wantFailure(t, opts.Trust.VerifySeal(r.sealAnew(evidence.SealOptions{})), sign.ErrVerification, "unwitnessed")
	old := must(evidence.VerifySeal(t.Context(), "testdata/v1/unended.zip", trusted()))
	wantFailure(t, opts.Trust.VerifySeal(old), sign.ErrVerification, "carries no checkpoint")
}

func entryOf(p *pack.Pack, path string) []byte { return must(io.ReadAll(must(p.Entry(path)))) }

func partOf(t *testing.T, path string) (part evidence.SealPart) {
	p := must(pack.OpenFile(path, pack.Options{}))
	defer p.Close()
	if err := canon.Unmarshal(entryOf(p, "call_log/seal.json"), &part); err != nil {
		t.Fatal(err)
	}
	return part
}

// resealed returns a copy of a seal with another tree, as whoever has the key could make it.
func resealed(t *testing.T, path string, tree *evidence.SealedTree) string {
	part := partOf(t, path)
	part.Tree = tree
	p := must(pack.OpenFile(path, pack.Options{}))
	defer p.Close()
	key, _ := testkit.Key(1)
	build := pack.BuildOptions{Signer: key}
	for _, entry := range p.Manifest.Contents {
		if !strings.HasPrefix(entry.Path, "call_log/") {
			continue
		}
		content := entryOf(p, entry.Path)
		if entry.Path == "call_log/seal.json" {
			content = must(canon.Marshal(part))
		}
		open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content)), nil }
		build.Attachments = append(build.Attachments, pack.Attachment{Path: entry.Path, Open: open})
	}
	out := filepath.Join(t.TempDir(), "forged.zip")
	if err := must(pack.BuildRun(p.Runpack, build)).Save(out); err != nil {
		t.Fatal(err)
	}
	return out
}

func TestKeyHolderCannotPutAWitnessedCheckpointOnOtherRecords(t *testing.T) {
	for name, change := range rearrangements {
		opts := witnessed(t, 1, witnesstest.New("w"))
		r, path, segment := threeDecisions(t)
		r.seal(evidence.SealOptions{Checkpoint: opts})
		tree := partOf(t, r.pack).Tree
		must(evidence.VerifySeal(t.Context(), resealed(t, r.pack, tree), r.trust))

		forged, _, _ := rechained(segment, change)
		overwrite(t, path, forged)
		if err := os.RemoveAll(filepath.Join(r.dir, "tree")); err != nil {
			t.Fatal(err)
		}
		second := must(evidence.SealDir(t.Context(), r.dir, r.pack, opts.Signer, evidence.SealOptions{Force: true}))
		if err := opts.Trust.VerifySeal(second); !errors.Is(err, sign.ErrVerification) {
			t.Errorf("%s: %v", name, err)
		}
		_, err := evidence.VerifySeal(t.Context(), resealed(t, r.pack, tree), r.trust)
		wantFailure(t, err, sign.ErrVerification, "not those that its checkpoint signed")
	}
}

func TestHashesOfEarlierRecordsAreChecked(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1})
	r.reads(5)
	r.seal(evidence.SealOptions{FromSegment: 4})
	for name, change := range map[string]func(*evidence.SealedTree){
		"swapped":  func(tree *evidence.SealedTree) { tree.HashesBefore[0] = tree.HashesBefore[1] },
		"too few":  func(tree *evidence.SealedTree) { tree.HashesBefore = tree.HashesBefore[:1] },
		"no hash":  func(tree *evidence.SealedTree) { tree.HashesBefore[0] = "?" },
		"moved":    func(tree *evidence.SealedTree) { tree.RecordsBefore = 5 },
		"negative": func(tree *evidence.SealedTree) { tree.RecordsBefore = -1 },
		"no note":  func(tree *evidence.SealedTree) { tree.Checkpoint = "" },
	} {
		tree := partOf(t, r.pack).Tree
		change(tree)
		if _, err := evidence.VerifySeal(t.Context(), resealed(t, r.pack, tree), r.trust); !errors.Is(err, sign.ErrVerification) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// A forger who leaves the last line alone gets past the tree's own look at where it stopped.
func TestSealNamesTheLineThatTheTreeLacks(t *testing.T) {
	r, path, segment := threeDecisions(t)
	opts := witnessed(t, 0)
	must(r.tree().Checkpoint(t.Context(), opts))
	forged, head, _ := rechained(segment, func(lines []string) []string {
		lines[2] = strings.Replace(lines[2], "may_read", "may_fake", 1)
		return lines
	})
	_, oldHead, _ := rechained(segment, func(lines []string) []string { return lines })
	overwrite(t, path, forged)
	state := filepath.Join(r.dir, "tree", "state.json")
	overwrite(t, state, bytes.Replace(must(os.ReadFile(state)), []byte(oldHead), []byte(head), 1))
	_, err := evidence.SealDir(t.Context(), r.dir, r.pack, opts.Signer, evidence.SealOptions{})
	wantFailure(t, err, sign.ErrVerification, "00000001.jsonl, line 3")
}

func TestSealWithoutANewCheckpoint(t *testing.T) {
	key, _ := testkit.Key(1)
	seal := func(r *recording, opts evidence.SealOptions) (*evidence.Seal, error) {
		warned := false
		opts.Force = true
		opts.Checkpoint.Warn = func(error) { warned = true }
		seal, err := evidence.SealDir(t.Context(), r.dir, r.pack, key, opts)
		if err == nil && !warned {
			t.Error("there was no warning")
		}
		return seal, err
	}
	t.Run("the folder cannot be written", func(t *testing.T) {
		r := startRecording(t, toolgate.Options{})
		r.reads(1)
		r.seal(evidence.SealOptions{})
		r.reads(1)
		note := filepath.Join(r.dir, "calls", "settled.json")
		if err := errors.Join(os.Remove(note), os.Mkdir(note, 0o700)); err != nil { // which stops root too
			t.Fatal(err)
		}
		if made := must(seal(r, evidence.SealOptions{})); made.Calls != 2 || made.Checkpoint != nil {
			t.Errorf("%+v", made)
		}
		if _, err := seal(r, evidence.SealOptions{Checkpoint: witnessed(t, 0)}); err == nil {
			t.Error("a seal for a trust file has no checkpoint")
		}
	})
	t.Run("the damage lies before it", func(t *testing.T) {
		r := startRecording(t, toolgate.Options{SegmentBytes: 1})
		r.reads(3)
		if err := r.Close(); err != nil {
			t.Fatal(err)
		}
		path := filepath.Join(r.dir, "calls", "00000002.jsonl")
		overwrite(t, path, bytes.Replace(must(os.ReadFile(path)), []byte("may_read"), []byte("may_fake"), 1))
		if made := must(seal(r, evidence.SealOptions{FromSegment: 3})); made.Calls != 1 || made.Checkpoint != nil {
			t.Errorf("%+v", made)
		}
		_, err := seal(r, evidence.SealOptions{FromSegment: 2})
		wantFailure(t, err, sign.ErrVerification, "00000002.jsonl")
	})
}

func TestSeriesWhoseCheckpointsDisagree(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	r.reads(2)
	first := r.sealAnew(evidence.SealOptions{})
	r.reads(1)
	key, _ := testkit.Key(1)
	for name, opts := range map[string]evidence.SealOptions{"after it": {After: first}, "overlapping it": {FromSegment: 2}} {
		second := r.sealAnew(opts)
		must(evidence.VerifySeries(t.Context(), pathsOf(first, second), r.trust))

		// The same records and chain, on top of another past.
		past := tlog.RecordHash([]byte("another past"))
		frontier := must(merkle.NewFrontier(second.RecordsBefore, []tlog.Hash{past}))
		for _, path := range must(filepath.Glob(filepath.Join(r.dir, "calls", "*.jsonl")))[second.CallsBefore:] {
			for _, line := range bytes.Split(must(os.ReadFile(path)), []byte("\n"))[1:3] {
				frontier.Add(merkle.LeafOf(line))
			}
		}
		origin := second.Checkpoint.Origin
		text := fmt.Sprintf("%s\n%d\n%s\n", origin, frontier.Size(), frontier.Root())
		secret, _, err := note.GenerateKey(bytes.NewReader(key.Seed()), origin)
		if err != nil {
			t.Fatal(err)
		}
		signed := must(note.Sign(&note.Note{Text: text}, must(note.NewSigner(secret))))
		forged := resealed(t, r.pack, &evidence.SealedTree{Checkpoint: string(signed), RecordsBefore: second.RecordsBefore, HashesBefore: []string{past.String()}})
		must(evidence.VerifySeal(t.Context(), forged, r.trust))
		if _, err := evidence.VerifySeries(t.Context(), append(pathsOf(first), forged), r.trust); !errors.Is(err, evidence.ErrForked) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestUnwritableFolderIsSealedWithItsWitnessedCheckpoint(t *testing.T) {
	opts := witnessed(t, 1, witnesstest.New("w"))
	r := startRecording(t, toolgate.Options{})
	r.reads(1)
	must(r.tree().Checkpoint(t.Context(), opts))
	opts.Signer = refusedSigner{opts.Signer}
	if err := opts.Trust.VerifySeal(r.sealAnew(evidence.SealOptions{Checkpoint: opts})); err != nil {
		t.Error(err)
	}
}

// A refusedSigner fails a checkpoint where a read-only folder does, also for root.
type refusedSigner struct{ crypto.Signer }

func (refusedSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, fs.ErrPermission
}

func TestFolderWhoseTreeCannotBeRead(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	r.reads(1)
	r.seal(evidence.SealOptions{})
	state := filepath.Join(r.dir, "tree", "state.json")
	if err := os.Chmod(state, 0); err != nil {
		t.Fatal(err)
	}
	if _, err := os.ReadFile(state); err == nil {
		return // root reads anything, and so does Windows
	}
	var warning error
	seal := r.sealAnew(evidence.SealOptions{Checkpoint: evidence.CheckpointOptions{Warn: func(err error) { warning = err }}})
	if seal.Calls != 1 || seal.Checkpoint != nil || !errors.Is(warning, fs.ErrPermission) {
		t.Errorf("%+v, %v", seal, warning)
	}
}
