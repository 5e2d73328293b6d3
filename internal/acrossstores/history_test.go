package acrossstores

import (
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const historyPolicy = `
default_verdict: block
tools:
  check: {remember: {id: /args/id, passed: /result/passed}, labels: [checked]}
  deploy: {remember: {id: /args/id}}
rules:
  - {name: free, effect: allow, match: {tool_names: [check, idle]}}
  - {name: deploy, effect: allow, match: {tool_names: [deploy]}, require: [{expr: '!started.deploy.exists(d, d.id == args.id)'}]}
  - {name: passed, effect: allow, match: {tool_names: [passed], when: 'succeeded.check.exists(c, c.id == args.id && c.passed)'}}
  - {name: labelled, effect: allow, match: {tool_names: [labelled], labels: [checked]}}
`

const day = 24 * time.Hour

// A fleet is two Guards on one store, with a clock that a test moves.
type fleet struct {
	store  store.Store
	guards [2]*toolgate.Guard
	passed atomic.Int64
}

func onEachStore(t *testing.T, test func(*testing.T, *fleet)) {
	run := func(t *testing.T, url string) {
		f := new(fleet)
		now := func() time.Time { return time.Unix(2e9, f.passed.Load()) }
		var err error
		f.store, err = storeurl.Open(t.Context(), url, store.Options{Timeout: time.Minute, Now: now})
		noError(t, err)
		defer f.store.Close()
		for i := range f.guards {
			f.guards[i] = newRig(t, historyPolicy, toolgate.Options{Store: f.store, Now: now}).Guard
		}
		test(t, f)
	}
	t.Run("memory", func(t *testing.T) { run(t, "memory:") })
	t.Run("SQLite", func(t *testing.T) { run(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db")) })
	t.Run("PostgreSQL", func(t *testing.T) { run(t, pgtest.Start(t).FreshURL(t)) })
}

func callOf(tool string, id int) toolgate.Call {
	return toolgate.Call{Tool: tool, Args: fmt.Appendf(nil, `{"id": %d}`, id)}
}

var inSession = toolgate.WithSession("s")

func passing(context.Context, json.RawMessage) (json.RawMessage, error) {
	return json.RawMessage(`{"passed": true}`), nil
}

func (f *fleet) want(t *testing.T, runs bool, tool string, id int) {
	t.Helper()
	_, err := f.guards[0].Do(t.Context(), callOf(tool, id), passing, inSession)
	denied, refused := toolgate.Refused(err)
	if runs && err != nil || !runs && (!refused || denied.Fault != nil) {
		t.Errorf("%s %d on day %d: %v; should it run? %t", tool, id, time.Duration(f.passed.Load())/day, err, runs)
	}
}

func TestCallsThatDoNotConflictAreNotContended(t *testing.T) {
	onEachStore(t, func(t *testing.T, f *fleet) {
		const ids = 48
		var ran [ids]atomic.Int32
		var wg sync.WaitGroup
		for i := range 2 * ids {
			wg.Go(func() {
				_, err := f.guards[i%2].Do(t.Context(), callOf("deploy", i/2), passing, inSession)
				denied, refused := toolgate.Refused(err)
				if err == nil {
					ran[i/2].Add(1)
				} else if !refused || !denied.Outcome.Has(gate.ReasonRequirementNotMet) {
					t.Errorf("call %d: %v", i, err)
				}
			})
		}
		wg.Wait()
		for id := range ran {
			if n := ran[id].Load(); n != 1 {
				t.Errorf("%d was deployed %d times", id, n)
			}
		}
	})
}

func TestAnotherGuardEndsARememberedCall(t *testing.T) {
	onEachStore(t, func(t *testing.T, f *fleet) {
		permit, err := f.guards[0].Begin(t.Context(), callOf("check", 1), inSession)
		noError(t, err)
		id, err := permit.Detach(t.Context())
		noError(t, err)
		f.want(t, true, "labelled", 0)
		f.want(t, false, "passed", 1)

		resumed, err := f.guards[1].Resume(t.Context(), id)
		noError(t, err)
		_, err = resumed.End(t.Context(), json.RawMessage(`{"passed": true}`), nil)
		noError(t, err)
		f.want(t, true, "passed", 1)
	})
}

func TestASessionLastsThirtyDaysAfterAnyCall(t *testing.T) {
	onEachStore(t, func(t *testing.T, f *fleet) {
		f.want(t, true, "check", 1)
		for _, tool := range []string{"idle", "forbidden", "idle", "idle"} {
			f.passed.Add(int64(29 * day))
			f.want(t, tool == "idle", tool, 0)
		}
		f.want(t, true, "passed", 1)
		f.want(t, true, "labelled", 0)

		f.passed.Add(int64(30*day + time.Second))
		f.want(t, false, "labelled", 0)
		f.want(t, true, "check", 2)
		f.want(t, false, "passed", 1)
	})
}

func TestAClearedSessionKeepsNothing(t *testing.T) {
	onEachStore(t, func(t *testing.T, f *fleet) {
		f.want(t, true, "deploy", 1)
		running, err := f.guards[1].Begin(t.Context(), callOf("check", 1), inSession)
		noError(t, err)
		state := ledger.Ledger{Store: f.store}
		memory, err := state.WholeMemory(t.Context(), "session/s")
		noError(t, err)
		if len(memory.Labels) != 1 || len(memory.Calls["deploy"]) != 1 || len(memory.Calls["check"]) != 1 {
			t.Errorf("the session holds %+v", memory)
		}

		found, err := state.Clear(t.Context(), "session/s")
		noError(t, err)
		_, err = running.End(t.Context(), json.RawMessage(`{"passed": true}`), nil)
		noError(t, err)
		left, err := f.store.List(t.Context(), store.Query{Prefix: statekey.Item})
		if !found || err != nil || len(left) > 0 {
			t.Errorf("found %t, and left %d items: %v", found, len(left), err)
		}
		f.want(t, false, "labelled", 0)
		f.want(t, false, "passed", 1)
		f.want(t, true, "deploy", 1)
	})
}
