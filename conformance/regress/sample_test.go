package regress_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/conformance/regress"
)

// The sample was written by the first release, and is never written again.
func TestVersion1Sample(t *testing.T) {
	t.Chdir("testdata/v1")
	then, now := must(regress.LoadResult("regress_result.json")), must(regress.Run(regress.Options{}))
	same := func(a, b regress.Grade) bool { return a.String() == b.String() }
	if now.Status != regress.Pass || len(now.Graders) != 5 || !slices.EqualFunc(then.Graders, now.Graders, same) {
		t.Errorf("then %v, now %v", then.Graders, now.Graders)
	}
	if path := must(must(regress.LoadCapture("capture.json")).Run()); path != "fixtures/refund/runpack.zip" {
		t.Errorf("the receipt points at %s", path)
	}
	other := must(regress.Run(regress.Options{Candidate: candidate(record(t.TempDir(), "other.zip"))}))
	if n := len(other.Failures()); n != 3 {
		t.Errorf("another run fails %d graders, want context, diff and trajectory", n)
	}
}

// recordAgent stands for running an agent again: here it does just what it did.
func recordAgent(_ *testing.T, fixture string) (string, error) {
	return filepath.Abs(filepath.Join("testdata", "v1", "fixtures", fixture, "runpack.zip"))
}

func TestAgent(t *testing.T) {
	regress.Test(t, regress.Options{
		Dir:       "testdata/v1",
		Candidate: func(f regress.Fixture) (path string, err error) { return recordAgent(t, f.Name) },
	})
}
