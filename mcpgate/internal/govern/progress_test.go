package govern_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
	"github.com/toolgate/toolgate/store"
)

// A slowUser notes when it hears of progress, and takes 25 s over a form.
type slowUser struct {
	t     *testing.T
	start time.Time
	last  float64
	heard []time.Duration
}

func (*slowUser) Waiting() {}

func (*slowUser) Elicit(context.Context, json.RawMessage) (json.RawMessage, error) {
	time.Sleep(25 * time.Second)
	return json.RawMessage(`{"action":"decline"}`), nil
}

func (u *slowUser) Progress(_ context.Context, progress float64, _ string) {
	if progress <= u.last {
		u.t.Errorf("progress went from %v to %v", u.last, progress)
	}
	u.last = progress
	u.heard = append(u.heard, time.Since(u.start))
}

func TestProgressComesEveryTenSecondsOfAWait(t *testing.T) {
	for showsForms, want := range map[bool][]time.Duration{false: {0, 10 * time.Second, 20 * time.Second}, true: {10 * time.Second, 20 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			policy, err := gate.ParsePolicy([]byte("default_verdict: require_approval"))
			if err != nil {
				t.Fatal(err)
			}
			state := store.NewMemory(store.Options{})
			defer state.Close()
			guard, err := toolgate.New(policy, toolgate.Options{Store: state, Approver: toolgate.Inbox{Store: state, Wait: 25 * time.Second}})
			if err != nil {
				t.Fatal(err)
			}
			defer guard.Close()
			client := &slowUser{t: t, start: time.Now()}
			g := &govern.Gate{Guard: guard, Log: slog.New(slog.DiscardHandler)}
			reply, err := g.Do(t.Context(), govern.Call{Tool: "pay", CanElicit: showsForms, Client: client}, nil)
			time.Sleep(time.Minute)
			if err != nil || reply.Refusal == "" || !slices.Equal(client.heard, want) {
				t.Errorf("progress came at %v, want %v; the reply is %s (%v)", client.heard, want, reply.Own, err)
			}
		})
	}
}
