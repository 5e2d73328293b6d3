package toolrun

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const (
	// replayPrefix is followed by a hash of the namespace, the tool and the key. It
	// holds the version of the value, which is a delivery as JSON.
	replayPrefix = "toolrun/v1/replay/"
	// claimLease is how long a claim outlives a process that died holding it.
	claimLease = 30 * time.Second
	// maxPoll is the longest pause between looks at another process's claim.
	maxPoll = 250 * time.Millisecond
)

// A delivery is the first call with some key: a claim while it runs, then its outcome.
type delivery struct {
	Owner       string       `json:"owner"`
	Fingerprint canon.Digest `json:"fingerprint"`
	Status      Status       `json:"status,omitempty"` // none while it runs
	Result      string       `json:"result,omitempty"`
	Error       *Error       `json:"error,omitzero"`
	Attempt     int          `json:"attempt,omitzero"`
}

// replays makes the deliveries of one key one call, across all who share a store.
type replays struct {
	store   store.Store
	keepFor time.Duration
	atMost  int
	lease   time.Duration

	mu      sync.Mutex
	running map[string]chan struct{} // closed when this process settles the key
	kept    []keptKey                // oldest first
}

type keptKey struct{ key, owner string }

func newReplays(s store.Store, keepFor time.Duration, atMost int) *replays {
	return &replays{store: s, keepFor: keepFor, atMost: atMost, lease: claimLease, running: map[string]chan struct{}{}}
}

// deliver dispatches the call, unless a delivery with its key already has an
// outcome. asked is the input before any approver changed it.
func (x *execution) deliver(ctx context.Context, asked string) {
	if x.call.Request.IdempotencyKey == "" {
		x.dispatch(ctx)
		return
	}
	if x.kept != nil {
		x.replay(*x.kept)
		return
	}
	key := x.replayKey()
	mine := delivery{Owner: rand.Text(), Fingerprint: x.fingerprint(asked)}
	first, err := x.replays.claim(ctx, key, mine)
	switch {
	case err != nil && ctx.Err() != nil:
		x.err = interrupted(ctx)
	case err != nil:
		x.err = Errorf(CodeExecutionFailed, "the tool was not run, since the idempotency store failed: %v", err).Retry()
	case first.Fingerprint != mine.Fingerprint:
		x.err = badField("idempotency_key", "was already used for a different call")
	case first.Owner != mine.Owner:
		x.replay(first)
		x.repay(ctx)
	default:
		// The claim is settled even if the caller has gone, or a hook panics.
		detached := context.WithoutCancel(ctx)
		release := x.replays.hold(detached, key, mine)
		defer func() { x.notKept = release(mine) != nil && mine.Status != "" }()
		if x.dispatch(ctx); x.final() {
			mine.Status, mine.Result, mine.Error, mine.Attempt = x.err.status(), x.result, x.err, x.attempt
		}
	}
}

func (x *execution) replayKey() string {
	req := &x.call.Request
	return replayPrefix + string(digest(req.Namespace, keyOf("", x.call.Tool.Name).name, req.IdempotencyKey))
}

func (x *execution) fingerprint(input string) canon.Digest {
	req, auth := &x.call.Request, &x.call.Tool.Auth
	return digest(req.Agent, req.Tool.Operation, input, string(auth.Profile), auth.SecretRef)
}

// replay takes an earlier delivery's outcome for this one's.
func (x *execution) replay(first delivery) {
	x.outcome = outcome{first.Result, first.Error, first.Attempt}
	x.replayed = true
	if x.err != nil {
		x.err.Denied = first.Status == StatusDenied
	}
}

// chargedOnce returns the option that spares a redelivery the budgets, which its
// first delivery may have used up. A store that fails here fails the claim too.
func (x *execution) chargedOnce(ctx context.Context) toolgate.CallOption {
	if x.call.Request.IdempotencyKey == "" {
		return nil
	}
	first, found := x.replays.outcome(ctx, x.replayKey())
	if found && first.Fingerprint == x.fingerprint(x.call.Input) {
		x.kept = &first
	}
	return judge.Option[toolgate.CallOption](func(o *judge.Options) {
		o.Repeat.Spent = x.kept != nil
		o.Repeat.Took = func(r ledger.Receipt) { x.payments = r.Payments }
	})
}

// repay gives back what a delivery spent before it met another that was running.
// The Guard does that itself for one that fails.
func (x *execution) repay(ctx context.Context) {
	if x.err == nil {
		budgets := ledger.Ledger{Store: x.opts.Guard.Store()}
		_ = budgets.End(ctx, ledger.Receipt{Payments: x.payments}, session.Skipped) // at worst it stays charged
	}
}

