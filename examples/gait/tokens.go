package main

import (
	"cmp"
	"crypto"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

func tokenCommands() []cli.Command {
	return []cli.Command{
		{Name: "approve", Summary: "Sign an approval of one intent under one policy.", Setup: approve},
		{Name: "delegate mint", Summary: "Sign one hop of a delegation.", Setup: delegateMint},
		{Name: "delegate verify", Summary: "Check a delegation token.", Setup: delegateVerify},
		{Name: "approve-script", Summary: "Approve a script in advance, in a registry.", Setup: approveScript},
		{Name: "list-scripts", Summary: "List a registry's approved scripts.", Setup: listScripts},
	}
}

// A mint holds the flags of every command that signs a grant.
type mint struct {
	key *keysource.Signing
	ttl *time.Duration
}

func mintFlags(flags *flag.FlagSet, ttl time.Duration) mint {
	return mint{signingFlags(flags), flags.Duration("ttl", ttl, "how long it holds, such as 15m")}
}

func (m mint) load() (crypto.Signer, []string, error) {
	if *m.ttl <= 0 {
		return nil, nil, errors.New("--ttl must be a positive duration, such as 15m")
	}
	return m.key.Load()
}

type tokenFields struct {
	TokenID     string     `json:"token_id,omitempty"`
	TokenPath   string     `json:"token_path"`
	Delegator   string     `json:"delegator_identity,omitempty"`
	Delegate    string     `json:"delegate_identity,omitempty"`
	ReasonCode  string     `json:"reason_code,omitempty"`
	Scope       []string   `json:"scope,omitempty"`
	ScopeClass  string     `json:"scope_class,omitempty"`
	MaxTargets  int        `json:"max_targets,omitzero"`
	MaxOps      int        `json:"max_ops,omitzero"`
	ExpiresAt   string     `json:"expires_at,omitempty"`
	KeyID       sign.KeyID `json:"key_id,omitempty"`
	Warnings    []string   `json:"warnings,omitempty"`
	Description string     `json:"description,omitempty"`
}

func (f tokenFields) report() cli.Report {
	text := fmt.Sprintf("%s\ntoken: %s\nexpires: %s", f.Description, f.TokenPath, f.ExpiresAt)
	return cli.Report{Fields: f, Text: withWarnings(text, f.Warnings)}
}

func digestFlag(flags *flag.FlagSet, d *canon.Digest, name, usage string) {
	flags.StringVar((*string)(d), name, "", usage)
}

func approve(flags *flag.FlagSet) cli.Action {
	var a grant.Approval
	m := mintFlags(flags, 0)
	digestFlag(flags, &a.IntentDigest, "intent-digest", "the intent's `digest`, from gate eval")
	digestFlag(flags, &a.PolicyDigest, "policy-digest", "the policy's `digest`, from gate eval")
	digestFlag(flags, &a.DelegationBindingDigest, "delegation-binding-digest", "the `digest` of the intent's delegation")
	scope := flags.String("scope", "", "`scopes`, separated by commas: tool:NAME, and if destructive phase:apply,destructive:apply")
	flags.StringVar(&a.ApproverIdentity, "approver", "", "`who` approves")
	flags.StringVar(&a.ReasonCode, "reason-code", "", "`why`, such as a ticket's id")
	flags.IntVar(&a.MaxTargets, "max-targets", 0, "most targets that the intent may have")
	flags.IntVar(&a.MaxOps, "max-ops", 0, "most operations that the intent may have")
	out := flags.String("out", "", "token `file` (default approval_ID.json)")
	return func(*cli.Invocation) (cli.Report, error) {
		signer, warnings, err := m.load()
		if err := cmp.Or(cli.Require(flags, "intent-digest", "policy-digest", "scope", "approver", "reason-code"), err); err != nil {
			return cli.Report{}, err
		}
		a.CreatedAt = time.Now()
		a.Scope = tidy.CSV(*scope)
		a.ExpiresAt = a.CreatedAt.Add(*m.ttl)
		token, err := a.Sign(signer)
		if err != nil {
			return cli.Report{}, err
		}
		f := tokenFields{
			TokenID: a.TokenID, TokenPath: cmp.Or(*out, "approval_"+a.TokenID+".json"), ReasonCode: a.ReasonCode, Scope: a.Scope,
			MaxTargets: a.MaxTargets, MaxOps: a.MaxOps, ExpiresAt: a.ExpiresAt.Format(time.RFC3339), KeyID: a.Signature.KeyID,
			Warnings: warnings, Description: "approval signed, good for one call",
		}
		if err := durable.WriteFile(f.TokenPath, token); err != nil {
			return cli.Report{}, err
		}
		return f.report(), nil
	}
}

func delegationFields(d *grant.Delegation, path, description string) tokenFields {
	return tokenFields{
		TokenID: d.TokenID, TokenPath: path, Delegator: d.DelegatorIdentity, Delegate: d.DelegateIdentity, Scope: d.Scope,
		ScopeClass: d.ScopeClass, ExpiresAt: d.ExpiresAt.Format(time.RFC3339), KeyID: d.Signature.KeyID, Description: description,
	}
}

func delegateMint(flags *flag.FlagSet) cli.Action {
	var d grant.Delegation
	m := mintFlags(flags, 0)
	flags.StringVar(&d.DelegatorIdentity, "delegator", "", "`who` hands authority on")
	flags.StringVar(&d.DelegateIdentity, "delegate", "", "`who` receives it")
	scope := flags.String("scope", "", "`scopes`, separated by commas")
	flags.StringVar(&d.ScopeClass, "scope-class", "", "the scope's `class`")
	digestFlag(flags, &d.IntentDigest, "intent-digest", "limit the token to the intent with this `digest`")
	digestFlag(flags, &d.PolicyDigest, "policy-digest", "limit the token to the policy with this `digest`")
	out := flags.String("out", "", "token `file` (default delegation_ID.json)")
	return func(*cli.Invocation) (cli.Report, error) {
		signer, warnings, err := m.load()
		if err := cmp.Or(cli.Require(flags, "delegator", "delegate", "scope"), err); err != nil {
			return cli.Report{}, err
		}
		d.CreatedAt = time.Now()
		d.Scope = tidy.CSV(*scope)
		d.ExpiresAt = d.CreatedAt.Add(*m.ttl)
		token, err := d.Sign(signer)
		if err != nil {
			return cli.Report{}, err
		}
		f := delegationFields(&d, cmp.Or(*out, "delegation_"+d.TokenID+".json"), "delegation signed")
		if err := durable.WriteFile(f.TokenPath, token); err != nil {
			return cli.Report{}, err
		}
		f.Warnings = warnings
		return f.report(), nil
	}
}

func delegateVerify(flags *flag.FlagSet) cli.Action {
	var hop grant.Hop
	path := flags.String("token", "", "token `file`")
	keyFlags := cli.TrustFlags(flags, "")
	flags.StringVar(&hop.Delegator, "delegator", "", "`who` must hand authority on")
	flags.StringVar(&hop.Delegate, "delegate", "", "`who` must receive it")
	scope := flags.String("scope", "", "`scopes`, separated by commas, one of which it must hold")
	digestFlag(flags, &hop.IntentDigest, "intent-digest", "the `digest` of the intent that it must be good for")
	digestFlag(flags, &hop.PolicyDigest, "policy-digest", "the `digest` of the policy that it must be good for")
	return func(*cli.Invocation) (cli.Report, error) {
		keys, err := keyFlags.Load()
		if err := cmp.Or(cli.Require(flags, "token"), err); err != nil {
			return cli.Report{}, err
		}
		hop.Scopes = [][]string{tidy.CSV(*scope)}
		d, err := textfile.Load(*path, canon.DefaultMaxBytes, func(token []byte) (*grant.Delegation, error) {
			return grant.VerifyDelegation(token, keys, hop, time.Now())
		})
		if refusal, ok := errors.AsType[*grant.RefusalError](err); ok {
			return cli.Report{Fields: tokenFields{TokenID: d.TokenID, TokenPath: *path}}, &cli.Failure{Exit: cli.ExitVerification, Err: err, Code: string(refusal.Code)}
		}
		if err != nil {
			return cli.Report{}, err
		}
		return delegationFields(d, *path, "delegation verified").report(), nil
	}
}
