package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/gaitfiles"
)

// hookTimeout ends the hook well before the agent would give up on it and go on.
const hookTimeout = 20 * time.Second

func hook(flags *flag.FlagSet) cli.Action {
	options := toolgate.Options{SharedFileSystem: true}
	policyPath := flags.String("policy", "", "policy `file`; start one with \"gait policy init claude-code\"")
	state := flags.String("rate-limit-state", "", "`file` of counters, with the sessions' history beside it (default: in your configuration folder)")
	killSwitch := flags.String("kill-switch-state", "", "kill switch `file`")
	key := cli.KeyFlag(flags, "private-key", "the signing key")
	flags.StringVar(&options.Dir, "evidence", "", "`folder` to record decisions in; needs a signing key")
	flags.BoolVar(&options.RawCapture, "raw-capture", false, "keep the exact arguments in the evidence, for \"gait policy simulate\"")
	flags.StringVar(&options.Identity, "identity", "claude-code", "the caller's `name` in rules and traces")
	flags.BoolVar(&options.Shadow, "shadow", false, "record what would be refused, and leave the call to the agent's own settings")

	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "policy"); err != nil {
			return cli.Report{}, err
		}
		policy, err := policyfile.Loader{BareCalls: true}.LoadToServe(*policyPath, inv.Stderr)
		if err != nil {
			return cli.Report{}, err
		}
		options.Workspace = filepath.Dir(*policyPath)
		if key.Given() || options.Dir != "" {
			options.Signer, err = key.Private()
			if err != nil {
				return cli.Report{}, err
			}
		}
		options.Store, err = hookStore(*state)
		if err != nil {
			return cli.Report{}, err
		}
		if *killSwitch != "" {
			options.KillSwitch = toolgate.KillSwitchFile(*killSwitch)
		}
		input, err := io.ReadAll(io.LimitReader(inv.Stdin, canon.DefaultMaxBytes+1))
		if err != nil {
			return cli.Report{}, err
		}
		guard, err := toolgate.New(policy, options)
		if err != nil {
			return cli.Report{}, err
		}
		ctx, cancel := context.WithTimeout(context.Background(), hookTimeout)
		defer cancel()
		answer, err := guard.Hook(ctx, input) //nolint:staticcheck // this command keeps the answers that it was released with
		return cli.Report{Text: string(answer)}, errors.Join(err, guard.Close())
	}
}

// hookStore opens the file of counters, by default in the user's configuration folder.
func hookStore(path string) (store.Store, error) {
	if path == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return nil, fmt.Errorf("%w; give --rate-limit-state", err)
		}
		path = filepath.Join(dir, "toolgate", "hook", "gate_rate_limits.json")
	}
	return gaitfiles.New(path, store.Options{}), nil
}
