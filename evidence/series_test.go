package evidence_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// sealAnew seals into a new file.
func (r *recording) sealAnew(opts evidence.SealOptions) *evidence.Seal {
	r.t.Helper()
	r.pack = filepath.Join(r.t.TempDir(), "seal.zip")
	return r.seal(opts)
}

func pathsOf(seals ...*evidence.Seal) (paths []string) {
	for _, seal := range seals {
		paths = append(paths, seal.Packs[0].Path)
	}
	return paths
}

func (r *recording) wantBrokenSeries(words string, seals ...*evidence.Seal) {
	r.t.Helper()
	_, err := evidence.VerifySeries(r.t.Context(), pathsOf(seals...), r.trust)
	if !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), words) {
		r.t.Errorf("got %v, want %q", err, words)
	}
}

func TestSuccessiveSealsHoldEachCallOnce(t *testing.T) {
	for _, segmentBytes := range []int64{1, 5000, 0} {
		r := startRecording(t, toolgate.Options{SegmentBytes: segmentBytes, NoSync: true})
		var seals []*evidence.Seal
		var last *evidence.Seal
		var numbers []int64
		for _, calls := range []int{0, 3, 0, 4, 1} {
			r.reads(calls)
			last = r.sealAnew(evidence.SealOptions{After: last})
			seals = append(seals, last)
			held, err := recorded(r.pack, r.trust)
			if err != nil || len(held) != calls || last.Calls != int64(calls) {
				t.Fatalf("%d calls in %+v, want %d: %v", len(held), last, calls, err)
			}
			for _, c := range held {
				numbers = append(numbers, c.Number)
				if c.Status() != session.StatusOK {
					t.Errorf("call %d is %s", c.Number, c.Status())
				}
			}
			found := 0
			for entry, err := range (evidence.Files{Path: r.pack}).Search(t.Context(), evidence.Query{}) {
				if err == nil && entry.Status == session.StatusOK {
					found++
				}
			}
			if found != calls {
				t.Errorf("search finds %d calls of %d", found, calls)
			}
		}
		if fmt.Sprint(numbers) != "[1 2 3 4 5 6 7 8]" {
			t.Errorf("the seals hold the calls %v", numbers)
		}

		paths := pathsOf(seals...)
		rand.New(rand.NewPCG(1, uint64(segmentBytes))).Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
		series, err := evidence.VerifySeries(t.Context(), paths, r.trust)
		if err != nil || !slices.Equal(pathsOf(series...), pathsOf(seals...)) {
			t.Errorf("got %v, %v", pathsOf(series...), err)
		}
		r.wantBrokenSeries("no seal holds calls 4 to 7", seals[0], seals[1], seals[2], seals[4])
		r.wantBrokenSeries("no seal holds calls 1 to 3", seals[0], seals[3])
	}
}

func TestSealsOfASeriesMayOverlap(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 5000, NoSync: true})
	r.reads(4)
	first := r.sealAnew(evidence.SealOptions{})
	r.reads(4)
	second := r.sealAnew(evidence.SealOptions{FromSegment: first.LastSegment})
	r.reads(4)
	whole := r.sealAnew(evidence.SealOptions{})
	r.reads(1)
	last := r.sealAnew(evidence.SealOptions{After: whole})
	for _, series := range [][]*evidence.Seal{{first, second}, {first, whole}, {first, second, whole, last}} {
		if _, err := evidence.VerifySeries(t.Context(), pathsOf(series...), r.trust); err != nil {
			t.Error(err)
		}
	}
}

func TestAMissingEndingIsAGap(t *testing.T) {
	r := startRecording(t, toolgate.Options{NoSync: true})
	permit, err := r.Begin(t.Context(), readCall(0))
	if err != nil {
		t.Fatal(err)
	}
	first := r.sealAnew(evidence.SealOptions{})
	_, _ = permit.End(t.Context(), nil, errors.New("it broke"))
	second := r.sealAnew(evidence.SealOptions{After: first})
	r.reads(1)
	third := r.sealAnew(evidence.SealOptions{After: second})
	if first.Unfinished != 1 || second.Unjoined != 1 {
		t.Errorf("got %+v and %+v", first, second)
	}
	r.wantBrokenSeries("endings are missing", first, third)
}

func TestARewrittenLogMakesNoSeries(t *testing.T) {
	r := startRecording(t, toolgate.Options{NoSync: true})
	r.reads(1)
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(r.dir)); err != nil {
		t.Fatal(err)
	}
	r.reads(1)
	honest := r.sealAnew(evidence.SealOptions{})

	fork := startRecording(t, toolgate.Options{Dir: copied, NoSync: true})
	fork.reads(2)
	if _, err := fork.Seal(t.Context(), fork.pack, evidence.SealOptions{After: honest}); !errors.Is(err, session.ErrDamaged) {
		t.Errorf("sealing the fork: %v", err)
	}
	r.wantBrokenSeries("different histories", honest, fork.sealAnew(evidence.SealOptions{}))

	other := startRecording(t, toolgate.Options{NoSync: true})
	if _, err := other.Seal(t.Context(), other.pack, evidence.SealOptions{After: honest}); err == nil || !strings.Contains(err.Error(), honest.LogID) {
		t.Errorf("sealing another log: %v", err)
	}
	r.wantBrokenSeries("different logs", honest, other.sealAnew(evidence.SealOptions{}))
}

func TestASeriesGoesOnWhenSealedSegmentsAreGone(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1, NoSync: true})
	remove := func(index int) {
		if err := os.Remove(filepath.Join(r.dir, "calls", fmt.Sprintf("%08d.jsonl", index))); err != nil {
			t.Fatal(err)
		}
	}
	r.reads(1)
	first := r.sealAnew(evidence.SealOptions{})
	r.reads(2)
	r.sealAnew(evidence.SealOptions{})
	remove(1)
	second := r.sealAnew(evidence.SealOptions{After: first})
	if _, err := evidence.VerifySeries(t.Context(), pathsOf(first, second), r.trust); err != nil || second.Calls != 2 {
		t.Errorf("%+v, %v", second, err)
	}
	remove(2)
	_, err := r.Seal(t.Context(), filepath.Join(t.TempDir(), "gap.zip"), evidence.SealOptions{After: first})
	if err == nil || !strings.Contains(err.Error(), "pruned or removed") {
		t.Errorf("got %v", err)
	}
}

func TestASealDoesNotReplaceTheOneThatItFollows(t *testing.T) {
	r := startRecording(t, toolgate.Options{NoSync: true})
	r.reads(1)
	first := r.seal(evidence.SealOptions{})
	r.reads(1)
	if _, err := r.Seal(t.Context(), r.pack, evidence.SealOptions{After: first}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	r.sealAnew(evidence.SealOptions{After: first})
	r.reads(1)
	if grown := r.seal(evidence.SealOptions{After: first}); grown.Calls != 2 {
		t.Errorf("got %+v", grown)
	}
}
