package main

import (
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/policycmd"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/gaitconfig"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/suggest"
)

const (
	repoPolicyPath     = ".gait.yaml"
	scaffoldPolicyPath = "gait.policy.yaml"
)

// onboardingFields are the file names that the contract fixes. No framework is detected.
func onboardingFields() any {
	return struct {
		Contract  map[string]string `json:"contract"`
		Detection struct{}          `json:"detection"`
	}{Contract: map[string]string{
		"repo_policy_path": repoPolicyPath, "project_defaults_path": gaitconfig.DefaultPath,
		"regress_config_path": "gait.yaml", "legacy_policy_scaffold_path": scaffoldPolicyPath,
	}}
}

func initProject(flags *flag.FlagSet) cli.Action {
	template := flags.String("template", string(gate.StarterHighRisk), "`starter`: low, medium, high or claude-code")
	write := starterFlags(flags, repoPolicyPath)
	return func(*cli.Invocation) (cli.Report, error) { return write(*template) }
}

func policyInit(flags *flag.FlagSet) cli.Action {
	write := starterFlags(flags, scaffoldPolicyPath)
	return func(inv *cli.Invocation) (cli.Report, error) {
		template, err := inv.Operand("", "template")
		if err != nil {
			return cli.Report{}, err
		}
		return write(template)
	}
}

func starterFlags(flags *flag.FlagSet, defaultPath string) func(template string) (cli.Report, error) {
	out := flags.String("out", defaultPath, "`file` to write")
	force := flags.Bool("force", false, "replace an existing file")
	return func(template string) (cli.Report, error) {
		starter, err := gate.ParseStarter(template)
		if err != nil {
			return cli.Report{}, fmt.Errorf("template: %w", err)
		}
		here, err := os.Getwd()
		if err != nil {
			return cli.Report{}, err
		}
		if err := cli.RefuseExisting(*force, *out); err != nil {
			return cli.Report{}, err
		}
		if err := durable.WriteFile(*out, starter.Text(here)); err != nil {
			return cli.Report{}, err
		}
		next := []string{program() + " check --policy " + suggest.Path(*out), program() + " policy validate " + suggest.Path(*out)}
		return cli.Report{Text: fmt.Sprintf("wrote %s from %s\nnext: %s", *out, starter, next[0]), Fields: struct {
			Template gate.Starter `json:"template"`
			Path     string       `json:"policy_path"`
			Next     []string     `json:"next_commands"`
		}{starter, *out, next}}, nil
	}
}

func check(flags *flag.FlagSet) cli.Action {
	path := flags.String("policy", repoPolicyPath, "policy `file`")
	return func(*cli.Invocation) (cli.Report, error) {
		checked, err := policycmd.Check(policyfile.Loader{}, *path)
		if _, unreadable := errors.AsType[*policyfile.ReadError](err); unreadable {
			return cli.Report{}, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `"gait init" writes a policy; --policy names another`}
		}
		if err != nil {
			return cli.Report{}, err
		}
		checked.Next = []string{program() + " policy validate " + suggest.Path(*path)}
		return cli.Report{Fields: checked, Text: checked.Text()}, nil
	}
}
