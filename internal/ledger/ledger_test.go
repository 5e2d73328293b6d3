package ledger_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"

	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const firstReleaseKey = "guard/v1/history/session/s"

func put(t *testing.T, s store.Store, key, value string) {
	t.Helper()
	err := s.Update(t.Context(), []string{key}, func(tx *store.Tx) error {
		tx.Put(key, []byte(value), store.Forever)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheFirstReleasesHistoryIsReadAndKeptCurrent(t *testing.T) {
	l := ledger.Ledger{Store: store.NewMemory(store.Options{})}
	put(t, l.Store, firstReleaseKey, `["old"]`)
	receipt, _, err := l.Commit(t.Context(), ledger.Claim{Session: "session/s", Tools: []string{"new"}})
	if err != nil {
		t.Fatal(err)
	}
	history, err := l.History(t.Context(), "session/s")
	if err != nil || !slices.Equal(history.Succeeded, []string{"old"}) || !slices.Equal(history.Unsettled, []string{"new"}) {
		t.Errorf("%+v, %v", history, err)
	}
	if err := l.End(t.Context(), receipt, session.Succeeded); err != nil {
		t.Fatal(err)
	}
	if entry, _, _ := l.Store.Get(t.Context(), firstReleaseKey); string(entry.Value) != `["new","old"]` {
		t.Errorf("the first release would read %s", entry.Value)
	}
}

func TestADamagedHistoryIsAnError(t *testing.T) {
	for _, key := range []string{firstReleaseKey, "guard/v2/session/session/s"} {
		l := ledger.Ledger{Store: store.NewMemory(store.Options{})}
		put(t, l.Store, key, `7`)
		_, readErr := l.History(t.Context(), "session/s")
		_, _, commitErr := l.Commit(t.Context(), ledger.Claim{Session: "session/s", Tools: []string{"t"}})
		if readErr == nil || commitErr == nil {
			t.Errorf("%s: %v; %v", key, readErr, commitErr)
		}
	}
}

func TestAFullHistoryTakesNoNewTool(t *testing.T) {
	l := ledger.Ledger{Store: store.NewMemory(store.Options{})}
	var tools []string
	for i := range 10_000 {
		tools = append(tools, strconv.Itoa(i))
	}
	_, _, filling := l.Commit(t.Context(), ledger.Claim{Session: "s", Tools: tools})
	_, _, known := l.Commit(t.Context(), ledger.Claim{Session: "s", Tools: []string{"7"}})
	_, _, oneMore := l.Commit(t.Context(), ledger.Claim{Session: "s", Tools: []string{"more"}})
	if filling != nil || known != nil || !errors.Is(oneMore, ledger.ErrHistoryFull) {
		t.Errorf("%v; %v; %v", filling, known, oneMore)
	}
}

func TestACommitThatIsUnderWayOutlivesItsContext(t *testing.T) {
	s := store.NewMemory(store.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	write := func(tx *store.Tx) error {
		tx.Put("k", nil, store.Forever)
		cancel()
		return nil
	}
	underWay := ledger.Update(ctx, s, []string{"k"}, write)
	late := ledger.Update(ctx, s, []string{"k"}, write)
	if _, found, _ := s.Get(t.Context(), "k"); underWay != nil || !found || !errors.Is(late, context.Canceled) {
		t.Errorf("%v, found %t; then %v", underWay, found, late)
	}
}
