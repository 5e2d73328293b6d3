package scenario_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/store"
)

func TestEngine(t *testing.T) {
	eachStore(t, func(t *testing.T, fresh func(*testing.T) func() store.Store) {
		for name, test := range map[string]func(*testing.T, func() store.Store){
			"a run survives restarts":             testRestarts,
			"the log is only appended to":         testAppendOnly,
			"one trigger at once decides once":    testSameTrigger,
			"stale evidence moves no later stage": testStaleEvidence,
			"racing calls lose nothing":           testRacingCalls,
			"ids of any length and content":       testOddIDs,
			"a changed spec is noticed":           testChangedSpec,
		} {
			t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
		}
	})
}

func testRestarts(t *testing.T, open func() store.Store) {
	ctx := t.Context()
	restart := func(answer string) *Engine { return newEngine(Options{Store: open()}, always(value(answer))) }
	e := started(t, Options{Store: open()}, always(value(`false`)), pipeline())
	shape := SchemaRecord{Scope: runKey.Scope(), SchemaKey: SchemaKey{"s", "1"}, Schema: []byte(`{"const":1.0}`), CreatedAt: UnixMillis(-1)}
	check(e.RegisterSchema(ctx, shape))
	ref := gate.ScenarioRef{TenantID: 7, NamespaceID: 2, ScenarioID: "p", SpecHash: canon.Digest(must(pipeline().Hash()))}

	want(t, "red", next(t, e, "a", 1).Decision.Outcome.Kind, OutcomeHold)
	want(t, "the same id when green", next(t, restart(`true`), "a", 2).Decision.Outcome.Kind, OutcomeHold)
	advance := next(t, restart(`true`), "b", 3)
	want(t, "green", advance.Decision.Outcome.ToStage, "ship")
	want(t, "completed early", must(e.Completed(ctx, ref, "r")), false)
	want(t, "late", next(t, restart(`false`), "c", 100).Status, Completed)

	e = restart(`false`)
	again := next(t, e, "b", 101)
	want(t, "an old id on a finished run", asJSON(again.Decision), asJSON(advance.Decision))
	want(t, "its packet", string(again.Packets[0].Payload.Bytes), "hi")
	want(t, "a new id on a finished run", next(t, e, "d", 102).Decision.TriggerID, "c")
	status := must(e.Status(ctx, "p", StatusRequest{RunKey: runKey, RequestedAt: Logical(103)}))
	want(t, "issued", asJSON(status.IssuedPacketIDs), `["notes"]`)
	want(t, "schema", asJSON(must(e.Schema(ctx, runKey.Scope(), shape.SchemaKey))), asJSON(shape))
	want(t, "verified", must(e.Export(ctx, "p", ExportRequest{runKey, Logical(1), true})).Report.Status, ReportPass)

	want(t, "completed", must(e.Completed(ctx, ref, "r")), true)
	want(t, "another run", must(e.Completed(ctx, ref, "other")), false)
	for name, edit := range map[string]func(*gate.ScenarioRef){
		"tenant":    func(r *gate.ScenarioRef) { r.TenantID++ },
		"namespace": func(r *gate.ScenarioRef) { r.NamespaceID++ },
		"scenario":  func(r *gate.ScenarioRef) { r.ScenarioID = "q" },
		"hash":      func(r *gate.ScenarioRef) { r.SpecHash = canon.Sum(nil) },
	} {
		other := ref
		edit(&other)
		want(t, "completed for another "+name, must(e.Completed(ctx, other, "r")), false)
	}

	twin := pipeline()
	twin.ScenarioID = "twin"
	must(e.Define(ctx, twin))
	_, err := e.Next(ctx, "twin", NextRequest{RunKey: runKey, Time: Logical(1)})
	wantErr(t, err, ErrNotFound, "has no run")
}

func testAppendOnly(t *testing.T, open func() store.Store) {
	s := open()
	e := started(t, Options{Store: s}, always(value(`false`)), pipeline())
	next(t, e, "first", 1)
	before := must(s.List(t.Context(), store.Query{}))
	for i := range 20 {
		next(t, e, fmt.Sprint(i), 2)
	}
	for _, old := range before {
		now, _, err := s.Get(t.Context(), old.Key)
		check(err)
		if isHead := strings.HasSuffix(old.Key, "head"); !isHead && !bytes.Equal(now.Value, old.Value) || len(now.Value) > len(old.Value)+16 {
			t.Errorf("%q was rewritten, or grew", old.Key)
		}
	}
}

func testSameTrigger(t *testing.T, open func() store.Store) {
	// Neither engine gets its evidence until both have asked, so both try to commit.
	var asked sync.WaitGroup
	asked.Add(2)
	meet := fake(func(context.Context, string) (Evidence, error) { asked.Done(); asked.Wait(); return value(`true`), nil })
	engines := []*Engine{started(t, Options{Store: open()}, meet, pipeline()), newEngine(Options{Store: open()}, meet)}
	var wg sync.WaitGroup
	for i := range 6 {
		wg.Go(func() { want(t, "decision", next(t, engines[i%2], "t", 100).Decision.DecisionID, "decision-1") })
	}
	wg.Wait()
	run := must(engines[0].Run(t.Context(), "p", runKey))
	want(t, "decisions, packets and calls", [3]int{len(run.Decisions), len(run.Packets), len(run.ToolCalls)}, [3]int{1, 1, 6})
}

func testStaleEvidence(t *testing.T, open func() store.Store) {
	fast := started(t, Options{Store: open()}, always(value(`true`)), pipeline())
	slow := newEngine(Options{Store: open()}, func(context.Context, string) (Evidence, error) {
		next(t, fast, "overtakes", 1)
		return value(`true`), nil
	})
	d := next(t, slow, "overtaken", 2).Decision
	want(t, "the overtaken decision", fmt.Sprint(d.Seq, d.StageID, d.Outcome.Kind), "2shiphold")
}

