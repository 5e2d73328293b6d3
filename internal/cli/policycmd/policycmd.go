// Package policycmd holds the commands on policy files that several programs
// offer, each under its own name and with its own loader.
package policycmd

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
)

// Facts are what answers say of any policy.
type Facts struct {
	Digest         canon.Digest `json:"policy_digest"`
	DefaultVerdict gate.Verdict `json:"default_verdict"`
	RuleCount      int          `json:"rule_count,omitzero"`
}

// FactsOf sums a policy up.
func FactsOf(policy *gate.Policy) Facts {
	return Facts{Digest: policy.Digest(), DefaultVerdict: policy.DefaultVerdict(), RuleCount: policy.NumRules()}
}

// Checked is the JSON answer of a command that lints a policy.
type Checked struct {
	Path string `json:"policy_path"`
	Facts
	Findings []gate.Lint `json:"findings,omitempty"`
	Warnings []string    `json:"gap_warnings,omitempty"`
	Next     []string    `json:"next_commands,omitempty"` // for the caller to fill in
	Summary  string      `json:"summary"`
}

// Check lints a policy, and leaves out the findings whose codes are in ignored.
// What warnings do to the exit code is left to the caller.
func Check(loader policyfile.Loader, path string, ignored ...string) (Checked, error) {
	policy, lints, err := loader.Lint(path)
	if err != nil {
		return Checked{}, err
	}
	lints = slices.DeleteFunc(lints, func(lint gate.Lint) bool { return slices.Contains(ignored, string(lint.Code)) })
	c := Checked{Path: path, Facts: FactsOf(policy), Findings: lints}
	for _, lint := range lints {
		if lint.Severity == gate.SeverityWarning {
			c.Warnings = append(c.Warnings, lint.Summary)
		}
	}
	c.Summary = fmt.Sprintf("check: default=%s rules=%d warnings=%d", c.DefaultVerdict, c.RuleCount, len(c.Warnings))
	return c, nil
}

// Text is the answer for people.
func (c Checked) Text() string {
	var text cli.Page
	for _, lint := range c.Findings {
		place := filepath.Clean(c.Path)
		if lint.Line > 0 {
			place = fmt.Sprintf("%s:%d", place, lint.Line)
		}
		text.Line("%s: %s: %s [%s]", place, lint.Severity, lint.Summary, lint.Code)
		text.Line("  %s", lint.Remediation)
	}
	text.Line("%s", c.Summary)
	return text.String()
}

type formatFields struct {
	Path    string `json:"path"`
	Changed bool   `json:"changed,omitzero"`
	Written bool   `json:"written,omitzero"`
	Facts
	Formatted string `json:"formatted,omitempty"`
}

// Format is the command that prints or writes a policy's normal form.
func Format(name string, loader policyfile.Loader) cli.Command {
	setup := func(flags *flag.FlagSet) cli.Action {
		write := flags.Bool("write", false, "replace the file")
		return func(inv *cli.Invocation) (cli.Report, error) { return format(inv, loader, *write) }
	}
	return cli.Command{Name: name, Operands: "POLICY", Summary: "Print a policy in its normal form.", Setup: setup}
}

func format(inv *cli.Invocation, loader policyfile.Loader, write bool) (cli.Report, error) {
	path, err := inv.Operand("", "policy file")
	if err != nil {
		return cli.Report{}, err
	}
	formatted, err := loader.Format(path)
	if err != nil {
		return cli.Report{}, err
	}
	fields := formatFields{Path: path, Changed: formatted.Changed, Facts: FactsOf(formatted.Policy)}
	if !write {
		fields.Formatted = string(formatted.Text)
		return cli.Report{Fields: fields, Text: fields.Formatted}, nil
	}
	if formatted.Changed {
		if err := policyfile.Replace(path, formatted.Text); err != nil {
			return cli.Report{}, err
		}
		fields.Written = true
	}
	return cli.Report{Fields: fields, Text: fmt.Sprintf("%s: %s changed=%t", inv.Command, path, fields.Changed)}, nil
}
