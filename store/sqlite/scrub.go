package sqlite

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// removesArguments reports whether an update removed a parked call, which holds
// its arguments. Other entries are not worth the syncs of scrubLog.
func removesArguments(changes []store.Change, swept []string) bool {
	isParked := func(key string) bool { return strings.HasPrefix(key, statekey.Inbox) }
	deletesParked := func(c store.Change) bool { return c.Delete && isParked(c.Key) }
	return slices.ContainsFunc(changes, deletesParked) || slices.ContainsFunc(swept, isParked)
}

// scrubLog empties the write-ahead log into the file, and reports whether it could.
// secure_delete has zeroed the new pages, but until then both keep the old ones.
func (b *backend) scrubLog(ctx context.Context) bool {
	const attempts = 20 // a reader is in the way only briefly
	for range attempts {
		var busy bool
		var frames, copied int
		err := b.writer.QueryRowContext(ctx, `PRAGMA wal_checkpoint(TRUNCATE)`).Scan(&busy, &frames, &copied)
		if err == nil && !busy {
			return true
		}
		if err != nil && !isBusy(err) || b.scrubDue {
			return false // a reader that stays must not slow every update
		}
		time.Sleep(2 * time.Millisecond)
	}
	return false
}
