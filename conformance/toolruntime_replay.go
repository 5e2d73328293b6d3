package conformance

import (
	"context"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/toolrun"
)

func replayCases() []toolCase {
	return []toolCase{
		{name: "the same key again", run: sameKey},
		{name: "deliveries at once", run: func(t *trial) {
			shared := store.NewMemory(store.Options{})
			sharing := func(s *setup) { s.Store = shared }
			replicas := []*rig{t.rig(sharing), t.rig(sharing)}
			t.together(20, func(i int) { replicas[i%2].call(sleeping(30*time.Millisecond), keyed("k")).gives("awake") })
			t.same("calls of the backend", replicas[0].dispatched.Load()+replicas[1].dispatched.Load(), 1)
		}},
		{name: "the scope of a key", run: keyScope},
		{name: "failures", run: replayedFailures},
		{name: "a duplicate that gives up", run: canceledDuplicate},
		{name: "the key on the wire", on: forms(FormHTTP, FormExternal), run: func(t *trial) {
			r := t.rig()
			r.call(flaky(), keyed("k"), tries(3))
			var keys []string
			for _, request := range r.server.requests("/tool") {
				keys = append(keys, request.header.Get("Idempotency-Key"))
			}
			t.same("the Idempotency-Key headers", keys, []string{"k", "k", "k"})
		}},
		{name: "failures repeat, in any order", run: repeatedFailures},
		{name: "runtimes share nothing", run: func(t *trial) {
			values := []string{"first", "second"}
			rigs := []*rig{t.rig(holding("value", values[0]), func(s *setup) { s.also("", "extra") }), t.rig(holding("value", values[1]))}
			t.together(2, func(i int) { rigs[i].presents(bearer+values[i], secret("key"), keyed("k")) })
			rigs[1].call("hello", named("extra")).is(unsupported)
		}},
		{name: "a fresh memory for each call", on: forms(FormContainer, FormWasm), run: func(t *trial) {
			r := t.rig()
			r.call(order(toolprobe.Count)).gives("1")
			r.call(order(toolprobe.Count)).gives("1")
		}},
	}
}

func sameKey(t *trial) {
	r := t.rig()
	r.script(flaky(), "first", "second")
	first := r.call("hello", keyed("k"), tries(2)).gives("first")
	again := r.call("hello", keyed("k"), named("WEB_SEARCH")).gives("first").onAttempt(2)
	t.same("replayed", []bool{first.Replayed, again.Replayed, r.lifecycle(again, 0)[1].Replayed}, []bool{false, true, true})

	r.call("other input", keyed("k")).is(invalidInput, "field", "idempotency_key")
	r.call("hello", keyed("k"), func(q *toolrun.Request) { q.Agent = "other" }).is(invalidInput, "field", "idempotency_key")
	if err := r.guard.SetPolicy(must(gate.ParsePolicy([]byte(blockAll)))); err != nil {
		panic(err)
	}
	r.call("hello", keyed("k")).is(denied)
	r.ran(2)
}

func keyScope(t *trial) {
	r := t.rig(func(s *setup) {
		s.also("a", "web_search")
		s.also("", "other")
	})
	sameID := func(q *toolrun.Request) { q.RequestID = "recurring" }
	for _, changes := range [][]change{{keyed("k")}, {keyed("k"), within("a")}, {keyed("k"), named("other")}, {sameID}, {sameID}} {
		r.call("hello", changes...).gives("hello")
	}
	r.ran(5)
}

func replayedFailures(t *trial) {
	r := t.rig()
	r.call("hello", keyed("k"), secret("absent")).is(noSecret)
	r.script(flaky(), refusing(), "too late")
	r.call("hello", keyed("k")).is(failedForNow)
	first, again := r.call("hello", keyed("k")).is(denied), r.call("hello", keyed("k")).is(denied)
	t.same("the replayed error", again.Err(), first.Err())
	r.ran(2)
}

func canceledDuplicate(t *trial) {
	r := t.rig()
	release := r.hold()
	t.together(2, func(i int) {
		if i == 0 {
			r.call("hello", keyed("k")).gives("hello")
			return
		}
		defer release()
		r.awaitDispatch()
		ctx, cancel := context.WithCancel(t.ctx)
		defer time.AfterFunc(20*time.Millisecond, cancel).Stop()
		r.callIn(ctx, "hello", keyed("k")).is(canceled).promptly()
	})
	r.ran(1)
}

func repeatedFailures(t *trial) {
	r := t.rig()
	calls := []func() answer{
		func() answer { return r.call("hello", version("v2")) },
		func() answer { return r.call("hello", named("other")) },
		func() answer { return r.call("hello", secret("absent")) },
		func() answer { return r.call(broken()) },
		func() answer { return r.call(refusing()) },
		func() answer { return r.call(order(toolprobe.Crash)) },
	}
	rounds := 20
	if t.b.Form == FormContainer {
		rounds = 2 // each call costs a container
	}
	first := make([]string, len(calls))
	for round := range rounds {
		each := slices.All(calls)
		if round%2 == 1 {
			each = slices.Backward(calls)
		}
		for i, call := range each {
			a := call()
			if a.Error == nil {
				panic(a.about + " did not fail")
			}
			if seen := a.class() + asJSON(a.Error.Details); round == 0 {
				first[i] = seen
			} else {
				t.same(a.about+", repeated", seen, first[i])
			}
		}
	}
}
