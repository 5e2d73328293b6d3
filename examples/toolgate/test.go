package main

import (
	"context"
	"errors"
	"flag"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policytest"
)

func testCommands() []cli.Command {
	return []cli.Command{
		{Name: "test", Operands: "POLICY FILE…", Summary: "Play files of calls against a policy, and check what they expect.", Setup: testPolicy},
	}
}

func testPolicy(*flag.FlagSet) cli.Action {
	return func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Operands) < 2 {
			return cli.Report{}, errors.New("name a policy, and then one or more files of calls")
		}
		policy, err := loader().Load(inv.Operands[0])
		if err != nil {
			return cli.Report{}, err
		}
		var outcomes []policytest.Outcome
		for _, path := range inv.Operands[1:] {
			file, err := policytest.Load(path)
			if err != nil {
				return cli.Report{}, err
			}
			played, err := file.Play(context.Background(), policy, toolgate.Options{})
			if err != nil {
				return cli.Report{}, err
			}
			outcomes = append(outcomes, played...)
		}
		return testReport(outcomes), nil
	}
}

type testFields struct {
	Failed int                  `json:"failed"`
	Calls  []policytest.Outcome `json:"calls"`
}

func testReport(outcomes []policytest.Outcome) cli.Report {
	fields := testFields{Calls: outcomes}
	var text cli.Page
	for _, outcome := range outcomes {
		lines := outcome.Report()
		if len(lines) == 0 {
			continue
		}
		fields.Failed++
		text.Line("%s", cli.Shown(lines[0]))
		for _, line := range lines[1:] {
			text.Line("  %s", cli.Shown(line))
		}
	}
	text.Line("test: calls=%d failed=%d", len(outcomes), fields.Failed)
	return cli.Finding(fields.Failed == 0, cli.ExitRegress, fields, &text)
}
