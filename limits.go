package toolgate

import (
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// A Usage is the state of one limit's counter after a call. Of several limits
// it is one that was exceeded, or else the tightest.
type Usage struct {
	gate.Limit
	// Key is whose calls are counted: the tool, the identity, or "tool|identity".
	Key string
	// Used is the count in this window, and Remaining what is left of it.
	Used, Remaining int
	// Exceeded says that the call found nothing left.
	Exceeded bool
	// Resets is when the window ends.
	Resets time.Time
}

// A counter is one limit applied to one call.
type counter struct {
	Usage
	budget   bool
	storeKey string
}

// id is the same in every window, so a call that waits into the next is not charged again.
func (c *counter) id() string {
	return strconv.FormatBool(c.budget) + string(c.Window) + string(c.Scope) + "|" + c.Key
}

// count charges the call to its rate limits and budgets, whatever its verdict,
// in one update of the store.
func (r *run) count() {
	needs := &r.d.Outcome.Needs
	if needs.RateLimits == nil && needs.Budgets == nil {
		return
	}
	counters := r.counters(needs.RateLimits, false)
	if r.d.Intent.Destructive() {
		counters = append(counters, r.counters(needs.Budgets, true)...)
	}
	if err := r.charge(counters); err != nil {
		r.storeFailed(gate.CheckLimit, err)
		return
	}
	for _, c := range counters {
		usage, shown, code := r.counted[c.id()], &r.d.RateLimit, gate.Reason("rate_limit_exceeded")
		if c.budget {
			shown, code = &r.d.Budget, "destructive_budget_exceeded"
		}
		if *shown == nil || usage.Exceeded && !(*shown).Exceeded {
			*shown = &usage
		}
		if usage.Exceeded {
			r.refuse(gate.CheckLimit, code, fmt.Sprintf("the limit of %d per %s is used up until %s", usage.Requests, usage.Window, usage.Resets.Format(time.RFC3339)))
		}
	}
}

func (r *run) counters(limits []gate.Limit, budget bool) []counter {
	in := r.d.Intent
	tool, identity := in.ToolName(), in.Context().Identity
	if budget && in.ScriptHash() == "" {
		tool = "destructive_budget|" + tool
	}
	counters := make([]counter, len(limits))
	for i, limit := range limits {
		key := tool + "|" + identity
		switch limit.Scope {
		case gate.PerTool:
			key = tool
		case gate.PerIdentity:
			key = identity
		}
		start := r.now.UTC().Truncate(limit.Window.Duration())
		counters[i] = counter{
			Usage{Limit: limit, Key: key, Resets: start.Add(limit.Window.Duration())}, budget,
			statekey.Counter + string(limit.Window) + "|" + string(limit.Scope) + "|" + start.Format(time.RFC3339) + "|" + statekey.Part(key),
		}
	}
	return counters
}

// charge adds one to each counter that has room and that this call has not met
// before, and notes the results in r.counted.
func (r *run) charge(counters []counter) error {
	var fresh []counter
	var keys []string
	for _, c := range counters {
		if _, met := r.counted[c.id()]; !met {
			fresh, keys = append(fresh, c), append(keys, c.storeKey)
		}
	}
	if keys == nil {
		return nil
	}
	counted := map[string]Usage{}
	paid := r.opts.counted != nil && r.talk.rounds == 0 && r.opts.counted()
	err := r.g.opts.Store.Update(r.ctx, keys, func(tx *store.Tx) (err error) {
		for _, c := range fresh {
			if e, ok := tx.Get(c.storeKey); ok {
				if c.Used, err = strconv.Atoi(string(e.Value)); err != nil {
					return fmt.Errorf("a counter in the store is damaged: %w", err)
				}
			}
			if c.Exceeded = !paid && c.Used >= c.Requests; !paid && !c.Exceeded {
				c.Used++
				// The counter outlives its window by another, for replicas whose clocks lag.
				tx.Put(c.storeKey, strconv.AppendInt(nil, int64(c.Used), 10), 2*c.Window.Duration())
			}
			c.Remaining = max(c.Requests-c.Used, 0)
			counted[c.id()] = c.Usage
		}
		return nil
	})
	if err == nil {
		maps.Copy(counted, r.counted)
		r.counted = counted
	}
	return err
}
