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
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

func policyCommands() []command {
	return []command{
		{name: "init", summary: "Write a starter policy for this project.", always: onboardingFields(), setup: initProject},
		{name: "check", summary: "Say what in the project's policy is probably a mistake.", always: onboardingFields(), setup: check},
		{name: "policy init", operands: "TEMPLATE", summary: "Write a starter policy: low, medium, high or claude-code.", setup: policyInit},
		{name: "policy validate", operands: "POLICY", summary: "Check that a policy loads, and print its digest.", setup: policyValidate},
		{name: "policy test", operands: "POLICY INTENT", summary: "Judge an intent by the policy alone; write nothing.", setup: policyTest},
		{name: "policy simulate", summary: "List the calls on which two policies differ.", setup: policySimulate},
		{name: "policy fmt", operands: "POLICY", summary: "Print a policy in its normal form.", setup: policyFmt},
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

func policyValidate(*flag.FlagSet) action {
	return func(inv *invocation) (report, error) {
		path, err := inv.operand("", "policy file")
		if err != nil {
			return report{}, err
		}
		p, err := gate.LoadPolicy(path)
		if err != nil {
			return report{}, err
		}
		summary := fmt.Sprintf("policy validate ok: default=%s rules=%d digest=%s", p.DefaultVerdict(), p.NumRules(), p.Digest())
		return report{text: summary, fields: struct {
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

func policyTest(*flag.FlagSet) action {
	return func(inv *invocation) (report, error) {
		if len(inv.operands) != 2 {
			return report{}, errors.New("name a policy file and an intent file")
		}
		p, err := gate.LoadPolicy(inv.operands[0])
		if err != nil {
			return report{}, err
		}
		in, err := loadNormalized(inv.operands[1])
		if err != nil {
			return report{}, err
		}
		result := p.Test(in, gate.Facts{Now: time.Now()})
		fields := struct {
			gate.TestResult
			Summary string `json:"summary"`
		}{result, result.String()}
		return report{fields: fields, text: fields.Summary, exit: exitFor(result.Verdict)}, nil
	}
}

func policyFmt(flags *flag.FlagSet) action {
	write := flags.Bool("write", false, "replace the file")
	return func(inv *invocation) (report, error) {
		path, err := inv.operand("", "policy file")
		if err != nil {
			return report{}, err
		}
		data, err := textfile.Read(path, canon.DefaultMaxBytes)
		if err != nil {
			return report{}, err
		}
		text, err := gate.ParseOptions{File: path}.Format(data)
		if err != nil {
			return report{}, err
		}
		p, err := gate.ParsePolicy(text)
		if err != nil {
			return report{}, err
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
			return report{fields: f, text: f.Formatted}, nil
		}
		if f.Written = f.Changed; f.Written {
			if err := rewrite(path, text); err != nil {
				return report{}, err
			}
		}
		return report{fields: f, text: fmt.Sprintf("policy fmt: %s changed=%t", path, f.Changed)}, nil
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
