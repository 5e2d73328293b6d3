package main

import (
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/policycmd"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/wire"
)

func policyCommands() []cli.Command {
	return []cli.Command{
		{Name: "init", Summary: "Write a starter policy for this project.", Always: onboardingFields(), Setup: initProject},
		{Name: "check", Summary: "Say what in the project's policy is probably a mistake.", Always: onboardingFields(), Setup: check},
		{Name: "policy init", Operands: "TEMPLATE", Summary: "Write a starter policy: low, medium, high or claude-code.", Setup: policyInit},
		{Name: "policy validate", Operands: "POLICY", Summary: "Check that a policy loads, and print its digest.", Setup: policyValidate},
		{Name: "policy test", Operands: "POLICY INTENT", Summary: "Judge an intent by the policy alone; write nothing.", Setup: policyTest},
		policycmd.Simulate("policy simulate", policyfile.Loader{}),
		policycmd.Format("policy fmt", policyfile.Loader{}),
	}
}

func policyValidate(*flag.FlagSet) cli.Action {
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand("", "policy file")
		if err != nil {
			return cli.Report{}, err
		}
		p, err := gate.LoadPolicy(path)
		if err != nil {
			return cli.Report{}, err
		}
		summary := fmt.Sprintf("policy validate ok: default=%s rules=%d digest=%s", p.DefaultVerdict(), p.NumRules(), p.Digest())
		return cli.Report{Text: summary, Fields: struct {
			SchemaID      string `json:"schema_id"`
			SchemaVersion string `json:"schema_version"`
			policycmd.Facts
			Summary string `json:"summary"`
		}{gate.PolicySchemaID, wire.SchemaVersion, policycmd.FactsOf(p), summary}}, nil
	}
}

func policyTest(*flag.FlagSet) cli.Action {
	return func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Operands) != 2 {
			return cli.Report{}, errors.New("name a policy file and an intent file")
		}
		p, err := gate.LoadPolicy(inv.Operands[0])
		if err != nil {
			return cli.Report{}, err
		}
		in, err := policyfile.LoadIntent(inv.Operands[1])
		if err != nil {
			return cli.Report{}, err
		}
		facts := gate.Facts{Now: time.Now()}
		result := p.Test(in, facts)
		fields := struct {
			gate.TestResult
			Summary string `json:"summary"`
		}{result, result.String()}
		return cli.Report{Fields: fields, Text: testText(result, p.Evaluate(in, facts)), Exit: cli.ExitFor(result.Verdict)}, nil
	}
}

// testText is the summary for people, with what each finding has to say.
func testText(result gate.TestResult, outcome gate.Outcome) string {
	result.ReasonCodes = []gate.Reason{gate.Reason(judge.ReasonsInWords(&outcome, result.ReasonCodes, ","))}
	var text cli.Page
	text.Line("%s", result.String())
	for _, finding := range outcome.Findings {
		if finding.Detail != "" {
			text.Line("%s: %s", finding.Check, finding.Detail)
		}
	}
	return text.String()
}
