package ledger_test

import (
	"context"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

type listCounter struct {
	store.Store
	lists int
}

func (s *listCounter) List(ctx context.Context, q store.Query) ([]store.Entry, error) {
	s.lists++
	return s.Store.List(ctx, q)
}

func TestCallsAreReadAgainOnlyWhenAReplicaHasChangedThem(t *testing.T) {
	ctx := t.Context()
	const chat = ledger.Session("session/s")
	other := ledger.Ledger{Store: store.NewMemory(store.Options{})}
	counter := &listCounter{Store: other.Store}
	ours := ledger.Ledger{Store: counter, Recent: new(ledger.Recent)}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	start := func(tool string) ledger.Receipt {
		memory, err := other.Memory(ctx, chat)
		check(err)
		add := &condition.Additions{Calls: []condition.NewCall{{Tool: tool}}}
		receipt, _, err := other.Commit(ctx, ledger.Claim{Memory: &ledger.MemoryClaim{Read: memory, Add: add}})
		check(err)
		return receipt
	}
	expect := func(lists int, want ...condition.Status) {
		t.Helper()
		counter.lists = 0
		memory, err := ours.Memory(ctx, chat)
		check(err)
		check(ours.ReadCalls(ctx, memory, "look"))
		var got []condition.Status
		for _, item := range memory.Calls["look"] {
			got = append(got, item.Status)
		}
		if !slices.Equal(got, want) || counter.lists != lists {
			t.Errorf("read %v with %d listings, want %v with %d", got, counter.lists, want, lists)
		}
	}

	first := start("look")
	expect(1, condition.Running)
	start("note")
	expect(0, condition.Running)
	check(other.End(ctx, first, session.Succeeded))
	expect(1, condition.OK)
	second := start("look")
	expect(1, condition.OK, condition.Running)
	check(other.End(ctx, second, session.Skipped))
	expect(1, condition.OK)
	expect(0, condition.OK)

	_, err := other.Clear(ctx, chat)
	check(err)
	check(other.End(ctx, start("look"), session.Failed))
	expect(1, condition.Failed)
}
