package ledger

import (
	"context"
	"time"

	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// A Token is an approval that one call can spend.
type Token struct {
	// ID is the token's own.
	ID string
	// Left is how long it is still valid.
	Left time.Duration
}

func spentKey(id string) string { return statekey.Spent + statekey.Part(id) }

// Spent reports whether a call has used the token with this id.
func (l Ledger) Spent(ctx context.Context, id string) (bool, error) {
	_, spent, err := l.Store.Get(ctx, spentKey(id))
	return spent, err
}

func anySpent(tx *store.Tx, tokens []Token) bool {
	for _, token := range tokens {
		if _, spent := tx.Get(spentKey(token.ID)); spent {
			return true
		}
	}
	return false
}

// spend marks the tokens, and returns their keys.
func spend(tx *store.Tx, tokens []Token) (keys []string) {
	for _, token := range tokens {
		key := spentKey(token.ID)
		tx.Put(key, nil, token.lifetime())
		keys = append(keys, key)
	}
	return keys
}

// lifetime is a day past the token's expiry, for replicas whose clocks lag.
func (t Token) lifetime() time.Duration {
	const day = 24 * time.Hour
	const century = 100 * 365 * day
	if t.Left >= century {
		return store.Forever
	}
	return t.Left + day
}
