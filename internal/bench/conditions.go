package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const threeRequirements = `effect: allow, require: [
  {expr: 'args.path.startsWith(facts.home)'},
  {expr: 'size(args.content) <= facts.quota'},
  {expr: 'facts.plan in ["team", "business"] && !has(args.mode)'}]`

// The write reads the session's labels and its ten lookups, and is remembered itself.
const (
	limitOnly = `
default_verdict: block
rules:
  - {name: write, effect: allow, match: {tool_names: [write]}, rate_limit: {requests: 1000000000}}
`
	withState = `
default_verdict: block
tools:
  write: {remember: {path: /args/path, written: /result/written}, labels: [wrote]}
  look_up: {remember: {path: /args/path}}
  note: {remember: {path: /args/path}}
budgets:
  writes: {max: 1000000000, per: [identity], window: day}
rules:
  - {name: others, effect: allow, match: {tool_names: [look_up, note]}}
  - {name: tainted, effect: block, match: {tool_names: [write], labels: [untrusted]}}
  - name: write
    effect: allow
    match: {tool_names: [write]}
    require: [{expr: 'succeeded.look_up.exists(l, l.path == args.path)'}]
    rate_limit: {requests: 1000000000}
    spend: [{budget: writes}]
`
)

// conditionRows give the cost of expressions, and of the state that rules can keep.
func conditionRows() []row {
	rows := []row{{
		name: "What three `require` expressions add to `Guard.Do`", against: "one `ed25519.Sign`", atMost: 0.5, measure: expressions,
	}}
	rows = append(rows, sessionRows("SQLite", func(dir string) string { return "sqlite:" + filepath.Join(dir, "state.db") })...)
	if url := os.Getenv("TOOLGATE_BENCH_POSTGRES"); url != "" {
		rows = append(rows, sessionRows("PostgreSQL", func(string) string { return url })...)
	}
	return rows
}

func expressions() timing {
	text := bytes.ReplaceAll(policyText(10), []byte("effect: allow"), bytes.ReplaceAll([]byte(threeRequirements), []byte("\n"), nil))
	g := guardOf(must(cel.ParsePolicy(text)), toolgate.Options{})
	facts := toolgate.WithFacts(json.RawMessage(`{"home":"/workspace/","quota":4096,"plan":"team"}`))
	with := func() { must(g.Do(ctx, toolgate.Call{Tool: lastTool(10), Args: callArgs}, wrote, facts)) }

	// Both ratios are against the plain call, so that a change of load between them cancels out.
	plain := do(guardOf(policyOf(10), toolgate.Options{}))
	calls := compare(with, plain)
	signing := compare(signOnce(), plain)
	added := float64(calls.ours-calls.other) / float64(calls.other)
	return timing{ours: time.Duration(added * float64(signing.other)), other: signing.ours}
}

func wrote(context.Context, json.RawMessage) (json.RawMessage, error) {
	return json.RawMessage(`{"written":200}`), nil
}

func sessionRows(name string, url func(dir string) string) []row {
	on := func(measure func(store.Store) timing) func() timing {
		return func() timing {
			dir := must(os.MkdirTemp("", "toolgate-bench-"))
			defer os.RemoveAll(dir)
			s := must(storeurl.Open(ctx, url(dir), store.Options{}))
			defer s.Close()
			return measure(s)
		}
	}
	return []row{{
		name: "`Guard.Do` with a limit, a budget, a label and history, " + name, against: "the same with the limit alone", atMost: 2.5,
		measure: on(func(s store.Store) timing {
			counted := &countingStore{Store: s}
			write := writer(counted, withState, 0)
			counted.updates = 0
			write()
			updates := counted.updates
			expect(updates == 2, "one update before the tool and one after")
			t := compare(write, writer(s, limitOnly, 0))
			t.note = fmt.Sprintf("%d write transactions", updates)
			return t
		}),
	}, {
		name: "The same with 10,000 items that it does not read, " + name, against: "with 10", atMost: 1.5,
		measure: on(func(s store.Store) timing {
			return compare(writer(s, withState, sized(10_000)), writer(s, withState, 10))
		}),
	}}
}

// writer returns a call of write in a session with ten lookups and so many notes.
// It moves to a new session before the writes fill its history.
func writer(s store.Store, policy string, notes int) func() {
	g := guardOf(must(cel.ParsePolicy([]byte(policy))), toolgate.Options{Store: s})
	var session toolgate.CallOption
	call := func(tool string, times int) {
		for range times {
			must(g.Do(ctx, toolgate.Call{Tool: tool, Args: callArgs}, wrote, session))
		}
	}
	writes := 0
	start := func() {
		session = toolgate.WithSession(rand.Text())
		writes = 0
		if policy == withState {
			call("look_up", 10)
			call("note", notes)
		}
	}
	start()
	return func() {
		if writes == 10_000 {
			start()
		}
		writes++
		call("write", 1)
	}
}

type countingStore struct {
	store.Store
	updates int
}

func (s *countingStore) Update(ctx context.Context, keys []string, fn func(*store.Tx) error) error {
	s.updates++
	return s.Store.Update(ctx, keys, fn)
}
