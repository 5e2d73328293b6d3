package conformance

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/policytest"
)

// Files plays the test files that "toolgate test" does, each as a subtest and
// through a new Guard. A file's clock replaces Options.Now. Files share no state,
// unless Options gives a Store.
func (p PolicyTest) Files(t *testing.T, paths ...string) {
	t.Helper()
	if len(paths) == 0 {
		t.Fatal("conformance: there are no files to play")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Helper()
			if err := p.playFile(t.Context(), path); err != nil {
				t.Error(err)
			}
		})
	}
}

// playFile returns all that is wrong with a file's calls.
func (p PolicyTest) playFile(ctx context.Context, path string) error {
	file, err := policytest.Load(path)
	if err != nil {
		return err
	}
	outcomes, err := file.Play(ctx, p.Policy, p.Options)
	if err != nil {
		return err
	}
	var faults []error
	for _, outcome := range outcomes {
		lines := outcome.Report()
		if len(lines) > 0 {
			faults = append(faults, errors.New(strings.Join(lines, "\n\t")))
		}
	}
	return errors.Join(faults...)
}
