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
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/gaitfiles"
)

const (
	// exitHookFailed is the one exit code that stops the agent's call.
	exitHookFailed exitCode = 2
	// hookTimeout ends the hook well before the agent would give up on it and go on.
	hookTimeout = 20 * time.Second
)

func hook(flags *flag.FlagSet) action {
	options := toolgate.Options{SharedFileSystem: true}
	policyPath := flags.String("policy", "", "policy `file`; start one with \"gait policy init claude-code\"")
	state := flags.String("rate-limit-state", "", "`file` of counters, with the sessions' history beside it (default: in your configuration folder)")
	killSwitch := flags.String("kill-switch-state", "", "kill switch `file`")
	key := keyFlag(flags, "private-key", "the signing key")
	flags.StringVar(&options.Dir, "evidence", "", "`folder` to record decisions in; needs a signing key")
	flags.BoolVar(&options.RawCapture, "raw-capture", false, "keep the exact arguments in the evidence, for \"gait policy simulate\"")
	flags.StringVar(&options.Identity, "identity", "claude-code", "the caller's `name` in rules and traces")
	flags.BoolVar(&options.Shadow, "shadow", false, "record what would be refused, and leave the call to the agent's own settings")

	return func(inv *invocation) (rep report, err error) {
		if err := require(flags, "policy"); err != nil {
			return rep, err
		}
		policy, err := gate.LoadPolicy(*policyPath)
		if err == nil && (key.given() || options.Dir != "") {
			options.Signer, err = key.private()
		}
		if err != nil {
			return rep, err
		}
		if *state == "" {
			dir, err := os.UserConfigDir()
			if err != nil {
				return rep, fmt.Errorf("%w; give --rate-limit-state", err)
			}
			*state = filepath.Join(dir, "toolgate", "hook", "gate_rate_limits.json")
		}
		if options.Store = gaitfiles.New(*state, store.Options{}); *killSwitch != "" {
			options.KillSwitch = toolgate.KillSwitchFile(*killSwitch)
		}
		input, err := io.ReadAll(io.LimitReader(inv.stdin, canon.DefaultMaxBytes+1))
		if err != nil {
			return rep, err
		}
		guard, err := toolgate.New(policy, options)
		if err != nil {
			return rep, err
		}
		ctx, cancel := context.WithTimeout(context.Background(), hookTimeout)
		defer cancel()
		answer, err := guard.Hook(ctx, input)
		return report{text: string(answer)}, errors.Join(err, guard.Close())
	}
}

// printHook answers as a hook must, whatever the flags say.
func (inv *invocation) printHook(rep report, err error) exitCode {
	if err == nil {
		_, err = fmt.Fprintln(inv.stdout, rep.text)
	}
	if err != nil {
		fmt.Fprintln(inv.stderr, "gait hook:", err)
		return exitHookFailed
	}
	return exitOK
}
