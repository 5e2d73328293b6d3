package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

func gateCommands() []cli.Command {
	return []cli.Command{
		{Name: "gate eval", Summary: "Judge an intent by a policy, and write the signed trace.", Explains: true, Setup: gateEval},
		{Name: "hook", Summary: "Answer Claude Code's PreToolUse hook, on standard input.", Hook: true, Setup: hook},
	}
}

// An evaluation is the flags of "gate eval".
type evaluation struct {
	*decider
	intent, at, config, inventory, registry string
	noConfig, simulate                      bool

	approval, delegation tokenFlags
	approvalRef          string
	scriptKeys           *keysource.Source

	broker, envPrefix, credentialRef, scopes, command, commandArgs, credentialOut string
}

// tokenFlags are the flags for one kind of token.
type tokenFlags struct {
	token, chain, auditOut string
	keys                   keysource.Trusted
	unreadable             error
}

func (t *tokenFlags) declare(flags *flag.FlagSet, kind string) {
	flags.StringVar(&t.token, kind+"-token", "", kind+" token `file`")
	flags.StringVar(&t.chain, kind+"-token-chain", "", "more "+kind+" token `files`, separated by commas")
	flags.StringVar(&t.auditOut, kind+"-audit-out", "", "`file` for the "+kind+" audit record")
	t.keys = cli.TrustFlags(flags, kind+"-")
}

// load reads the tokens. A bad file is an error only for a call that needs them,
// so it is handed on empty, for the Guard to refuse, and t.unreadable says why.
func (t *tokenFlags) load() (tokens [][]byte, keys sign.KeySet, err error) {
	for _, path := range tidy.Set(append(tidy.CSV(t.chain), t.token)) {
		token, err := textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) ([]byte, error) {
			if err := canon.Unmarshal(data, new(grant.Header)); err != nil && !errors.Is(err, canon.ErrAmbiguous) {
				return nil, err
			}
			return data, nil
		})
		tokens, t.unreadable = append(tokens, token), cmp.Or(t.unreadable, err)
	}
	if t.keys.Given() {
		keys, err = t.keys.Load()
	}
	return tokens, keys, err
}

func gateEval(flags *flag.FlagSet) cli.Action {
	e := &evaluation{decider: deciderFlags(flags), scriptKeys: cli.KeyFlag(flags, "approved-script-public-key", "the keys that sign approved scripts")}
	flags.StringVar(&e.intent, "intent", "", "intent `file`")
	flags.StringVar(&e.at, "evaluation-time", "", "RFC 3339 `time` for freeze windows and expiry, in place of the clock")
	flags.StringVar(&e.config, "config", defaultConfigPath, "`file` of defaults for these flags")
	flags.BoolVar(&e.noConfig, "no-config", false, "read no file of defaults")
	flags.BoolVar(&e.simulate, "simulate", false, "report a refusal, but sign an allow and exit with 0")
	flags.StringVar(&e.inventory, "wrkr-inventory", "", "tool inventory `file`")
	flags.StringVar(&e.registry, "approved-script-registry", "", "`file` of approved scripts")
	e.approval.declare(flags, "approval")
	e.delegation.declare(flags, "delegation")
	flags.StringVar(&e.approvalRef, "approval-token-ref", "", "`label` to put in the trace; it grants nothing")
	flags.StringVar(&e.broker, "credential-broker", "", "`broker`: off, stub, env or command")
	flags.StringVar(&e.envPrefix, "credential-env-prefix", "", "`prefix` of the env broker's variables")
	flags.StringVar(&e.credentialRef, "credential-ref", "", "`name` of the credential, in place of the rules'")
	flags.StringVar(&e.scopes, "credential-scopes", "", "more `scopes` to ask for, separated by commas")
	flags.StringVar(&e.command, "credential-command", "", "the command broker's `program`")
	flags.StringVar(&e.commandArgs, "credential-command-args", "", "its `arguments`, separated by commas")
	flags.StringVar(&e.credentialOut, "credential-evidence-out", "", "`file` for the record of a brokered credential")

	return func(inv *cli.Invocation) (cli.Report, error) {
		if !e.noConfig {
			var err error
			if e.warnings, err = applyConfig(flags, e.config); err != nil {
				return cli.Report{}, err
			}
		}
		if err := cli.Require(flags, "policy", "intent"); err != nil {
			return cli.Report{}, err
		}
		if err := e.load(); err != nil {
			return cli.Report{}, err
		}
		request, err := intent.Load(e.intent)
		if err != nil {
			return cli.Report{}, err
		}
		e.options.Profile = toolgate.Profile(e.profile)
		e.call = append(e.call, toolgate.WithCorrelationID(inv.CorrelationID), toolgate.WithApprovalRef(tidy.Trim(e.approvalRef)))
		if err := e.assess(request.Context.RiskClass); err != nil {
			return cli.Report{}, err
		}
		for _, step := range []func() error{e.setMode, e.loadInventory, e.loadBroker, e.loadTokens, e.loadScripts} {
			if err := step(); err != nil {
				return cli.Report{}, err
			}
		}
		decision, err := e.decide(request, e.intent)
		if err != nil {
			return cli.Report{}, cmp.Or(e.approval.unreadable, e.delegation.unreadable, err)
		}
		return e.report(decision, inv.Explain)
	}
}

