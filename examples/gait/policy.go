package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

func policyCommands() []cli.Command {
	return []cli.Command{
		{Name: "init", Summary: "Write a starter policy for this project.", Always: onboardingFields(), Setup: initProject},
		{Name: "check", Summary: "Say what in the project's policy is probably a mistake.", Always: onboardingFields(), Setup: check},
		{Name: "policy init", Operands: "TEMPLATE", Summary: "Write a starter policy: low, medium, high or claude-code.", Setup: policyInit},
		{Name: "policy validate", Operands: "POLICY", Summary: "Check that a policy loads, and print its digest.", Setup: policyValidate},
		{Name: "policy test", Operands: "POLICY INTENT", Summary: "Judge an intent by the policy alone; write nothing.", Setup: policyTest},
		{Name: "policy simulate", Summary: "List the calls on which two policies differ.", Setup: policySimulate},
		{Name: "policy fmt", Operands: "POLICY", Summary: "Print a policy in its normal form.", Setup: policyFmt},
	}
}

type policyFacts struct {
	Digest         canon.Digest `json:"policy_digest"`
	DefaultVerdict gate.Verdict `json:"default_verdict"`
	RuleCount      int          `json:"rule_count,omitzero"`
}

func factsOf(p *gate.Policy) policyFacts {
	return policyFacts{p.Digest(), p.DefaultVerdict(), p.NumRules()}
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
			policyFacts
			Summary string `json:"summary"`
		}{gate.PolicySchemaID, wire.SchemaVersion, factsOf(p), summary}}, nil
	}
}

func loadNormalized(path string) (*intent.Normalized, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*intent.Normalized, error) {
		r, err := intent.Parse(data)
		if err != nil {
			return nil, err
		}
		return intent.Normalize(r)
	})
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
		in, err := loadNormalized(inv.Operands[1])
		if err != nil {
			return cli.Report{}, err
		}
		result := p.Test(in, gate.Facts{Now: time.Now()})
		fields := struct {
			gate.TestResult
			Summary string `json:"summary"`
		}{result, result.String()}
		return cli.Report{Fields: fields, Text: fields.Summary, Exit: cli.ExitFor(result.Verdict)}, nil
	}
}

func policyFmt(flags *flag.FlagSet) cli.Action {
	write := flags.Bool("write", false, "replace the file")
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand("", "policy file")
		if err != nil {
			return cli.Report{}, err
		}
		data, err := textfile.Read(path, canon.DefaultMaxBytes)
		if err != nil {
			return cli.Report{}, err
		}
		text, err := gate.ParseOptions{File: path}.Format(data)
		if err != nil {
			return cli.Report{}, err
		}
		p, err := gate.ParsePolicy(text)
		if err != nil {
			return cli.Report{}, err
		}
		f := struct {
			Path    string `json:"path"`
			Changed bool   `json:"changed,omitzero"`
			Written bool   `json:"written,omitzero"`
			policyFacts
			Formatted string `json:"formatted,omitempty"`
		}{Path: path, Changed: !bytes.Equal(data, text), policyFacts: factsOf(p)}
		if !*write {
			f.Formatted = string(text)
			return cli.Report{Fields: f, Text: f.Formatted}, nil
		}
		if f.Written = f.Changed; f.Written {
			if err := rewrite(path, text); err != nil {
				return cli.Report{}, err
			}
		}
		return cli.Report{Fields: f, Text: fmt.Sprintf("policy fmt: %s changed=%t", path, f.Changed)}, nil
	}
}

// rewrite replaces a file of the user's, and keeps its mode and any link to it.
func rewrite(path string, text []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(path, text); err != nil {
		return err
	}
	return os.Chmod(path, info.Mode().Perm())
}
