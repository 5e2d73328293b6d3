package evidence

import (
	"context"
	"fmt"
	"sync"
	"time"
)

const (
	defaultCheckpointInterval = time.Minute
	// lastCheckpointTimeout bounds how long stopping the timer holds up a shutdown.
	lastCheckpointTimeout = 15 * time.Second
)

// CheckpointEvery makes a checkpoint at once and then at each interval, one minute
// unless given, in a goroutine of its own. No call waits for it, and a failure goes
// to opts.Warn. Call stop after the Guard has closed: it makes a last checkpoint.
func (t *Tree) CheckpointEvery(interval time.Duration, opts CheckpointOptions) (stop func()) {
	if interval <= 0 {
		interval = defaultCheckpointInterval
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for ctx.Err() == nil {
			err := t.checkpointIfDue(ctx, opts)
			if err != nil && ctx.Err() == nil {
				opts.warn(fmt.Errorf("checkpoint: %w", err))
			}
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	return sync.OnceFunc(func() {
		cancel()
		running.Wait()
		last, cancel := context.WithTimeout(context.Background(), lastCheckpointTimeout)
		defer cancel()
		if err := t.checkpointIfDue(last, opts); err != nil {
			opts.warn(fmt.Errorf("checkpoint: %w", err))
		}
	})
}

// checkpointIfDue spares the disk and the witnesses while nothing happens.
func (t *Tree) checkpointIfDue(ctx context.Context, opts CheckpointOptions) (err error) {
	defer func() {
		// This goroutine is nobody's to guard, and a signer is the host's code.
		if value := recover(); value != nil {
			err = fmt.Errorf("panic with a %T", value)
		}
	}()
	if err := opts.check(); err != nil {
		return err
	}
	size, err := t.grow(ctx)
	if err != nil {
		return err
	}
	_, done, err := t.keptFor(ctx, size, opts)
	if done || err != nil {
		return err
	}
	_, err = t.checkpoint(ctx, opts, t.grow)
	return err
}
