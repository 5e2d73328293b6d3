package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/internal/textfile"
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
		"repo_policy_path": repoPolicyPath, "project_defaults_path": defaultConfigPath,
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
		if err == nil {
			err = cli.RefuseExisting(*force, *out)
		}
		if err == nil {
			err = durable.WriteFile(*out, starter.Text(here))
		}
		if err != nil {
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
		data, err := textfile.Read(*path, canon.DefaultMaxBytes)
		if err != nil {
			return cli.Report{}, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `"gait init" writes a policy; --policy names another`}
		}
		p, lints, err := gate.ParseOptions{File: *path}.Lint(data)
		if err != nil {
			return cli.Report{}, err
		}
		f := struct {
			Path string `json:"policy_path"`
			policyFacts
			Findings []gate.Lint `json:"findings,omitempty"`
			Gaps     []string    `json:"gap_warnings,omitempty"`
			Next     []string    `json:"next_commands"`
			Summary  string      `json:"summary"`
		}{Path: *path, policyFacts: factsOf(p), Findings: lints, Next: []string{program() + " policy validate " + suggest.Path(*path)}}
		var text strings.Builder
		for _, lint := range lints {
			place := filepath.Clean(*path)
			if lint.Line > 0 {
				place = fmt.Sprintf("%s:%d", place, lint.Line)
			}
			fmt.Fprintf(&text, "%s: %s: %s [%s]\n  %s\n", place, lint.Severity, lint.Summary, lint.Code, lint.Remediation)
			if lint.Severity == gate.SeverityWarning {
				f.Gaps = append(f.Gaps, lint.Summary)
			}
		}
		f.Summary = fmt.Sprintf("check: default=%s rules=%d warnings=%d", f.DefaultVerdict, f.RuleCount, len(f.Gaps))
		return cli.Report{Fields: f, Text: text.String() + f.Summary}, nil
	}
}
