package regress_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/conformance/regress"
)

// Whatever a fixture says, it is refused or graded, and a failure has a reason.
func FuzzFixture(f *testing.F) {
	const file = "fixtures/refund/fixture.json"
	dir := f.TempDir()
	check(os.CopyFS(dir, os.DirFS("testdata/v1")))
	own := func(regress.Fixture) (string, error) { return filepath.Join(dir, "fixtures/refund/runpack.zip"), nil }
	f.Add(must(os.ReadFile(filepath.Join(dir, file))))
	f.Add([]byte(`{"name":"refund","run_id":"run_42","runpack":"r","expected_replay_exit_code":2,"expected_verdict_sequence":["dry-run"],"x":[1]}`))
	f.Fuzz(func(t *testing.T, fixture []byte) {
		check(os.WriteFile(filepath.Join(dir, file), fixture, 0o600))
		result, err := regress.Run(regress.Options{Dir: dir, Candidate: own})
		if err != nil {
			return
		}
		for _, g := range result.Failures() {
			if len(g.ReasonCodes) == 0 || result.Status != regress.Fail {
				t.Errorf("%s: %v", result.Status, g)
			}
		}
	})
}
