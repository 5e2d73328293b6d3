package ledger

import (
	"maps"
	"slices"

	"github.com/toolgate/toolgate/internal/condition"
)

// An MCP call comes again with the answer to its server's question. It is still one
// call, so it does not see what its first arrival left, and ends those same items.

// Continue makes the memory that of a call which has already left something in its
// session. It comes before [Ledger.ReadCalls], and earlier may be nil.
func (m *Memory) Continue(earlier *Remembered) {
	if earlier == nil || earlier.Session != m.session {
		return
	}
	m.earlier = earlier
	m.Labels = m.labelsIn(&m.head)
}

// ownIn returns what the call has left in a session, unless that was cleared since.
func (m *Memory) ownIn(h *head) *Remembered {
	if m.earlier == nil || m.earlier.Epoch != h.Epoch {
		return nil
	}
	return m.earlier
}

// labelsIn returns, sorted, the labels that other calls have given.
func (m *Memory) labelsIn(h *head) []string {
	labels := slices.Sorted(maps.Keys(h.Labels))
	own := m.ownIn(h)
	if own == nil {
		return labels
	}
	return slices.DeleteFunc(labels, func(label string) bool {
		return h.Labels[label] == 1 && slices.Contains(own.Labels, label)
	})
}

// itemsIn returns the items of other calls.
func (m *Memory) itemsIn(list itemList, tool string) []condition.Item {
	own := m.ownIn(&m.head)
	if own == nil {
		return list.items
	}
	var others []condition.Item
	for i, item := range list.items {
		key := m.head.itemKey(tool, list.numbers[i])
		if !slices.ContainsFunc(own.Items, func(open OpenItem) bool { return open.Key == key }) {
			others = append(others, item)
		}
	}
	return others
}