func (e *evaluation) setMode() error {
	if e.simulate {
		e.call = append(e.call, toolgate.WithSimulation())
	}
	if e.at = tidy.Trim(e.at); e.at != "" {
		at, err := time.Parse(time.RFC3339, e.at)
		if err != nil {
			return fmt.Errorf("--evaluation-time is %q, want an RFC 3339 time such as 2026-01-31T09:00:00Z", e.at)
		}
		e.call = append(e.call, toolgate.WithTime(at))
	}
	return cmp.Or(cli.Confined("approval-audit-out", e.approval.auditOut), cli.Confined("delegation-audit-out", e.delegation.auditOut),
		cli.Confined("credential-evidence-out", e.credentialOut))
}

func (e *evaluation) loadInventory() error {
	if e.inventory == "" {
		return nil
	}
	inventory, err := gate.LoadInventory(e.inventory)
	// An empty inventory still outranks what the intent claims.
	e.options.Inventory = cmp.Or(inventory, gate.NewInventory(""))
	return e.degrade("wrkr-inventory", err)
}

func (e *evaluation) loadBroker() (err error) {
	e.call = append(e.call, toolgate.WithCredential(e.credentialRef, tidy.CSV(e.scopes)...))
	switch tidy.Lower(e.broker) {
	case "", "off", "none":
	case "stub":
		e.options.Broker = broker.Stub{}
	case "env":
		e.options.Broker = broker.Env{Prefix: e.envPrefix}
	case "command":
		e.options.Broker, err = broker.NewCommand(e.command, tidy.CSV(e.commandArgs)...)
	default:
		err = fmt.Errorf("--credential-broker is %q, want off, stub, env or command", e.broker)
	}
	return err
}

func (e *evaluation) loadTokens() error {
	approvals, approvalKeys, approvalErr := e.approval.load()
	delegations, delegationKeys, delegationErr := e.delegation.load()
	e.options.ApprovalKeys, e.options.DelegationKeys = approvalKeys, delegationKeys
	e.call = append(e.call, toolgate.WithApprovals(approvals...), toolgate.WithDelegations(delegations...))
	return cmp.Or(approvalErr, delegationErr)
}

func (e *evaluation) loadScripts() error {
	if e.registry == "" {
		return nil
	}
	keys := e.options.ApprovalKeys
	registry, err := grant.LoadRegistry(e.registry)
	if err == nil && (e.scriptKeys.Given() || keys == nil) {
		keys, err = e.scriptKeys.Public()
	}
	if err == nil {
		e.options.Scripts, err = registry.Verify(keys, time.Now())
	}
	return e.degrade("approved-script-registry", err)
}
