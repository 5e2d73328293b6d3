// Package ledger keeps what calls change in a Guard's store: the counters of
// limits, the sums of budgets, spent tokens, and the history of sessions.
//
// A call is judged on what [Ledger.History] and [Ledger.Spent] say, and they
// change nothing. Then [Ledger.Commit] takes all that the call needs in one
// update, and gives a [Receipt]. With that the call ends, in at most one more.
package ledger

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

// ErrStale means that the state has changed since the call was judged. Nothing
// was taken, and the call must be judged again.
var ErrStale = errors.New("the state has changed since the call was judged")

// A Ledger is the Guard's view of a store.
type Ledger struct {
	// Store holds the state.
	Store store.Store
	// Recent, if set, spares reading remembered calls that have not changed.
	Recent *Recent
}

// A Claim is all that a call would take.
type Claim struct {
	// Counters are charged where they have room.
	Counters []Counter
	// Charges are paid if all fit. One that does not is to tokens and tools as an exceeded counter is.
	Charges []Charge
	// Tokens are spent, unless a counter is exceeded.
	Tokens []Token

	// Session is whose history Read and Tools belong to.
	Session Session
	// Read, if set, is the history that the call was judged on.
	Read *History
	// Tools join the history as unsettled, unless a counter is exceeded.
	Tools []string
	// Memory, if set, adds labels and items on the same terms.
	Memory *MemoryClaim
	// RunsAnyway adds them even then, as shadow mode needs.
	RunsAnyway bool
}

// A Receipt is what a call has taken. A detached permit stores it.
type Receipt struct {
	// Counters and Tokens are keys of the store.
	Counters []string `json:"counters,omitempty"`
	Tokens   []string `json:"tokens,omitempty"`
	// Payments are what it has added to budgets, and Charges how the commit found those.
	Payments []Payment `json:"payments,omitempty"`
	Charges  []Charge  `json:"-"`
	// Tools are those that are unsettled in Session on this call's account.
	Session Session  `json:"session,omitempty"`
	Tools   []string `json:"tools,omitempty"`
	// Remembered is set if it has given its session labels or items.
	Remembered *Remembered `json:"remembered,omitzero"`

	repays bool // whatever the ending
}

// AwaitsEnding reports whether later calls of the session can depend on how this one ends.
func (r Receipt) AwaitsEnding() bool {
	return len(r.Tools) > 0 || r.Remembered != nil && len(r.Remembered.Items) > 0
}

// Repaying returns the receipt of a call that gives its payments back, and keeps all else.
func (r Receipt) Repaying() Receipt {
	r.repays = true
	return r
}

// Commit takes a claim in one update, and returns its counters as they then
// stand. If one of them is exceeded, the call is counted and takes nothing else.
// An empty claim touches no store.
func (l Ledger) Commit(ctx context.Context, c Claim) (Receipt, []Counter, error) {
	takesNothing := len(c.Counters) == 0 && len(c.Charges) == 0 && len(c.Tokens) == 0 && len(c.Tools) == 0
	if takesNothing && !c.Memory.needsUpdate(c.Read != nil) {
		return Receipt{}, nil, nil
	}
	for {
		var receipt Receipt
		var counters []Counter
		err := Update(ctx, l.Store, c.keys(), func(tx *store.Tx) (err error) {
			receipt, counters, err = c.take(tx)
			return err
		})
		if err == nil {
			return receipt, counters, nil
		}
		if err := c.Memory.mend(ctx, l, err); err != nil {
			return Receipt{}, nil, err
		}
	}
}

func (c Claim) usesHistory() bool { return c.Read != nil || len(c.Tools) > 0 }

func (c Claim) keys() []string {
	keys := counterKeys(c.Counters)
	for _, charge := range c.Charges {
		keys = append(keys, charge.key)
	}
	for _, token := range c.Tokens {
		keys = append(keys, spentKey(token.ID))
	}
	if c.usesHistory() {
		keys = append(keys, c.Session.keys()...)
	}
	if c.Memory != nil {
		keys = append(keys, c.Memory.keys()...)
	}
	return keys
}

