package ledger

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

const (
	// maxItems bounds the remembered calls of one tool in one session.
	maxItems = 10_000
	// keepItems is longer than keepHistory, so that a session which goes on renews
	// its items once in ten days, and not on each call.
	keepItems = keepHistory + 10*24*time.Hour
	// itemsPerPage is how many items one update renews or deletes.
	itemsPerPage = 200
)

func (h *head) itemPrefix() string { return statekey.Item + h.Epoch + "/" }

// toolPrefix quotes the name, so that none is the start of another.
func (h *head) toolPrefix(tool string) string {
	return h.itemPrefix() + statekey.Part(strconv.Quote(tool)) + "/"
}

func (h *head) itemKey(tool string, number int) string {
	return fmt.Sprintf("%s%012d", h.toolPrefix(tool), number)
}

// asFound keeps a field whatever a tool put in it. An expression finds its faults.
var asFound = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

func putItem(tx *store.Tx, key string, item condition.Item) error {
	value, err := json.Marshal(&item, asFound)
	if err != nil {
		return err
	}
	tx.Put(key, value, keepItems)
	return nil
}

func decodeItem(entry store.Entry) (item condition.Item, err error) {
	if json.Unmarshal(entry.Value, &item, asFound) != nil || item.Status == "" {
		return condition.Item{}, fmt.Errorf("the remembered call %s in the store is damaged", entry.Key)
	}
	return item, nil
}

// An itemList is one tool's items as they stood at one moment.
type itemList struct {
	items   []condition.Item
	numbers []int // of the items, rising
	next    int
	bytes   int // about what it takes in memory, if it was read whole
}

func decodeItems(entries []store.Entry, next int) (itemList, error) {
	list := itemList{items: make([]condition.Item, 0, len(entries)), numbers: make([]int, 0, len(entries)), next: next}
	for _, entry := range entries {
		number, err := strconv.Atoi(entry.Key[strings.LastIndexByte(entry.Key, '/')+1:])
		if err != nil {
			return itemList{}, fmt.Errorf("the key %s in the store is damaged", entry.Key)
		}
		item, err := decodeItem(entry)
		if err != nil {
			return itemList{}, err
		}
		list.add(number, item)
		list.bytes += len(entry.Value) + itemOverhead
	}
	return list, nil
}

func (list *itemList) add(number int, item condition.Item) {
	list.items = append(list.items, item)
	list.numbers = append(list.numbers, number)
	list.next = max(list.next, number+1)
}

// tally returns what the head says for as long as the list is current.
func (list *itemList) tally() tally {
	counted := tally{Next: list.next, Kept: len(list.items)}
	for i := range list.items {
		if list.items[i].Status == condition.Running {
			counted.Running++
		}
	}
	return counted
}

// catchUpWindow is how many new items of a tool, and how many that have ended, a
// commit can take in without the call being judged afresh.
const catchUpWindow = 64

// likelyChanged returns, rising, the numbers of the newest items that were
// running, and of those that come next.
func (list *itemList) likelyChanged() []int {
	var numbers []int
	for i := len(list.items) - 1; i >= 0 && len(numbers) < catchUpWindow; i-- {
		if list.items[i].Status == condition.Running {
			numbers = append(numbers, list.numbers[i])
		}
	}
	slices.Reverse(numbers)
	for i := range catchUpWindow {
		numbers = append(numbers, list.next+i)
	}
	return numbers
}

// caughtUp returns the list with its likely changes read from an update, which
// must have named their keys. The head tells whether those were all.
func (list *itemList) caughtUp(tx *store.Tx, h *head, tool string) (itemList, error) {
	changed := list.likelyChanged()
	numbers := slices.Concat(list.numbers, changed[len(changed)-catchUpWindow:])
	current := itemList{next: min(h.Tools[tool].Next, list.next+catchUpWindow)}
	for i, number := range numbers {
		if _, isChanged := slices.BinarySearch(changed, number); !isChanged {
			current.add(number, list.items[i])
			continue
		}
		entry, found := tx.Get(h.itemKey(tool, number))
		if !found {
			continue
		}
		item, err := decodeItem(entry)
		if err != nil {
			return itemList{}, err
		}
		current.add(number, item)
	}
	if current.tally() != h.Tools[tool] {
		return itemList{}, ErrStale
	}
	return current, nil
}

// renewItems keeps a session's items for keepItems more, give or take renewSlack.
func (l Ledger) renewItems(ctx context.Context, h *head) error {
	return l.changeItems(ctx, h, func(tx *store.Tx, item store.Entry) {
		if item.TTL < keepItems-renewSlack {
			tx.Put(item.Key, item.Value, keepItems)
		}
	})
}

// renewSlack spares the items that another call has just renewed.
const renewSlack = time.Hour

// changeItems calls change on each of a session's items, a page to an update.
func (l Ledger) changeItems(ctx context.Context, h *head, change func(*store.Tx, store.Entry)) error {
	query := store.Query{Prefix: h.itemPrefix(), Limit: itemsPerPage}
	for {
		page, err := l.Store.List(ctx, query)
		if err != nil || len(page) == 0 {
			return err
		}
		keys := make([]string, len(page))
		for i, entry := range page {
			keys[i] = entry.Key
		}
		err = l.Store.Update(ctx, keys, func(tx *store.Tx) error {
			for _, key := range keys {
				if entry, found := tx.Get(key); found {
					change(tx, entry)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		query.After = keys[len(keys)-1]
	}
}
