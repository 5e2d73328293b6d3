package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

// touchEvery is how often a call that adds nothing tells the store that its session goes on.
const touchEvery = time.Minute

// errBehind means that items have changed which the update did not name.
var errBehind = errors.New("the remembered calls have changed")

// A renewalDue error means that a session would outlive its items.
type renewalDue struct {
	head head
	now  time.Time
}

func (*renewalDue) Error() string { return "the remembered calls must be renewed" }

// A fullError is [ErrHistoryFull] for the items of one tool.
type fullError struct{ tool string }

func (e fullError) Unwrap() error { return ErrHistoryFull }

func (e fullError) Error() string {
	return fmt.Sprintf("the session remembers %d calls of %s, which is the limit; start a new session", maxItems, e.tool)
}

// A MemoryClaim is the part of a claim that concerns labels and remembered calls.
type MemoryClaim struct {
	// Read is what the call was judged on.
	Read *Memory
	// Add is set if the call is admitted. Any other call only keeps its session alive.
	Add *condition.Additions
	// At is the time that new items get.
	At time.Time
	// Holds reports whether the judgement is the same on other labels and calls. It
	// runs inside the update, so that calls which do not conflict need not start again.
	Holds func(labels []string, calls map[string][]condition.Item) bool

	catchesUp    bool      // the update names the items that have likely changed
	renewedUntil time.Time // set once the items have been renewed
}

// adds reports whether the call leaves anything in its session.
func (c *MemoryClaim) adds() bool {
	return c.Add != nil && len(c.Add.Labels)+len(c.Add.Calls) > 0
}

// needsUpdate reports whether the claim is worth an update of its own. Labels are
// one entry, and so were read as they stood at one moment; items were not.
func (c *MemoryClaim) needsUpdate(readMore bool) bool {
	if c == nil {
		return false
	}
	mustCheck := c.Add != nil && (readMore || len(c.Read.lists) > 0)
	return mustCheck || c.adds() || c.Read.head.isDue()
}

func (h *head) isDue() bool { return h.Epoch != "" && h.ttl < keepHistory-touchEvery }

func (c *MemoryClaim) keys() []string {
	keys := []string{c.Read.session.headKey()}
	if c.Add != nil && c.Read.head.Epoch != "" {
		// An update that writes only what it has named is one round trip shorter.
		for _, call := range c.Add.Calls {
			keys = append(keys, c.Read.head.itemKey(call.Tool, c.Read.head.Tools[call.Tool].Next))
		}
	}
	if !c.catchesUp {
		return keys
	}
	for tool, list := range c.Read.lists {
		for _, number := range list.likelyChanged() {
			keys = append(keys, c.Read.head.itemKey(tool, number))
		}
	}
	return keys
}

// mend readies a claim to be tried again after an update that took nothing, or
// returns the error that stands.
func (c *MemoryClaim) mend(ctx context.Context, l Ledger, err error) error {
	if c == nil {
		return err
	}
	if errors.Is(err, errBehind) {
		c.catchesUp = true
		return nil
	}
	due, isDue := errors.AsType[*renewalDue](err)
	if !isDue || !c.renewedUntil.IsZero() {
		return err
	}
	c.renewedUntil = due.now.Add(keepItems - renewSlack)
	return l.renewItems(ctx, &due.head)
}

// check returns the session's head, if the call's judgement still stands.
func (c *MemoryClaim) check(tx *store.Tx) (head, error) {
	h, err := decodeHead(tx.Get(c.Read.session.headKey()))
	if err != nil || c.Add == nil {
		return h, err
	}
	labels := c.Read.labelsIn(&h)
	changed := !slices.Equal(labels, c.Read.Labels)
	calls := maps.Clone(c.Read.Calls)
	for tool, list := range c.Read.lists {
		if h.Epoch != c.Read.head.Epoch {
			return head{}, ErrStale
		}
		if list.tally() == h.Tools[tool] {
			continue
		}
		if !c.catchesUp {
			return head{}, errBehind
		}
		current, err := list.caughtUp(tx, &h, tool)
		if err != nil {
			return head{}, err
		}
		calls[tool] = c.Read.itemsIn(current, tool)
		changed = true
	}
	if changed && !c.Holds(labels, calls) {
		return head{}, ErrStale
	}
	return h, nil
}