// final reports whether the outcome is the tool's own last word.
func (o *outcome) final() bool {
	return o.err == nil || !o.err.Retryable && !o.err.NotRun && o.err.Code != CodeCanceled
}

func digest(parts ...string) canon.Digest {
	var text []byte
	for _, part := range parts {
		text = fmt.Appendf(text, "%d:%s", len(part), part)
	}
	return canon.Sum(text)
}

// outcome returns the delivery that has settled a key, if one has.
func (r *replays) outcome(ctx context.Context, key string) (delivery, bool) {
	entry, found, err := r.store.Get(ctx, key)
	if err != nil || !found {
		return delivery{}, false
	}
	first, err := readDelivery(entry.Value)
	return first, err == nil && first.Status != ""
}

// claim returns the first delivery of a key, which is mine if there was none. It
// waits while the same call is running for someone else.
func (r *replays) claim(ctx context.Context, key string, mine delivery) (delivery, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, maxPoll) {
		first := mine
		err := r.store.Update(ctx, []string{key}, func(tx *store.Tx) (err error) {
			if e, found := tx.Get(key); found {
				first, err = readDelivery(e.Value)
				return err
			}
			return putDelivery(tx, key, mine, r.lease)
		})
		if err != nil || first.Owner == mine.Owner || first.Status != "" || first.Fingerprint != mine.Fingerprint {
			return first, err
		}
		r.mu.Lock()
		settled := r.running[key]
		r.mu.Unlock()
		select {
		case <-settled:
		case <-time.After(pause):
		case <-ctx.Done():
			return first, ctx.Err()
		}
	}
}

// hold renews a claim until release is called. That replaces it with a delivery
// that has a status, and else removes it.
func (r *replays) hold(ctx context.Context, key string, claim delivery) (release func(delivery) error) {
	settled, stop, stopped := make(chan struct{}), make(chan struct{}), make(chan struct{})
	r.mu.Lock()
	r.running[key] = settled
	r.mu.Unlock()
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stop:
				return
			case <-time.After(r.lease / 4):
				_ = r.write(ctx, key, claim, r.lease) // the lease leaves time to try again
			}
		}
	}()
	return func(d delivery) error {
		close(stop)
		<-stopped
		defer r.wake(key, settled)
		if d.Status == "" {
			return r.remove(ctx, keptKey{key, d.Owner})
		}
		return r.keep(ctx, key, d)
	}
}

func (r *replays) wake(key string, settled chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running[key] == settled {
		delete(r.running, key)
	}
	close(settled)
}

// keep stores an outcome, and drops this runtime's oldest if it has too many.
func (r *replays) keep(ctx context.Context, key string, d delivery) error {
	if err := r.write(ctx, key, d, r.keepFor); err != nil {
		return err
	}
	r.mu.Lock()
	r.kept = append(r.kept, keptKey{key, d.Owner})
	oldest, full := r.kept[0], len(r.kept) > r.atMost
	if full {
		r.kept = r.kept[1:]
	}
	r.mu.Unlock()
	if full {
		_ = r.remove(ctx, oldest) // at worst it stays until it expires
	}
	return nil
}

func (r *replays) write(ctx context.Context, key string, d delivery, ttl time.Duration) error {
	return r.unlessTaken(ctx, keptKey{key, d.Owner}, func(tx *store.Tx) error { return putDelivery(tx, key, d, ttl) })
}

func (r *replays) remove(ctx context.Context, k keptKey) error {
	return r.unlessTaken(ctx, k, func(tx *store.Tx) error {
		tx.Delete(k.key)
		return nil
	})
}

// unlessTaken makes a change, unless another delivery took the key when it lapsed.
func (r *replays) unlessTaken(ctx context.Context, k keptKey, change func(*store.Tx) error) error {
	return r.store.Update(ctx, []string{k.key}, func(tx *store.Tx) error {
		if e, found := tx.Get(k.key); found {
			if d, err := readDelivery(e.Value); err != nil || d.Owner != k.owner {
				return errors.New("another delivery has taken the key")
			}
		}
		return change(tx)
	})
}

func putDelivery(tx *store.Tx, key string, d delivery, ttl time.Duration) error {
	value, err := json.Marshal(d)
	if err == nil {
		tx.Put(key, value, ttl)
	}
	return err
}

func readDelivery(value []byte) (d delivery, _ error) {
	if json.Unmarshal(value, &d) != nil || d.Owner == "" {
		return d, errors.New("its entry for this key is damaged")
	}
	return d, nil
}
