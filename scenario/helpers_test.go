package scenario_test

import (
	"context"
	"encoding/json"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// A fake is the provider "fake", whose one check "get" suits every comparator.
type fake func(ctx context.Context, params string) (Evidence, error)

func (fake) Contract() Contract {
	return Contract{ProviderID: "fake", Transport: TransportBuiltin, ConfigSchema: []byte(`{}`), Checks: []Check{{
		CheckID: "get", Determinism: External, ParamsSchema: []byte(`{"type":"string"}`),
		ResultSchema: []byte(`{"x-decision-gate":{"dynamic_type":true}}`), AllowedComparators: Comparators(),
	}}}
}

func (f fake) Query(ctx context.Context, q Query, _ QueryContext) (Evidence, error) {
	return f(ctx, strings.Trim(string(q.Params), `"`))
}

func value(text string) Evidence { return Evidence{Value: JSONValue([]byte(text))} }

func always(e Evidence) fake {
	return func(context.Context, string) (Evidence, error) { return e, nil }
}

// pipeline is a scenario "p": its stage "test" waits for fake to say true and
// leads to "ship", which has a packet and waits for logical time 100.
func pipeline() Spec {
	return Spec{
		ScenarioID: "p", NamespaceID: 2,
		Conditions: []Condition{
			{ConditionID: "ok", Query: Query{ProviderID: "fake", CheckID: "get", Params: []byte(`"ok"`)}, Comparator: Equals, Expected: []byte(`true`)},
			{ConditionID: "late", Query: Query{ProviderID: "time", CheckID: "now"}, Comparator: GreaterThanOrEqual, Expected: []byte(`100`)},
		},
		Stages: []Stage{
			{StageID: "test", Gates: []Gate{{GateID: "green", Requirement: Holds("ok")}}, AdvanceTo: Route{Kind: RouteLinear}, OnTimeout: TimeoutFail},
			{
				StageID: "ship", Gates: []Gate{{GateID: "window", Requirement: Holds("late")}}, AdvanceTo: Route{Kind: RouteTerminal}, OnTimeout: TimeoutFail,
				EntryPackets: []PacketSpec{{PacketID: "notes", VisibilityLabels: []string{"internal"}, Payload: Payload{Kind: PayloadBytes, Bytes: Bytes("hi")}}},
			},
		},
	}
}

var runKey = RunKey{TenantID: 7, NamespaceID: 2, RunID: "r"}

func newEngine(opts Options, f fake) *Engine {
	opts.Providers = []Provider{f, provider.Time{}}
	return must(New(opts))
}

// started returns an engine in which runKey is a run of spec.
func started(t testing.TB, opts Options, f fake, spec Spec) *Engine {
	t.Helper()
	e := newEngine(opts, f)
	must(e.Define(t.Context(), spec))
	must(e.Start(t.Context(), spec.ScenarioID, StartRequest{RunKey: runKey, StartedAt: Logical(0), DispatchTargets: []Target{{Kind: TargetAgent, AgentID: "a"}}}))
	return e
}

func next(t testing.TB, e *Engine, id string, at uint64) Result {
	t.Helper()
	result, err := e.Next(t.Context(), "p", NextRequest{RunKey: runKey, TriggerID: id, Time: Logical(at)})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func wantErr(t testing.TB, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %v with %q", err, kind, text)
	}
}

func asJSON(v any) string { return string(must(json.Marshal(v))) }

// eachStore calls run with a way to make a new database, which in turn is a way
// to open one more connection to it.
func eachStore(t *testing.T, run func(t *testing.T, fresh func(*testing.T) func() store.Store)) {
	byURL := func(t *testing.T, url string) func() store.Store {
		return func() store.Store {
			s := must(storeurl.Open(t.Context(), url, store.Options{Timeout: time.Minute}))
			t.Cleanup(func() { s.Close() })
			return s
		}
	}
	t.Run("memory", func(t *testing.T) {
		run(t, func(*testing.T) func() store.Store {
			s := store.NewMemory(store.Options{})
			return func() store.Store { return s }
		})
	})
	t.Run("sqlite", func(t *testing.T) {
		run(t, func(t *testing.T) func() store.Store {
			return byURL(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db"))
		})
	})
	t.Run("postgres", func(t *testing.T) {
		cluster := pgtest.Start(t)
		run(t, func(t *testing.T) func() store.Store { return byURL(t, cluster.FreshURL(t)) })
	})
}
