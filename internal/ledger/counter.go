package ledger

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// A Counter is one limit, applied to one call.
type Counter struct {
	gate.Limit
	// Destructive tells a destructive budget from a rate limit.
	Destructive bool
	// Owner is whose calls are counted: the tool, the identity, or "tool|identity".
	Owner string
	// Resets is when the window ends.
	Resets time.Time
	// Paid says that an earlier arrival of the call was charged, so this one is not.
	Paid bool

	// Used and Exceeded are set by [Ledger.Commit] and [Ledger.Preview].
	Used     int
	Exceeded bool

	// parted says that the identity's rate limit and budget count apart.
	parted bool
}

// Counters returns those that a call falls under. Gait gives an identity one
// counter for its rate limit and its budget, and so does an intent that is
// handed in. A bare call has one for each.
func Counters(needs *gate.Needs, in *intent.Normalized, bare bool, now time.Time) []Counter {
	if needs.RateLimits == nil && needs.Budgets == nil {
		return nil
	}
	identity := in.Context().Identity
	var counters []Counter
	add := func(limit gate.Limit, tool string, destructive bool) {
		window := limit.Window.Duration()
		counters = append(counters, Counter{
			Limit:       limit,
			Destructive: destructive,
			Owner:       owner(limit.Scope, tool, identity),
			Resets:      now.UTC().Truncate(window).Add(window),
			parted:      bare && limit.Scope == gate.PerIdentity,
		})
	}
	for _, limit := range needs.RateLimits {
		add(limit, in.ToolName(), false)
	}
	if !in.Destructive() {
		return counters
	}
	tool := in.ToolName()
	if in.ScriptHash() == "" {
		tool = "destructive_budget|" + tool
	}
	for _, limit := range needs.Budgets {
		add(limit, tool, true)
	}
	return counters
}

func owner(scope gate.LimitScope, tool, identity string) string {
	switch scope {
	case gate.PerTool:
		return tool
	case gate.PerIdentity:
		return identity
	}
	return tool + "|" + identity
}

// Same reports whether two counters count the same calls, whatever the time.
func (c Counter) Same(other Counter) bool {
	return c.Destructive == other.Destructive && c.Window == other.Window && c.Scope == other.Scope && c.Owner == other.Owner
}

// IsAmong reports whether a bare call's counter has one of the keys in a receipt.
func (c Counter) IsAmong(keys []string) bool {
	switch {
	case len(keys) == 0:
		return false
	case c.Destructive && c.parted:
		return slices.Contains(keys, c.budgetKey())
	}
	return slices.Contains(keys, c.gaitKey())
}

// Exceeded reports whether any of the counters had no room for the call.
func Exceeded(counters []Counter) bool {
	return slices.ContainsFunc(counters, func(c Counter) bool { return c.Exceeded })
}

func (c Counter) keyIn(scope string) string {
	start := c.Resets.Add(-c.Window.Duration()).Format(time.RFC3339)
	return statekey.Counter + string(c.Window) + "|" + scope + "|" + start + "|" + statekey.Part(c.Owner)
}

// gaitKey is where Gait counts, and budgetKey where a parted budget does.
func (c Counter) gaitKey() string   { return c.keyIn(string(c.Scope)) }
func (c Counter) budgetKey() string { return c.keyIn("identity_budget") }

// keys returns the entries that the counter counts in. Once bare calls have given
// an identity's budget a counter of its own, an intent counts there too, or the
// budget could be spent twice.
func (c Counter) keys(tx *store.Tx) []string {
	if !c.Destructive || c.Scope != gate.PerIdentity {
		return []string{c.gaitKey()}
	}
	if c.parted {
		return []string{c.budgetKey()}
	}
	if _, started := tx.Get(c.budgetKey()); started {
		return []string{c.gaitKey(), c.budgetKey()}
	}
	return []string{c.gaitKey()}
}

// lifetime outlasts the window by another, for replicas whose clocks lag.
func (c Counter) lifetime() time.Duration { return 2 * c.Window.Duration() }

func counterKeys(counters []Counter) []string {
	var keys []string
	for _, c := range counters {
		keys = append(keys, c.gaitKey())
		if c.parted || c.Destructive && c.Scope == gate.PerIdentity {
			keys = append(keys, c.budgetKey())
		}
	}
	return keys
}

// Preview returns the counters as they stand, with those marked that have no
// room for the call. It changes nothing.
func (l Ledger) Preview(ctx context.Context, counters []Counter) ([]Counter, error) {
	keys := counterKeys(counters)
	var found []store.Entry
	for _, key := range keys {
		entry, exists, err := l.Store.Get(ctx, key)
		if err != nil {
			return nil, err
		}
		if exists {
			found = append(found, entry)
		}
	}
	var charged []Counter
	_, err := store.Apply(time.Time{}, keys, found, func(tx *store.Tx) (err error) {
		charged, _, err = charge(tx, counters)
		return err
	})
	for i, c := range charged {
		if !c.Paid && !c.Exceeded {
			charged[i].Used-- // nothing was charged
		}
	}
	return charged, err
}

// charge adds one to each counter that has room, and returns the keys of those.
func charge(tx *store.Tx, counters []Counter) (after []Counter, charged []string, err error) {
	for _, c := range counters {
		if c.parted {
			part(tx, c)
		}
	}
	for _, c := range counters {
		keys := c.keys(tx)
		counts := make([]int, len(keys))
		for i, key := range keys {
			counts[i], _, err = count(tx, key)
			if err != nil {
				return nil, nil, err
			}
		}
		c.Used = slices.Max(counts)
		switch {
		case c.Paid:
		case c.Exceeded: // in a preview, so the call is refused even if there is room by now
		case c.Used >= c.Requests:
			c.Exceeded = true
		default:
			c.Used++
			for i, key := range keys {
				tx.Put(key, []byte(strconv.Itoa(counts[i]+1)), c.lifetime())
			}
			charged = append(charged, keys...)
		}
		after = append(after, c)
	}
	return after, charged, nil
}

// part starts the budget's own counter, before a window's first bare call is
// charged. Whatever was counted until then may have been destructive.
func part(tx *store.Tx, c Counter) {
	key := c.budgetKey()
	if _, started := tx.Get(key); started {
		return
	}
	start := []byte("0")
	if shared, found := tx.Get(c.gaitKey()); found {
		start = shared.Value
	}
	tx.Put(key, start, c.lifetime())
}

func refund(tx *store.Tx, keys []string) error {
	for _, key := range keys {
		used, left, err := count(tx, key)
		if err != nil {
			return err
		}
		if used > 0 {
			tx.Put(key, []byte(strconv.Itoa(used-1)), left)
		}
	}
	return nil
}

// count returns a counter's value, and how long it has left to live.
func count(tx *store.Tx, key string) (used int, left time.Duration, err error) {
	entry, found := tx.Get(key)
	if !found {
		return 0, 0, nil
	}
	used, err = strconv.Atoi(string(entry.Value))
	if err != nil {
		return 0, 0, fmt.Errorf("the counter %s in the store is damaged: %w", key, err)
	}
	return used, entry.TTL, nil
}
