package main

import (
	"context"
	"errors"
	"flag"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/tidy"
)

// guardFlags are what the commands that serve tools say of their Guard.
type guardFlags struct {
	toolgate.Options
	flags        *flag.FlagSet
	key          *homeflags.Key
	store        *homeflags.Store
	evidence     *homeflags.Evidence
	killSwitch   string
	approvalWait time.Duration
}

func declareGuard(flags *flag.FlagSet) *guardFlags {
	g := &guardFlags{flags: flags, key: homeflags.DeclareKey(flags), store: homeflags.DeclareStore(flags)}
	flags.StringVar((*string)(&g.Profile), "profile", "", "`profile`: strict demands --private-key, --store and --evidence, and forbids --no-sync")
	g.evidence = homeflags.DeclareEvidence(flags)
	flags.Lookup("evidence").Usage = "record signed decisions in this `place`: a folder or a postgres:// URL"
	flags.BoolVar(&g.RawCapture, "raw-capture", false, "record arguments too, secrets and all")
	flags.BoolVar(&g.NoSync, "no-sync", false, "do not wait for evidence to reach the disk")
	flags.BoolVar(&g.Shadow, "shadow", false, "run every call, and record what would have been refused")
	flags.StringVar(&g.Identity, "identity", "agent", "the caller's `name`, for rules and limits")
	flags.StringVar(&g.Workspace, "workspace", "", "the `folder` that the server takes relative paths from (default: the working folder)")
	flags.StringVar(&g.killSwitch, "kill-switch", "", "obey the stops in this `file`, beside those in the store")
	flags.DurationVar(&g.ApprovalTimeout, "approval-timeout", 5*time.Minute, "how long a person has to answer")
	flags.DurationVar(&g.approvalWait, "approval-wait", 50*time.Second, "how long a parked call waits before it is answered as pending")
	return g
}

// checkProfile keeps the defaults in the user's folder from passing for a key and
// a store that were given. Replicas on two machines would share neither.
func (g *guardFlags) checkProfile() error {
	profile := tidy.Lower(g.Profile)
	if profile == "" || profile == toolgate.Standard {
		return nil
	}
	if profile != toolgate.Strict {
		return usageError("--profile is standard or strict")
	}
	if g.NoSync {
		return usageError("--profile strict forbids --no-sync")
	}
	return require(g.flags, "private-key", "store", "evidence")
}

// open returns the Guard, and what closes it with its store.
func (g *guardFlags) open(ctx context.Context, policy *gate.Policy) (guard *toolgate.Guard, closeAll func() error, err error) {
	if err := g.checkProfile(); err != nil {
		return nil, nil, err
	}
	opts := g.Options
	opts.Profile = tidy.Lower(g.Profile)
	opts.Signer, _, err = g.key.Load()
	if err != nil {
		return nil, nil, err
	}
	opts.Store, err = g.store.Open(ctx)
	if err != nil {
		return nil, nil, err
	}
	inbox := toolgate.Inbox{Store: opts.Store, Wait: g.approvalWait}
	if inbox.Wait == 0 {
		inbox.Wait = -1 // to an Inbox, zero means until the deadline
	}
	opts.Approver = inbox
	opts.KillSwitch = stopsIn(opts.Store, g.killSwitch)
	closeEvidence := func() error { return nil }
	if g.evidence.Given() {
		closeEvidence, err = g.evidence.Record(ctx, &opts)
	}
	if err != nil {
		return nil, nil, errors.Join(err, opts.Store.Close())
	}
	guard, err = toolgate.New(policy, opts)
	if err != nil {
		return nil, nil, errors.Join(err, closeEvidence(), opts.Store.Close())
	}
	return guard, func() error { return errors.Join(guard.Close(), closeEvidence(), opts.Store.Close()) }, nil
}
