package ledger

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// A session's labels and remembered calls are stored as one small head, and one
// entry for each call. So a call pays only for the items that it reads.

// A head is what every call of a session reads.
type head struct {
	// Epoch is part of each item's key, so that a session which was cleared, or has
	// expired, starts with none.
	Epoch string `json:"epoch"`
	// Labels counts the calls that gave each label, so that one can be withdrawn.
	Labels map[string]int `json:"labels,omitempty"`
	// Tools counts the items of each tool.
	Tools map[string]tally `json:"tools,omitempty"`
	// ItemsUntil is a time before which no item expires.
	ItemsUntil time.Time `json:"items_until"`

	ttl time.Duration
}

// A tally counts one tool's items. It changes whenever one of them does, and
// never comes back to an earlier value with other items.
type tally struct {
	// Next is the number of the next item.
	Next    int `json:"next"`
	Kept    int `json:"kept"`
	Running int `json:"running"`
}

func (s Session) headKey() string { return statekey.Memory + string(s) }

// decodeHead returns a head with no epoch for a session that has none.
func decodeHead(entry store.Entry, found bool) (head, error) {
	h := head{ttl: entry.TTL}
	if found && (json.Unmarshal(entry.Value, &h) != nil || h.Epoch == "") {
		return head{}, fmt.Errorf("the history %s in the store is damaged", entry.Key)
	}
	return h, nil
}

// start readies a head to be added to.
func (h *head) start(now time.Time) {
	if h.Epoch == "" {
		h.Epoch = rand.Text()
	}
	if h.Labels == nil {
		h.Labels = map[string]int{}
	}
	if len(h.Tools) == 0 {
		h.Tools = map[string]tally{}
		h.ItemsUntil = now.Add(keepItems)
	}
}

func (h *head) save(tx *store.Tx, s Session, ttl time.Duration) error {
	value, err := json.Marshal(h)
	if err != nil {
		return err
	}
	tx.Put(s.headKey(), value, ttl)
	return nil
}

// A Memory is what a call has read of its session's labels and remembered calls.
type Memory struct {
	// Labels are sorted.
	Labels []string
	// Calls holds the tools that [Ledger.ReadCalls] was asked for.
	Calls map[string][]condition.Item

	session Session
	head    head
	lists   map[string]itemList
	earlier *Remembered // see [Memory.Continue]
}

// Memory reads a session's labels, and none of its calls.
func (l Ledger) Memory(ctx context.Context, s Session) (*Memory, error) {
	entry, found, err := l.Store.Get(ctx, s.headKey())
	if err != nil {
		return nil, err
	}
	h, err := decodeHead(entry, found)
	if err != nil {
		return nil, err
	}
	m := &Memory{session: s, head: h}
	m.Labels = m.labelsIn(&h)
	return m, nil
}

// ReadCalls adds one tool's calls to a memory.
func (l Ledger) ReadCalls(ctx context.Context, m *Memory, tool string) error {
	list, err := l.readList(ctx, m, tool)
	if err != nil {
		return err
	}
	if m.lists == nil {
		m.lists = map[string]itemList{}
		m.Calls = map[string][]condition.Item{}
	}
	m.lists[tool] = list
	m.Calls[tool] = m.itemsIn(list, tool)
	return nil
}

func (l Ledger) readList(ctx context.Context, m *Memory, tool string) (itemList, error) {
	counted := m.head.Tools[tool]
	if counted.Kept == 0 {
		return itemList{next: counted.Next}, nil
	}
	list, unchanged := l.Recent.current(&m.head, tool)
	if unchanged {
		return list, nil
	}
	entries, err := l.Store.List(ctx, store.Query{Prefix: m.head.toolPrefix(tool)})
	if err != nil {
		return itemList{}, err
	}
	list, err = decodeItems(entries, counted.Next)
	if err != nil {
		return itemList{}, err
	}
	// Only a running call's item is ever taken out.
	if len(list.items) < counted.Kept-counted.Running {
		return itemList{}, fmt.Errorf("the history %s in the store lacks calls of %s", m.session.headKey(), tool)
	}
	// With another tally, the items changed between the two reads.
	if list.tally() == counted {
		l.Recent.keep(&m.head, tool, list)
	}
	return list, nil
}

// WholeMemory reads a session's labels and all its remembered calls.
func (l Ledger) WholeMemory(ctx context.Context, s Session) (*Memory, error) {
	m, err := l.Memory(ctx, s)
	if err != nil {
		return nil, err
	}
	for tool := range m.head.Tools {
		if err := l.ReadCalls(ctx, m, tool); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Clear makes a session forget its labels, its remembered calls and its earlier
// tools, all at once, and reports whether it had any. Budgets and limits stay.
func (l Ledger) Clear(ctx context.Context, s Session) (found bool, err error) {
	var cleared head
	keys := append(s.keys(), s.headKey())
	err = l.Store.Update(ctx, keys, func(tx *store.Tx) error {
		cleared, _ = decodeHead(tx.Get(s.headKey())) // a damaged head goes too, and its items expire
		for _, key := range keys {
			_, present := tx.Get(key)
			found = found || present
			tx.Delete(key)
		}
		return nil
	})
	if err != nil || cleared.Epoch == "" {
		return found, err
	}
	return found, l.changeItems(ctx, &cleared, func(tx *store.Tx, item store.Entry) { tx.Delete(item.Key) })
}
