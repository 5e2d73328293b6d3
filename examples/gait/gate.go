package main

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/gaitconfig"
	"github.com/toolgate/toolgate/internal/gaitgate"
	"github.com/toolgate/toolgate/internal/tidy"
)

func gateCommands() []cli.Command {
	return []cli.Command{
		{Name: "gate eval", Summary: "Judge an intent by a policy, and write the signed trace.", Explains: true, Setup: gateEval},
		{Name: "hook", Summary: "Answer a coding agent's hook before a tool, on standard input.", Hook: true, Setup: hook},
	}
}

func gateEval(flags *flag.FlagSet) cli.Action {
	var e gaitgate.Evaluation
	settingsFlags(flags, &e.Settings)
	flags.StringVar(&e.IntentFile, "intent", "", "intent `file`")
	at := flags.String("evaluation-time", "", "RFC 3339 `time` for freeze windows and expiry, in place of the clock")
	configPath := flags.String("config", gaitconfig.DefaultPath, "`file` of defaults for these flags")
	noConfig := flags.Bool("no-config", false, "read no file of defaults")
	flags.BoolVar(&e.Simulate, "simulate", false, "report a refusal, but sign an allow and exit with 0")
	flags.StringVar(&e.InventoryFile, "wrkr-inventory", "", "tool inventory `file`")
	flags.StringVar(&e.Scripts.RegistryFile, "approved-script-registry", "", "`file` of approved scripts")
	e.Scripts.Keys = cli.KeyFlag(flags, "approved-script-public-key", "the keys that sign approved scripts")
	flags.StringVar(&e.ApprovalRef, "approval-token-ref", "", "`label` to put in the trace; it grants nothing")
	approvals := tokenFlags(flags, "approval")
	delegations := tokenFlags(flags, "delegation")
	credential := credentialFlags(flags)

	return func(inv *cli.Invocation) (cli.Report, error) {
		var configWarnings []string
		var err error
		if !*noConfig {
			configWarnings, err = applyConfig(flags, *configPath)
			if err != nil {
				return cli.Report{}, err
			}
		}
		if err := cli.Require(flags, "policy", "intent"); err != nil {
			return cli.Report{}, err
		}
		err = confineFlags(flags, "trace-out", "context-envelope", "approval-audit-out", "delegation-audit-out", "credential-evidence-out")
		if err != nil {
			return cli.Report{}, err
		}
		e.Time, err = parseEvaluationTime(tidy.Trim(*at))
		if err != nil {
			return cli.Report{}, err
		}
		e.CorrelationID = inv.CorrelationID
		e.Approvals = approvals()
		e.Delegations = delegations()
		e.Credential = credential()

		result, err := gaitgate.Evaluate(context.Background(), e)
		if err != nil {
			return cli.Report{}, undecided(err)
		}
		result.Warnings = slices.Concat(configWarnings, result.Warnings)
		return evalReport(result, inv.Explain), nil
	}
}

// tokenFlags declares the flags for one kind of token, and returns what reads them.
func tokenFlags(flags *flag.FlagSet, kind string) func() gaitgate.Tokens {
	token := flags.String(kind+"-token", "", kind+" token `file`")
	chain := cli.ListFlag(flags, kind+"-token-chain", "more "+kind+" token `files`, separated by commas")
	auditFile := flags.String(kind+"-audit-out", "", "`file` for the "+kind+" audit record")
	keys := cli.TrustFlags(flags, kind+"-")
	return func() gaitgate.Tokens {
		return gaitgate.Tokens{Files: append(tidy.CSV(*chain), *token), Keys: keys, AuditFile: *auditFile}
	}
}

// credentialFlags declares the broker's flags, and returns what reads them.
func credentialFlags(flags *flag.FlagSet) func() gaitgate.Credential {
	var c gaitgate.Credential
	flags.StringVar(&c.Broker, "credential-broker", "", "`broker`: off, stub, env or command")
	flags.StringVar(&c.EnvPrefix, "credential-env-prefix", "", "`prefix` of the env broker's variables")
	flags.StringVar(&c.Ref, "credential-ref", "", "`name` of the credential, in place of the rules'")
	scopes := flags.String("credential-scopes", "", "more `scopes` to ask for, separated by commas")
	flags.StringVar(&c.Command, "credential-command", "", "the command broker's `program`")
	args := flags.String("credential-command-args", "", "its `arguments`, separated by commas")
	flags.StringVar(&c.RecordFile, "credential-evidence-out", "", "`file` for the record of a brokered credential")
	return func() gaitgate.Credential {
		c.Scopes = tidy.CSV(*scopes)
		c.CommandArgs = tidy.CSV(*args)
		return c
	}
}

// applyConfig fills the flags that were left blank from a file of defaults.
func applyConfig(flags *flag.FlagSet, path string) (warnings []string, err error) {
	config, err := gaitconfig.LoadOrEmpty(path)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	for name, value := range config.GateFlags() {
		if !cli.IsBlank(flags, name) {
			continue
		}
		if err := flags.Set(name, tidy.Trim(value)); err != nil {
			return nil, err
		}
	}
	return config.Warnings(), nil
}

func parseEvaluationTime(text string) (*time.Time, error) {
	if text == "" {
		return nil, nil
	}
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return nil, fmt.Errorf("--evaluation-time is %q, want an RFC 3339 time such as 2026-01-31T09:00:00Z", text)
	}
	return &at, nil
}
