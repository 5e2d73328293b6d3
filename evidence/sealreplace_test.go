package evidence_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

// refusesToSeal checks that sealing to path fails, and leaves the file as it was.
func (r *recording) refusesToSeal(what, path string, opts evidence.SealOptions) {
	r.t.Helper()
	before, _ := os.ReadFile(path)
	_, err := r.Seal(r.t.Context(), path, opts)
	after, _ := os.ReadFile(path)
	if !errors.Is(err, fs.ErrExist) || !bytes.Equal(before, after) {
		r.t.Errorf("%s: %v", what, err)
	}
}

func TestSealReplacesOnlyWhatItHolds(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	r.reads(2)
	r.seal(evidence.SealOptions{})
	fork := t.TempDir()
	if err := os.CopyFS(filepath.Join(fork, "calls"), os.DirFS(filepath.Join(r.dir, "calls"))); err != nil {
		t.Fatal(err)
	}
	r.reads(1)
	r.seal(evidence.SealOptions{})

	r.refusesToSeal("a later start", r.pack, evidence.SealOptions{FromSegment: 2})
	forked := startRecording(t, toolgate.Options{Dir: fork, SegmentBytes: 1, NoSync: true})
	forked.refusesToSeal("an older copy", r.pack, evidence.SealOptions{})
	forked.reads(2)
	forked.refusesToSeal("a copy that went another way", r.pack, evidence.SealOptions{})
	other := startRecording(t, toolgate.Options{NoSync: true})
	other.refusesToSeal("another log", r.pack, evidence.SealOptions{})

	note := pack.Attachment{Path: "a.txt", Open: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("note")), nil }}
	r.seal(evidence.SealOptions{Attachments: []pack.Attachment{note}})
	r.refusesToSeal("without the attachment", r.pack, evidence.SealOptions{})
	if seal := r.seal(evidence.SealOptions{FromSegment: 2, Force: true}); seal.Calls != 2 {
		t.Errorf("by force: %+v", seal)
	}

	if err := os.WriteFile(r.pack, []byte("a key"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.refusesToSeal("any other file", r.pack, evidence.SealOptions{})
	if err := os.Truncate(r.pack, 0); err != nil {
		t.Fatal(err)
	}
	r.seal(evidence.SealOptions{})
}

func TestSealKeepsTheLaterPacksOfAnother(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	r.reads(3)
	small := evidence.SealOptions{Limits: runpack.Limits{MaxEntries: 11}}
	packs := r.seal(small).Packs
	r.seal(small)
	r.refusesToSeal("over a second pack", packs[1].Path, evidence.SealOptions{})
	if err := os.Remove(r.pack); err != nil {
		t.Fatal(err)
	}
	other := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	other.reads(2)
	other.refusesToSeal("with its second pack over another's", r.pack, small)
}

func TestNothingIsWrittenOverALog(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	r.reads(2)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"calls/00000001.jsonl", "calls/00000003.jsonl", "calls/newest.json", "session.jsonl"} {
		r.refusesToSeal(name, filepath.Join(r.dir, name), evidence.SealOptions{Force: true})
	}
	r.seal(evidence.SealOptions{})
	for _, path := range []string{r.pack, r.dir + "/calls/00000002.jsonl", r.dir + "/session.jsonl", r.dir + "/checkpoints/00000001.zip"} {
		if err := durable.WriteFile(path, []byte("a report")); !errors.Is(err, fs.ErrExist) {
			t.Errorf("a report over %s: %v", path, err)
		}
	}
	archive := must(os.ReadFile(r.dir + "/checkpoints/00000001.zip"))
	if err := durable.WriteFile(r.pack, archive); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a runpack over a seal: %v", err)
	}
}
