package ledger

import (
	"context"
	"slices"
	"time"

	"github.com/toolgate/toolgate/store"
)

// renewAfter is how much of its life a history loses before a known tool renews it.
const renewAfter = 24 * time.Hour

// Knows reports whether one more call of a tool would add nothing to a session's
// history, which spares that call a write. After any failure the answer is false.
func (l Ledger) Knows(ctx context.Context, s Session, tool string) bool {
	own, found, err := l.Store.Get(ctx, s.key())
	if err != nil || !found || own.TTL < keepHistory-renewAfter {
		return false
	}
	state, err := decodeSession(store.Entry{}, own)
	return err == nil && slices.Contains(state.Succeeded, tool)
}
