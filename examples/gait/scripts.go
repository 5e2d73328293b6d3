package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

type scriptFields struct {
	PatternID    string       `json:"pattern_id"`
	Approver     string       `json:"approver_identity,omitempty"`
	PolicyDigest canon.Digest `json:"policy_digest"`
	ScriptHash   canon.Digest `json:"script_hash"`
	ToolSequence []string     `json:"tool_sequence"`
	Scope        []string     `json:"scope,omitempty"`
	ExpiresAt    time.Time    `json:"expires_at"`
	Expired      bool         `json:"expired,omitzero"`
	RegistryPath string       `json:"registry_path,omitempty"`
}

func describeScript(s *grant.Script) (scriptFields, string) {
	f := scriptFields{
		PatternID:    s.PatternID,
		Approver:     s.ApproverIdentity,
		PolicyDigest: s.PolicyDigest,
		ScriptHash:   s.ScriptHash,
		ToolSequence: s.ToolSequence,
		Scope:        s.Scope,
		ExpiresAt:    s.ExpiresAt,
		Expired:      !s.ExpiresAt.After(time.Now()),
	}
	return f, fmt.Sprintf("%s: %s, by %s, until %s", f.PatternID, strings.Join(f.ToolSequence, ","), f.Approver, f.ExpiresAt.Format(time.RFC3339))
}

func approveScript(flags *flag.FlagSet) cli.Action {
	m := mintFlags(flags, 168*time.Hour)
	policyPath := flags.String("policy", "", "policy `file`")
	intentPath := flags.String("intent", "", "`file` of an intent with a script")
	registry := flags.String("registry", "", "registry `file` to add to")
	approver := flags.String("approver", "", "`who` approves")
	patternID := flags.String("pattern-id", "", "the entry's `name` (default: from the script's hash)")
	scope := cli.ListFlag(flags, "scope", "`conditions`, separated by commas: risk:CLASS, workspace_prefix:FOLDER, endpoint:CLASS")
	return func(*cli.Invocation) (cli.Report, error) {
		signer, warnings, err := m.load()
		if err := cmp.Or(cli.Require(flags, "policy", "intent", "registry", "approver"), err); err != nil {
			return cli.Report{}, err
		}
		policy, policyErr := gate.LoadPolicy(*policyPath)
		in, intentErr := policyfile.LoadIntent(*intentPath)
		if err := cmp.Or(policyErr, intentErr); err != nil {
			return cli.Report{}, err
		}
		script, err := grant.NewScript(in, policy.Digest(), *approver, time.Now(), *m.ttl)
		if err != nil {
			return cli.Report{}, fmt.Errorf("%s: %w", *intentPath, err)
		}
		script.PatternID = cmp.Or(tidy.Trim(*patternID), script.PatternID)
		script.Scope = tidy.CSV(*scope)
		entry, err := script.Sign(signer)
		if err != nil {
			return cli.Report{}, err
		}
		if err := grant.AddToRegistry(context.Background(), *registry, entry); err != nil {
			return cli.Report{}, err
		}
		f, text := describeScript(script)
		f.RegistryPath = *registry
		return cli.Report{Fields: f, Text: withWarnings("approved "+text, warnings)}, nil
	}
}

func listScripts(flags *flag.FlagSet) cli.Action {
	path := flags.String("registry", "", "registry `file`; signatures are not checked")
	return func(*cli.Invocation) (cli.Report, error) {
		registry, err := grant.LoadRegistry(*path)
		if err := cmp.Or(cli.Require(flags, "registry"), err); err != nil {
			return cli.Report{}, err
		}
		scripts := registry.Scripts()
		f := struct {
			Registry string         `json:"registry"`
			Count    int            `json:"count,omitzero"`
			Entries  []scriptFields `json:"entries,omitempty"`
		}{Registry: *path, Count: len(scripts)}
		lines := []string{fmt.Sprintf("%s: %d approved scripts", *path, len(scripts))}
		for i := range scripts {
			entry, text := describeScript(&scripts[i])
			if entry.Expired {
				text += " (expired)"
			}
			f.Entries = append(f.Entries, entry)
			lines = append(lines, text)
		}
		return cli.Report{Fields: f, Text: strings.Join(lines, "\n  ")}, nil
	}
}
