package ledger

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// Sums returns every sum whose window is open at now, by budget and account.
func (l Ledger) Sums(ctx context.Context, now time.Time) ([]Sum, error) {
	return l.sumsUnder(ctx, statekey.Budget, now)
}

// SessionSums is [Ledger.Sums] for the budgets that have session among their per.
func (l Ledger) SessionSums(ctx context.Context, s Session, now time.Time) ([]Sum, error) {
	return l.sumsUnder(ctx, s.sumsPrefix(), now)
}

func (l Ledger) sumsUnder(ctx context.Context, prefix string, now time.Time) ([]Sum, error) {
	var sums []Sum
	for entry, err := range store.All(ctx, l.Store, prefix) {
		if err != nil {
			return nil, err
		}
		sum, err := decodeSum(entry)
		if err != nil {
			return nil, err
		}
		if sum.Resets.IsZero() || now.Before(sum.Resets) {
			sums = append(sums, sum)
		}
	}
	slices.SortFunc(sums, func(a, b Sum) int { return cmp.Or(cmp.Compare(a.Budget, b.Budget), slices.Compare(a.For, b.For)) })
	return sums, nil
}

// ClearSessionSums starts a session's own sums again, and returns how many it had.
// What it has spent of other budgets stays spent.
func (l Ledger) ClearSessionSums(ctx context.Context, s Session) (cleared int, err error) {
	for {
		page, err := l.Store.List(ctx, store.Query{Prefix: s.sumsPrefix(), Limit: 256})
		if err != nil || len(page) == 0 {
			return cleared, err
		}
		var keys []string
		for _, entry := range page {
			keys = append(keys, entry.Key)
		}
		err = l.Store.Update(ctx, keys, func(tx *store.Tx) error {
			for _, key := range keys {
				tx.Delete(key)
			}
			return nil
		})
		if err != nil {
			return cleared, err
		}
		cleared += len(keys)
	}
}
