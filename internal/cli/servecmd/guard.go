package servecmd

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/servedemo"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// closers release what has been opened, the last first.
type closers []func() error

func (c *closers) add(release func() error) { *c = append(*c, release) }

func (c *closers) close() error {
	var err error
	for _, release := range slices.Backward(*c) {
		err = errors.Join(err, release())
	}
	return err
}

// openGuard makes the Guard on the user's policy, key, store and evidence.
func (c *config) openGuard(ctx context.Context, inv *cli.Invocation, opened *closers) (*toolgate.Guard, error) {
	c.service.PolicyFile = cmp.Or(c.service.PolicyFile, policyfile.InProject())
	policy, err := c.loader.LoadToServe(c.service.PolicyFile, inv.Stderr)
	if _, isUnreadable := errors.AsType[*policyfile.ReadError](err); isUnreadable {
		const hint = `give --policy, write one with "toolgate init", or try "toolgate serve --demo"`
		return nil, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: hint}
	}
	if err != nil {
		return nil, err
	}
	// What a relative path means must not depend on where a replica was started.
	c.guard.Workspace = cmp.Or(c.guard.Workspace, filepath.Dir(c.service.PolicyFile))
	c.guard.Signer, _, err = c.key.Load()
	if err != nil {
		return nil, err
	}
	c.guard.Store, err = c.store.Open(ctx)
	if err != nil {
		return nil, err
	}
	opened.add(c.guard.Store.Close)
	place, err := c.evidence.Open(ctx)
	if err != nil {
		return nil, err
	}
	opened.add(place.Close)
	return c.newGuard(inv, policy, place, opened)
}

// openDemo makes a Guard that leaves nothing behind, and sets the scripted agent going.
func (c *config) openDemo(ctx context.Context, inv *cli.Invocation, opened *closers) (*toolgate.Guard, error) {
	policy, err := c.loader.Options.Parse([]byte(servedemo.Policy))
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "toolgate-demo-")
	if err != nil {
		return nil, err
	}
	opened.add(func() error { return os.RemoveAll(dir) })
	agent := new(servedemo.Agent)
	c.guard.NoSync = true
	c.guard.Signer = sign.GenerateKey()
	c.guard.Store = store.NewMemory(store.Options{})
	c.guard.KillSwitch = toolgate.KillSwitchInStore(c.guard.Store, 0) // the agent does not go through the service
	c.guard.Now = agent.Now
	c.service.Notice = servedemo.Notice
	guard, err := c.newGuard(inv, policy, homeflags.Place{Path: dir}, opened)
	if err != nil {
		return nil, err
	}
	if err := agent.Begin(ctx, guard); err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() { ended <- agent.Continue(ctx, guard) }()
	opened.add(func() error {
		stop()
		return <-ended
	})
	return guard, nil
}

// newGuard makes the Guard, points the console at its evidence, and starts the checkpoints.
func (c *config) newGuard(inv *cli.Invocation, policy *gate.Policy, place homeflags.Place, opened *closers) (*toolgate.Guard, error) {
	checkpoints, err := c.checkpoint.Options(c.guard.Signer, inv.Stderr)
	if err != nil {
		return nil, err
	}
	c.service.Evidence = place
	c.service.Tree = place.Tree()
	c.service.Checkpoints = checkpoints

	if place.DB != nil {
		c.guard.Recorder = place.DB
	} else {
		c.guard.Dir = place.Path
	}
	c.guard.PauseForApproval = true
	c.guard.Limits.MaxBytes = c.service.MaxBodyBytes
	guard, err := toolgate.New(policy, c.guard)
	if err != nil {
		return nil, err
	}

	stopCheckpoints := c.service.Tree.CheckpointEvery(c.checkpointEvery, checkpoints)
	opened.add(func() error {
		defer stopCheckpoints() // the last one covers all that the Guard has written
		return guard.Close()
	})
	return guard, nil
}
