package evidence_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
)

// The samples that these tests open are never written again.

// The sample's calls were allowed and left to the host, in need of approval, blocked, and still running.
func TestVersion1SealWithNoEndings(t *testing.T) {
	const path = "testdata/v1/unended.zip"
	if seal, err := evidence.VerifySeal(t.Context(), path, trusted()); err != nil || seal.Calls != 4 || seal.Unfinished != 1 {
		t.Fatalf("%+v, %v", seal, err)
	}
	want := []string{"unknown ann s1 files", "unknown ann s1 files", "refused ann s1 files", "unknown ann s1 files"}
	if got := describe(t, path); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := strings.Count(pageOf(t, path), `>unknown</span>`); got != 3 {
		t.Errorf("the page has %d unknown calls", got)
	}
}

func TestVersion2SamplesOpen(t *testing.T) {
	const samples = "../session/testdata/v2"
	checkEveryStatus(t, filepath.Join(samples, "seal.zip"))

	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(filepath.Join(samples, "evidence"))); err != nil {
		t.Fatal(err)
	}
	if got := describe(t, dir); !slices.Equal(got, everyStatus) {
		t.Errorf("got %q", got)
	}
	r := startRecording(t, toolgate.Options{Dir: dir, SegmentBytes: 1})
	r.reads(2)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if seal := r.seal(evidence.SealOptions{}); seal.Calls != 11 {
		t.Errorf("the folder was not continued: %+v", seal)
	}
}

// Two replicas recorded the sample in a database, under a policy with an expression.
// The third call ended between the seals.
func TestStoredSeriesOfADatabase(t *testing.T) {
	paths := []string{"testdata/v2/series-1.zip", "testdata/v2/series-2.zip"}
	seals, err := evidence.VerifySeries(t.Context(), paths, trusted())
	if err != nil {
		t.Fatal(err)
	}
	got := slices.Concat(describe(t, paths[0]), describe(t, paths[1]))
	if want := []string{"ok ann", "refused mallory identity != 'mallory'", "unknown ann", "ok ann"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	second := seals[1]
	if second.FromLine != 6 || second.Unjoined != 1 || len(second.Policies) != 1 || !strings.HasPrefix(second.Policies[0].Text, "# Reading is harmless") {
		t.Errorf("got %+v", second)
	}
}
