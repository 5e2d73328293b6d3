package policycmd

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A simulation is the flags of the Simulate command.
type simulation struct {
	baseline, policy, fixtures, evidence string

	open OpenEvidence
}

// OpenEvidence opens what the flag --evidence names.
type OpenEvidence func(ctx context.Context, place string) (policyfile.Evidence, error)

// Simulate is the command that shows what a new policy would change.
func Simulate(name string, loader policyfile.Loader) cli.Command {
	return SimulateOn(name, loader, func(_ context.Context, path string) (policyfile.Evidence, error) {
		return policyfile.Files(path), nil
	})
}

// SimulateOn is [Simulate] for a program that reads more than folders and seals.
func SimulateOn(name string, loader policyfile.Loader, open OpenEvidence) cli.Command {
	setup := func(flags *flag.FlagSet) cli.Action {
		s := simulation{open: open}
		flags.StringVar(&s.baseline, "baseline", "", "the policy `file` in force")
		flags.StringVar(&s.policy, "policy", "", "the new policy `file`")
		cli.ListVar(flags, &s.fixtures, "fixtures", "intent `files` and folders of them, separated by commas")
		flags.StringVar(&s.evidence, "evidence", "", "in place of --baseline and --fixtures: an evidence `folder` or seal, recorded with raw capture")
		return func(inv *cli.Invocation) (cli.Report, error) {
			if err := s.check(flags); err != nil {
				return cli.Report{}, err
			}
			comparison, err := s.compare(loader)
			if err != nil {
				return cli.Report{}, err
			}
			return comparisonReport(inv.Command, comparison), nil
		}
	}
	return cli.Command{Name: name, Summary: "List the calls on which two policies differ.", Setup: setup}
}

func (s simulation) check(flags *flag.FlagSet) error {
	if s.evidence == "" {
		return cli.Require(flags, "policy", "baseline", "fixtures")
	}
	if s.baseline != "" || s.fixtures != "" {
		return errors.New("--evidence holds both the calls and their old verdicts; give no --baseline or --fixtures with it")
	}
	return cli.Require(flags, "policy")
}

func (s simulation) compare(loader policyfile.Loader) (*gate.Comparison, error) {
	candidate, err := loader.Load(s.policy)
	if err != nil {
		return nil, err
	}
	if s.evidence != "" {
		recorded, err := s.open(context.Background(), s.evidence)
		if err != nil {
			return nil, err
		}
		defer recorded.Close()
		return policyfile.CompareOnEvidence(context.Background(), candidate, recorded)
	}
	baseline, err := loader.Load(s.baseline)
	if err != nil {
		return nil, err
	}
	return policyfile.CompareOnFixtures(baseline, candidate, tidy.CSV(s.fixtures), time.Now())
}

func comparisonReport(label string, c *gate.Comparison) cli.Report {
	summary := fmt.Sprintf("%s: %d of %d calls changed; recommendation=%s", label, c.ChangedCount, c.Total, c.Recommendation)
	var text cli.Page
	text.Line("%s", summary)
	for _, change := range c.Changes {
		reasons := tidy.Join(change.CandidateReasons, ",")
		text.Line("  %s: %s -> %s (%s)", change.Name, change.BaselineVerdict, change.CandidateVerdict, reasons)
	}
	for _, lack := range c.Lacking {
		text.Line("  not certain: %s", cli.Shown(lack))
	}
	fields := struct {
		*gate.Comparison
		Summary string `json:"summary"`
	}{c, summary}
	return cli.Report{Fields: fields, Text: text.String()}
}