func (c Claim) take(tx *store.Tx) (receipt Receipt, counters []Counter, err error) {
	var state sessionState
	if c.usesHistory() {
		state, err = c.Session.load(tx)
		if err != nil {
			return Receipt{}, nil, err
		}
	}
	if c.Read != nil && !c.Read.equal(state.history()) {
		return Receipt{}, nil, ErrStale
	}
	if anySpent(tx, c.Tokens) {
		return Receipt{}, nil, ErrStale
	}
	var memory head
	if c.Memory != nil {
		memory, err = c.Memory.check(tx)
		if err != nil {
			return Receipt{}, nil, err
		}
	}

	counters, receipt.Counters, err = charge(tx, c.Counters)
	if err != nil {
		return Receipt{}, nil, err
	}
	fits := !Exceeded(counters)
	if len(c.Charges) > 0 && (fits || c.RunsAnyway) {
		receipt.Charges, receipt.Payments, err = c.payCharges(tx)
		if err != nil {
			return Receipt{}, nil, err
		}
		fits = fits && !slices.ContainsFunc(receipt.Charges, Charge.Overdraws)
	}
	if fits {
		receipt.Tokens = spend(tx, c.Tokens)
	}
	if c.Memory != nil {
		receipt.Remembered, err = c.Memory.take(tx, memory, fits || c.RunsAnyway)
		if err != nil {
			return Receipt{}, nil, err
		}
	}
	if len(c.Tools) > 0 && (fits || c.RunsAnyway) {
		receipt.Session = c.Session
		receipt.Tools, err = state.admit(c.Tools)
		if err != nil {
			return Receipt{}, nil, err
		}
		err = c.Session.save(tx, state)
	}
	return receipt, counters, err
}

// End settles a receipt. A call that succeeded counts so in its session, and one
// that never started gives back what it took. Any other may have had its effect,
// so it stays charged and unsettled, and only its remembered items say that it failed.
func (l Ledger) End(ctx context.Context, r Receipt, ending session.Ending) error {
	keys := r.keys(ending)
	if len(keys) == 0 {
		return nil
	}
	return Finish(ctx, l.Store, keys, func(tx *store.Tx) error { return r.settle(tx, ending) })
}

// Finish is s.Update for what is owed whether or not the caller still waits. Its
// own deadline is for a store that has none.
func Finish(ctx context.Context, s store.Store, keys []string, fn func(*store.Tx) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	return s.Update(ctx, keys, fn)
}

// keys returns those that an ending changes.
func (r Receipt) keys(ending session.Ending) []string {
	var keys []string
	if ending == session.Skipped {
		keys = slices.Concat(r.Counters, r.Tokens)
	}
	if ending == session.Skipped || r.repays {
		for _, payment := range r.Payments {
			keys = append(keys, payment.Key)
		}
	}
	if r.changesHistory(ending) {
		keys = append(keys, r.Session.keys()...)
	}
	return append(keys, r.Remembered.keys(ending)...)
}

func (r Receipt) changesHistory(ending session.Ending) bool {
	return len(r.Tools) > 0 && (ending == session.Succeeded || ending == session.Skipped)
}

func (r Receipt) settle(tx *store.Tx, ending session.Ending) error {
	if ending == session.Skipped {
		for _, key := range r.Tokens {
			tx.Delete(key)
		}
		if err := refund(tx, r.Counters); err != nil {
			return err
		}
	}
	if ending == session.Skipped || r.repays {
		if err := repay(tx, r.Payments); err != nil {
			return err
		}
	}
	if err := r.Remembered.settle(tx, ending); err != nil {
		return err
	}
	if !r.changesHistory(ending) {
		return nil
	}
	state, err := r.Session.load(tx)
	if err != nil {
		return err
	}
	if ending == session.Succeeded {
		state.succeed(r.Tools)
	} else {
		state.withdraw(r.Tools)
	}
	return r.Session.save(tx, state)
}

// Update is s.Update for a caller that must learn whether it took effect. The
// end of ctx stops the wait for the keys, but not a commit that is under way.
func Update(ctx context.Context, s store.Store, keys []string, fn func(*store.Tx) error) error {
	if ctx.Done() == nil {
		return s.Update(ctx, keys, fn)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	shielded, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	shield := context.AfterFunc(ctx, cancel)
	defer shield()

	err := s.Update(shielded, keys, func(tx *store.Tx) error {
		shield()
		if err := ctx.Err(); err != nil {
			return err
		}
		return fn(tx)
	})
	if err != nil && shielded.Err() != nil {
		return ctx.Err()
	}
	return err
}
