package main

import (
	"context"
	"errors"
	"flag"
	"os"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/policycmd"
	"github.com/toolgate/toolgate/internal/policyfile"
)

// loader reads the whole policy language.
func loader() policyfile.Loader {
	return policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}}
}

func policyCommands() []cli.Command {
	return []cli.Command{
		onProjectPolicy(cli.Command{Name: "check", Summary: "Say what in a policy is wrong, or probably a mistake.", Setup: check}),
		onProjectPolicy(policycmd.Format("fmt", loader())),
		simulate(),
	}
}

// onProjectPolicy lets a command's one operand default to the project's policy.
func onProjectPolicy(cmd cli.Command) cli.Command {
	setup := cmd.Setup
	cmd.Operands = "[POLICY]"
	cmd.Setup = func(flags *flag.FlagSet) cli.Action {
		action := setup(flags)
		return func(inv *cli.Invocation) (cli.Report, error) {
			if len(inv.Operands) > 0 {
				return action(inv)
			}
			inv.Operands = []string{policyfile.InProject()}
			report, err := action(inv)
			if _, unreadable := errors.AsType[*policyfile.ReadError](err); unreadable {
				err = &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `name a policy file, or write one with "toolgate init"`}
			}
			return report, err
		}
	}
	return cmd
}

// onlyAllowRules is a warning of Gait's. A list of what is allowed is a sound
// policy, and a default of allow has a warning of its own.
const onlyAllowRules = "policy.no_non_allow_rules"

func check(*flag.FlagSet) cli.Action {
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand("", "policy file")
		if err != nil {
			return cli.Report{}, err
		}
		checked, err := policycmd.Check(loader(), path, onlyAllowRules)
		if err != nil {
			return cli.Report{}, err
		}
		report := cli.Report{Fields: checked, Text: checked.Text()}
		if len(checked.Warnings) > 0 {
			report.Exit = cli.ExitRegress
			report.NotOK = true
		}
		return report, nil
	}
}

// simulate takes the project's policy and the user's evidence, unless flags name others.
func simulate() cli.Command {
	cmd := policycmd.SimulateOn("simulate", loader(), func(ctx context.Context, place string) (policyfile.Evidence, error) {
		return homeflags.OpenPlace(ctx, place)
	})
	setup := cmd.Setup
	cmd.Setup = func(flags *flag.FlagSet) cli.Action {
		action := setup(flags)
		flags.Lookup("policy").Usage += " (default: the project's toolgate.yaml)"
		flags.Lookup("evidence").Usage += ", or a postgres:// URL (default: the folder in the configuration folder)"
		return func(inv *cli.Invocation) (cli.Report, error) {
			if err := fillSimulateFlags(flags); err != nil {
				return cli.Report{}, err
			}
			return action(inv)
		}
	}
	return cmd
}

func fillSimulateFlags(flags *flag.FlagSet) error {
	if cli.IsBlank(flags, "policy") {
		if err := flags.Set("policy", policyfile.InProject()); err != nil {
			return err
		}
	}
	namesCalls := !cli.IsBlank(flags, "evidence") || !cli.IsBlank(flags, "baseline") || !cli.IsBlank(flags, "fixtures")
	if namesCalls {
		return nil
	}
	dir, err := homeflags.EvidenceDir()
	if err != nil {
		return err
	}
	if _, err := os.Stat(dir); err != nil {
		const hint = "name recorded calls with --evidence, or give --baseline and --fixtures"
		return &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: hint}
	}
	return flags.Set("evidence", dir)
}
