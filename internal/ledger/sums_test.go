package ledger_test

import (
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/store"
)

func TestASessionsSumsAreShownAndCleared(t *testing.T) {
	l := ledger.Ledger{Store: store.NewMemory(store.Options{})}
	now := time.Date(2026, 1, 1, 9, 0, 0, 0, time.UTC)
	for _, name := range []string{"a", "a/b"} {
		spends := []gate.Spend{
			{Budget: "own", Per: []string{"session"}, For: []string{name}, Window: gate.PeriodHour, Max: "5", Amount: "1.25"},
			{Budget: "all", Max: "5", Amount: "1"},
		}
		if _, _, err := l.Commit(t.Context(), ledger.Claim{Charges: ledger.Charges(spends, ledger.Session("session/"+name), now)}); err != nil {
			t.Fatal(err)
		}
	}

	own, err := l.SessionSums(t.Context(), "session/a", now)
	if err != nil || len(own) != 1 || own[0].Left() != "3.75" || !own[0].Resets.Equal(now.Add(time.Hour)) {
		t.Errorf("the session has %+v, %v", own, err)
	}
	if cleared, err := l.ClearSessionSums(t.Context(), "session/a"); cleared != 1 || err != nil {
		t.Errorf("cleared %d, %v", cleared, err)
	}
	all, err := l.Sums(t.Context(), now)
	if err != nil || len(all) != 2 || all[0].Spent != "2" || all[1].For[0] != "a/b" {
		t.Errorf("there remain %+v, %v", all, err)
	}
	if later, err := l.Sums(t.Context(), now.Add(time.Hour)); err != nil || len(later) != 1 {
		t.Errorf("after the window there remain %+v, %v", later, err)
	}
}