func testRacingCalls(t *testing.T, open func() store.Store) {
	ctx, red := t.Context(), always(value(`false`))
	engines := []*Engine{started(t, Options{Store: open()}, red, pipeline()), newEngine(Options{Store: open()}, red)}
	var wg sync.WaitGroup
	var accepted atomic.Int64
	for i := range 16 {
		e := engines[i%2]
		wg.Go(func() { next(t, e, fmt.Sprint(i), 1) })
		wg.Go(func() { must(e.Status(ctx, "p", StatusRequest{RunKey: runKey, RequestedAt: Logical(1)})) })
		wg.Go(func() {
			_, err := e.Submit(ctx, "p", SubmitRequest{RunKey: runKey, SubmittedAt: Logical(1), Payload: Payload{Kind: PayloadJSON, Value: fmt.Append(nil, i)}})
			if err == nil {
				accepted.Add(1)
			} else {
				wantErr(t, err, ErrConflict, "other content")
			}
		})
	}
	wg.Wait()
	run := must(engines[0].Run(ctx, "p", runKey))
	want(t, "decisions, submissions and calls", [4]int{len(run.Decisions), len(run.Submissions), int(accepted.Load()), len(run.ToolCalls)}, [4]int{16, 1, 1, 48})
	want(t, "verified", must(engines[1].Export(ctx, "p", ExportRequest{runKey, Logical(1), true})).Report.Status, ReportPass)
}

func testOddIDs(t *testing.T, open func() store.Store) {
	ctx, e := t.Context(), newEngine(Options{Store: open()}, always(value(`false`)))
	long := strings.Repeat("é", 3000)
	ids := []string{"", "a", "a\x00", "a\x00\x00head", "a/", "ab", long}
	for _, id := range ids {
		spec := pipeline()
		spec.ScenarioID, spec.NamespaceID = id, math.MaxUint64
		must(e.Define(ctx, spec))
		key := RunKey{math.MaxUint64 - 1, math.MaxUint64, id}
		must(e.Start(ctx, id, StartRequest{RunKey: key, StartedAt: Logical(math.MaxUint64)}))
		for i, trigger := range []string{long + "1", long + "2"} {
			want(t, "seq", must(e.Next(ctx, id, NextRequest{RunKey: key, TriggerID: trigger, Time: Logical(math.MaxUint64)})).Decision.Seq, uint64(i+1))
		}
		want(t, "errors", asJSON(must(e.Export(ctx, id, ExportRequest{key, Logical(1), true})).Report.Errors), "[]")
	}
	req := ListRequest{Scope: Scope{1, math.MaxUint64}, Limit: new(1)}
	for i, id := range ids {
		page := must(e.Scenarios(ctx, req))
		want(t, "listed", page.Items[0].ScenarioID, id)
		want(t, "the last page", page.NextToken == nil, i == len(ids)-1)
		req.Cursor = page.NextToken
	}
}

func testChangedSpec(t *testing.T, open func() store.Store) {
	s := open()
	started(t, Options{Store: s}, nil, pipeline())
	stored := must(s.List(t.Context(), store.Query{Prefix: "scenario/v1/spec/"}))[0]
	check(s.Update(t.Context(), nil, func(tx *store.Tx) error {
		tx.Put(stored.Key, bytes.Replace(stored.Value, []byte(`"expected":true`), []byte(`"expected":false`), 1), store.Forever)
		return nil
	}))
	_, err := newEngine(Options{Store: s}, always(value(`false`))).Next(t.Context(), "p", NextRequest{RunKey: runKey, Time: Logical(1)})
	if err == nil || !strings.Contains(err.Error(), "does not have the hash") {
		t.Errorf("got %v", err)
	}
}

func TestTimeoutArithmetic(t *testing.T) {
	for _, c := range []struct {
		entered, now Timestamp
		ms           uint64
		want         OutcomeKind
	}{
		{UnixMillis(-5), UnixMillis(4), 10, OutcomeHold},
		{UnixMillis(-5), UnixMillis(5), 10, OutcomeFail},
		{UnixMillis(5), UnixMillis(-100), 10, OutcomeHold},
		{UnixMillis(math.MaxInt64 - 1), UnixMillis(0), 2, ""},
		{Logical(math.MaxUint64), Logical(0), 1, ""},
		{Logical(1), UnixMillis(100), 1, ""},
	} {
		spec, e := pipeline(), newEngine(Options{}, always(value(`false`)))
		spec.Stages[0].Timeout = &Timeout{TimeoutMS: c.ms}
		must(e.Define(t.Context(), spec))
		must(e.Start(t.Context(), "p", StartRequest{RunKey: runKey, StartedAt: c.entered}))
		result, err := e.Trigger(t.Context(), "p", Trigger{RunKey: runKey, Kind: Tick, Time: c.now})
		want(t, asJSON([]any{c.entered, c.now}), result.Decision.Outcome.Kind, c.want)
		want(t, "refused", err != nil, c.want == "")
	}
}

// BenchmarkNext compares a decision in an old run with one in a young run. The
// young run is replaced before it has 20 decisions.
func BenchmarkNext(b *testing.B) {
	for _, age := range []int{10, 10_000} {
		b.Run(fmt.Sprint("after=", age), func(b *testing.B) {
			var e *Engine
			for n := 0; b.Loop(); n++ {
				if n%age == 0 {
					b.StopTimer()
					e = started(b, Options{}, always(value(`false`)), pipeline())
					for i := range age {
						next(b, e, fmt.Sprint("old", i), 1)
					}
					b.StartTimer()
				}
				next(b, e, fmt.Sprint(n), 1)
			}
		})
	}
}