// take adds the call to its session if it runs, and keeps the session alive either way.
func (c *MemoryClaim) take(tx *store.Tx, h head, runs bool) (*Remembered, error) {
	adds := runs && c.adds()
	if !adds && !h.isDue() {
		return nil, nil
	}
	h.start(tx.Now())
	if c.renewedUntil.After(h.ItemsUntil) {
		h.ItemsUntil = c.renewedUntil
	}
	if h.ItemsUntil.Before(tx.Now().Add(keepHistory)) {
		return nil, &renewalDue{head: h, now: tx.Now()}
	}
	if !adds {
		return nil, h.save(tx, c.Read.session, keepHistory)
	}
	if own := c.Read.ownIn(&h); own != nil {
		continued := *own
		continued.Continued = true
		return &continued, h.save(tx, c.Read.session, keepHistory)
	}

	taken := &Remembered{Session: c.Read.session, Epoch: h.Epoch, Labels: c.Add.Labels}
	for _, label := range c.Add.Labels {
		h.Labels[label]++
	}
	for _, call := range c.Add.Calls {
		counted := h.Tools[call.Tool]
		if counted.Kept >= maxItems {
			return nil, fullError{call.Tool}
		}
		key := h.itemKey(call.Tool, counted.Next)
		if err := putItem(tx, key, condition.Item{At: c.At.UTC(), Status: condition.Running, Fields: call.Fields}); err != nil {
			return nil, err
		}
		h.Tools[call.Tool] = tally{Next: counted.Next + 1, Kept: counted.Kept + 1, Running: counted.Running + 1}
		taken.Items = append(taken.Items, OpenItem{Key: key, Tool: call.Tool, FromResult: call.FromResult})
	}
	return taken, h.save(tx, c.Read.session, keepHistory)
}

// Remembered is what a call has added to its session.
type Remembered struct {
	// Session and Epoch say where.
	Session Session `json:"session"`
	Epoch   string  `json:"epoch"`
	// Labels are those that the call gave.
	Labels []string `json:"labels,omitempty"`
	// Items are those that still run.
	Items []OpenItem `json:"items,omitempty"`
	// Continued says that an earlier arrival added them, so they stay even if this one never starts.
	Continued bool `json:"continued,omitzero"`
}

// An OpenItem is a remembered call that awaits its ending.
type OpenItem struct {
	// Key is the item's in the store, and Tool its key under tools.
	Key  string `json:"key"`
	Tool string `json:"tool"`
	// FromResult says which fields the result gives.
	FromResult condition.Pointers `json:"from_result,omitempty"`

	found map[string]json.RawMessage
}

// WithFields returns the receipt with the fields that a call's result gives.
func (r Receipt) WithFields(find func(condition.Pointers) map[string]json.RawMessage) Receipt {
	if r.Remembered == nil {
		return r
	}
	remembered := *r.Remembered
	remembered.Items = slices.Clone(remembered.Items)
	for i, item := range remembered.Items {
		if len(item.FromResult) > 0 {
			remembered.Items[i].found = find(item.FromResult)
		}
	}
	r.Remembered = &remembered
	return r
}

// keys returns those that an ending changes.
func (r *Remembered) keys(ending session.Ending) []string {
	if r == nil || r.Continued && ending == session.Skipped {
		return nil
	}
	hasEnded := ending == session.Succeeded || ending == session.Failed
	if ending != session.Skipped && (!hasEnded || len(r.Items) == 0) {
		return nil
	}
	keys := []string{r.Session.headKey()}
	for _, item := range r.Items {
		keys = append(keys, item.Key)
	}
	return keys
}

// settle gives the items their status. A call that never started leaves nothing behind.
func (r *Remembered) settle(tx *store.Tx, ending session.Ending) error {
	if r.keys(ending) == nil {
		return nil
	}
	h, err := decodeHead(tx.Get(r.Session.headKey()))
	if err != nil || h.Epoch != r.Epoch {
		return err // the session has been cleared since, or has expired
	}
	if ending == session.Skipped {
		for _, label := range r.Labels {
			if h.Labels[label] > 1 {
				h.Labels[label]--
			} else {
				delete(h.Labels, label)
			}
		}
	}
	for _, open := range r.Items {
		if err := open.settle(tx, &h, ending); err != nil {
			return err
		}
	}
	return h.save(tx, r.Session, h.ttl)
}

func (open OpenItem) settle(tx *store.Tx, h *head, ending session.Ending) error {
	entry, found := tx.Get(open.Key)
	if !found {
		return nil
	}
	item, err := decodeItem(entry)
	if err != nil || item.Status != condition.Running {
		return err
	}
	counted := h.Tools[open.Tool]
	counted.Running--
	if ending == session.Skipped {
		counted.Kept--
	}
	h.Tools[open.Tool] = counted

	switch ending {
	case session.Skipped:
		tx.Delete(open.Key)
		return nil
	case session.Succeeded:
		item.Status = condition.OK
		if item.Fields == nil {
			item.Fields = map[string]json.RawMessage{}
		}
		maps.Copy(item.Fields, open.found)
	default:
		item.Status = condition.Failed
	}
	return putItem(tx, open.Key, item)
}
