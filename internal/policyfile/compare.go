package policyfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// LoadIntent reads an intent's file, and normalises it.
func LoadIntent(path string) (*intent.Normalized, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*intent.Normalized, error) {
		request, err := intent.Parse(data)
		if err != nil {
			return nil, err
		}
		return intent.Normalize(request)
	})
}

// CompareOnFixtures judges intents by two policies. Each fixture is a .json file
// or a folder of them.
func CompareOnFixtures(baseline, candidate *gate.Policy, fixtures []string, now time.Time) (*gate.Comparison, error) {
	var paths []string
	for _, fixture := range fixtures {
		found, err := jsonFilesUnder(fixture)
		if err != nil {
			return nil, err
		}
		paths = append(paths, found...)
	}
	if len(paths) == 0 {
		return nil, errors.New("--fixtures names no .json file")
	}
	comparison := new(gate.Comparison)
	facts := gate.Facts{Now: now}
	for _, path := range tidy.Set(paths) {
		in, err := LoadIntent(path)
		if err != nil {
			return nil, err
		}
		comparison.Add(path, baseline.Test(in, facts), candidate.Test(in, facts))
	}
	return comparison, nil
}

func jsonFilesUnder(root string) (paths []string, err error) {
	root = filepath.Clean(root)
	if info, err := os.Stat(root); err == nil && info.IsDir() {
		root += string(filepath.Separator) // so that a link to a folder is entered
	}
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if !entry.IsDir() && strings.EqualFold(filepath.Ext(path), ".json") {
			paths = append(paths, path)
		}
		return nil
	})
	return paths, err
}

// Evidence is recorded calls, and prints as the name of their place.
type Evidence interface {
	fmt.Stringer
	io.Closer
	// Calls yields them, oldest first.
	Calls(ctx context.Context) iter.Seq2[*session.Call, error]
}

// Files is the Evidence of a folder or a seal.
type Files string

// String returns the path.
func (f Files) String() string { return string(f) }

// Close does nothing.
func (Files) Close() error { return nil }

// Calls yields the calls, oldest first.
func (f Files) Calls(context.Context) iter.Seq2[*session.Call, error] {
	return evidence.RecordedCalls(string(f), pack.Options{})
}

// CompareOnEvidence judges recorded calls again, and compares with their recorded
// verdicts. Evidence with no call is an error.
func CompareOnEvidence(ctx context.Context, candidate *gate.Policy, recorded Evidence) (*gate.Comparison, error) {
	comparison, err := toolgate.Replay(ctx, candidate, recorded.Calls(ctx))
	if err != nil {
		return nil, err
	}
	if comparison.Total == 0 {
		return nil, fmt.Errorf("%s holds no call to compare", recorded)
	}
	return comparison, nil
}
