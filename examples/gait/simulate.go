package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
)

func policySimulate(flags *flag.FlagSet) cli.Action {
	baselinePath := flags.String("baseline", "", "the policy `file` in force")
	policyPath := flags.String("policy", "", "the new policy `file`")
	fixtures := flags.String("fixtures", "", "intent `files` and folders of them, separated by commas")
	recorded := flags.String("evidence", "", "in place of --baseline and --fixtures: an evidence `folder` or seal, recorded with raw capture")
	return func(*cli.Invocation) (cli.Report, error) {
		needed := []string{"policy"}
		if *recorded == "" {
			needed = append(needed, "baseline", "fixtures")
		} else if *baselinePath+*fixtures != "" {
			return cli.Report{}, errors.New("--evidence holds both the calls and their old verdicts; give no --baseline or --fixtures with it")
		}
		if err := cli.Require(flags, needed...); err != nil {
			return cli.Report{}, err
		}
		candidate, err := gate.LoadPolicy(*policyPath)
		if err != nil {
			return cli.Report{}, err
		}
		var comparison *gate.Comparison
		if *recorded == "" {
			comparison, err = compareOnFixtures(*baselinePath, candidate, tidy.CSV(*fixtures))
		} else if comparison, err = toolgate.Replay(context.Background(), candidate, evidence.RecordedCalls(*recorded, pack.Options{})); err == nil && comparison.Total == 0 {
			err = fmt.Errorf("%s holds no call to compare", *recorded)
		}
		if err != nil {
			return cli.Report{}, err
		}
		return describeComparison(comparison), nil
	}
}

func compareOnFixtures(baselinePath string, candidate *gate.Policy, fixtures []string) (*gate.Comparison, error) {
	baseline, err := gate.LoadPolicy(baselinePath)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, root := range fixtures {
		root = filepath.Clean(root)
		if info, err := os.Stat(root); err == nil && info.IsDir() {
			root += string(filepath.Separator) // so that a link to a folder is entered
		}
		err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && strings.EqualFold(filepath.Ext(path), ".json") {
				paths = append(paths, path)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	if paths == nil {
		return nil, errors.New("--fixtures names no .json file")
	}
	comparison, facts := new(gate.Comparison), gate.Facts{Now: time.Now()}
	for _, path := range tidy.Set(paths) {
		in, err := loadNormalized(path)
		if err != nil {
			return nil, err
		}
		comparison.Add(path, baseline.Test(in, facts), candidate.Test(in, facts))
	}
	return comparison, nil
}

func describeComparison(c *gate.Comparison) cli.Report {
	summary := fmt.Sprintf("policy simulate: %d of %d calls changed; recommendation=%s", c.ChangedCount, c.Total, c.Recommendation)
	lines := []string{summary}
	for _, change := range c.Changes {
		lines = append(lines, fmt.Sprintf("  %s: %s -> %s (%s)", change.Name, change.BaselineVerdict, change.CandidateVerdict, tidy.Join(change.CandidateReasons, ",")))
	}
	return cli.Report{Text: strings.Join(lines, "\n"), Fields: struct {
		*gate.Comparison
		Summary string `json:"summary"`
	}{c, summary}}
}
