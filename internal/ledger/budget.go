package ledger

import (
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// keepPastWindow is how long a sum outlasts its window, for replicas whose clocks lag.
const keepPastWindow = time.Hour

// A Charge is one spend, applied to its sum at one time.
type Charge struct {
	gate.Spend
	// Resets is when the window ends, or zero if there is none.
	Resets time.Time

	// Left is what the budget had before the call, and Exceeded says that the amount
	// is more. [Ledger.PreviewCharge] and [Ledger.Commit] set both.
	Left     json.Number
	Exceeded bool
	// Approved says that the call was admitted although a preview found it exceeded.
	Approved bool

	key      string
	lifetime time.Duration
}

// Charges ties a call's spends to their sums.
func Charges(spends []gate.Spend, s Session, now time.Time) []Charge {
	var charges []Charge
	for _, spend := range spends {
		c := Charge{Spend: spend, Resets: windowEnd(spend.Window, now)}
		if !c.Resets.IsZero() {
			c.lifetime = c.Resets.Sub(now) + keepPastWindow
		}
		prefix := sharedSums
		if slices.Contains(spend.Per, "session") {
			prefix = s.sumsPrefix()
		}
		account := fmt.Appendf(nil, "%q %q %q %q %d", spend.Budget, spend.Per, spend.For, spend.Window, c.Resets.Unix())
		c.key = prefix + string(canon.Sum(account))
		charges = append(charges, c)
	}
	return charges
}

// sharedSums starts the keys of the sums that belong to no session.
const sharedSums = statekey.Budget + "shared/"

// sumsPrefix is hashed, so that no session's name starts another's.
func (s Session) sumsPrefix() string {
	return statekey.Budget + "session/" + string(canon.Sum([]byte(s))) + "/"
}

func windowEnd(window gate.Period, now time.Time) time.Time {
	now = now.UTC()
	year, month, day := now.Date()
	switch window {
	case gate.PeriodMinute:
		return now.Truncate(time.Minute).Add(time.Minute)
	case gate.PeriodHour:
		return now.Truncate(time.Hour).Add(time.Hour)
	case gate.PeriodDay:
		return time.Date(year, month, day+1, 0, 0, 0, 0, time.UTC)
	case gate.PeriodMonth:
		return time.Date(year, month+1, 1, 0, 0, 0, 0, time.UTC)
	}
	return time.Time{}
}

// A Sum is what has been spent of one budget on one account, as it is stored.
type Sum struct {
	// Budget, Per and Window are the policy's, and For has a value for each of Per,
	// cut short if it is long.
	Budget string      `json:"budget"`
	Per    []string    `json:"per,omitempty"`
	For    []string    `json:"for,omitempty"`
	Window gate.Period `json:"window,omitempty"`
	// Resets is when the window ends, or zero if there is none.
	Resets time.Time `json:"resets,omitzero"`
	// Spent is the sum, and Max the budget's when it was last charged.
	Spent json.Number `json:"spent"`
	Max   json.Number `json:"max"`
}

// Left returns what can still be spent, which is never less than 0.
func (s Sum) Left() json.Number {
	left := minus(s.Max, s.Spent)
	if left.Sign() < 0 {
		return "0"
	}
	return number(left)
}

// decimal reads a number that the policy or decodeSum has checked.
func decimal(n json.Number) *big.Rat {
	value, _ := new(big.Rat).SetString(string(n))
	return value
}

func number(value *big.Rat) json.Number { return json.Number(exact.FormatDecimal(value)) }

func plus(a, b json.Number) *big.Rat  { return new(big.Rat).Add(decimal(a), decimal(b)) }
func minus(a, b json.Number) *big.Rat { return new(big.Rat).Sub(decimal(a), decimal(b)) }

func decodeSum(entry store.Entry) (Sum, error) {
	var sum Sum
	if json.Unmarshal(entry.Value, &sum) != nil || !isPlainDecimal(sum.Spent) || !isPlainDecimal(sum.Max) {
		return Sum{}, fmt.Errorf("the sum %s in the store is damaged", entry.Key)
	}
	return sum, nil
}

// isPlainDecimal reports whether a JSON number has neither a sign nor an exponent.
func isPlainDecimal(n json.Number) bool {
	return n != "" && !slices.ContainsFunc([]byte(n), func(b byte) bool { return b != '.' && (b < '0' || b > '9') })
}

func putSum(tx *store.Tx, key string, sum Sum, lifetime time.Duration) error {
	value, err := json.Marshal(sum)
	if err == nil {
		tx.Put(key, value, lifetime)
	}
	return err
}

// against returns the charge as it stands against its entry, and the sum with it.
func (c Charge) against(entry store.Entry, found bool) (Charge, Sum, error) {
	sum := Sum{Budget: c.Budget, Per: c.Per, Window: c.Window, Resets: c.Resets, Spent: "0", Max: c.Max}
	for _, value := range c.For {
		sum.For = append(sum.For, rfc8785.Shorten(value))
	}
	if found {
		stored, err := decodeSum(entry)
		if err != nil {
			return Charge{}, Sum{}, err
		}
		sum.Spent = stored.Spent
	}
	c.Left = sum.Left()
	total := plus(sum.Spent, c.Amount)
	c.Exceeded = total.Cmp(decimal(c.Max)) > 0
	sum.Spent = number(total)
	return c, sum, nil
}

// PreviewCharge returns the charge as its sum now stands. It changes nothing.
func (l Ledger) PreviewCharge(ctx context.Context, c Charge) (Charge, error) {
	entry, found, err := l.Store.Get(ctx, c.key)
	if err != nil {
		return Charge{}, err
	}
	c, _, err = c.against(entry, found)
	return c, err
}

// Overdraws reports whether the charge does not fit, and nobody has approved that.
func (c Charge) Overdraws() bool { return c.Exceeded && !c.Approved }

// A Payment is an amount that a call has added to the sum under a key.
type Payment struct {
	Key    string      `json:"key"`
	Amount json.Number `json:"amount"`
}

// payCharges pays all of a claim's charges or none, and returns them as they
// stood. An excess that a person could approve sends the call back to ask.
func (c Claim) payCharges(tx *store.Tx) (weighed []Charge, payments []Payment, err error) {
	var sums []Sum
	for _, charge := range c.Charges {
		charge, sum, err := charge.against(tx.Get(charge.key))
		if err != nil {
			return nil, nil, err
		}
		if charge.Overdraws() && charge.Otherwise == gate.RequireApproval && !c.RunsAnyway {
			return nil, nil, ErrStale
		}
		weighed = append(weighed, charge)
		sums = append(sums, sum)
	}
	if slices.ContainsFunc(weighed, Charge.Overdraws) && !c.RunsAnyway {
		return weighed, nil, nil
	}
	for i, charge := range weighed {
		if err := putSum(tx, charge.key, sums[i], charge.lifetime); err != nil {
			return nil, nil, err
		}
		payments = append(payments, Payment{Key: charge.key, Amount: charge.Amount})
	}
	return weighed, payments, nil
}

// repay gives payments back. A sum may have expired or been cleared since.
func repay(tx *store.Tx, payments []Payment) error {
	for _, p := range payments {
		entry, found := tx.Get(p.Key)
		if !found || !isPlainDecimal(p.Amount) {
			continue
		}
		sum, err := decodeSum(entry)
		if err != nil {
			return err
		}
		rest := minus(sum.Spent, p.Amount)
		if rest.Sign() <= 0 {
			tx.Delete(p.Key)
			continue
		}
		sum.Spent = number(rest)
		if err := putSum(tx, p.Key, sum, entry.TTL); err != nil {
			return err
		}
	}
	return nil
}
