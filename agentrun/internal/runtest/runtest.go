// Package runtest drives an agentrun.Engine in tests.
package runtest

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
)

// patience is long, so that only a real hang exhausts it.
const patience = time.Minute

// Echo replies with the messages that it gets, so that a test can chat tool calls.
func Echo(_ context.Context, t *agentrun.Turn) (string, error) {
	var lines []string
	for _, m := range t.Messages {
		lines = append(lines, m.Content)
	}
	return strings.Join(lines, "\n"), nil
}

// Using makes a function the custom provider.
func Using(turn agentrun.ProviderFunc) map[agentrun.ProviderName]agentrun.Provider {
	return map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: turn}
}

// A Rig is an engine with one interactive run.
type Rig struct {
	*agentrun.Engine
	T        testing.TB
	Dir, Cwd string
	Options  agentrun.Options
	Run      agentrun.ID
	// At is how far Next has read.
	At agentrun.Cursor
}

// New opens a rig, whose provider is Echo unless opts has others.
func New(t testing.TB, opts agentrun.Options) *Rig {
	t.Helper()
	if opts.Providers == nil {
		opts.Providers = Using(Echo)
	}
	if opts.Roots == nil {
		opts.Roots = []string{t.TempDir()}
	}
	opts.Logger = slog.New(slog.DiscardHandler)
	r := &Rig{T: t, Dir: t.TempDir(), Options: opts}
	r.Reopen()
	r.NewRun()
	return r
}

// NewRun makes the rig work on a new run.
func (r *Rig) NewRun() {
	run, err := r.CreateRun(agentrun.RunSpec{Mode: agentrun.Interactive})
	r.Check(err)
	r.Run, r.Cwd, r.At = run.ID, run.Cwd, 0
}

// Reopen closes the engine, if it is open, and opens another on Dir.
func (r *Rig) Reopen() {
	r.T.Helper()
	if r.Engine != nil {
		r.Check(r.Close())
	}
	engine, err := agentrun.Open(r.Dir, r.Options)
	r.Check(err)
	r.Engine = engine
	r.T.Cleanup(func() { _ = engine.Close() })
}

// Check ends the test on an error.
func (r *Rig) Check(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Node adds a custom implementer. settings are further members of a NodeSpec in JSON.
func (r *Rig) Node(alias string, settings ...string) agentrun.ID {
	r.T.Helper()
	spec := agentrun.NodeSpec{Label: alias, Alias: &alias, Provider: agentrun.Custom, RoleTemplate: "implementer"}
	r.Check(json.Unmarshal([]byte("{"+strings.Join(settings, ",")+"}"), &spec))
	node, err := r.AddNode(r.Run, spec)
	r.Check(err)
	return node.ID
}

// Settings for Node.
const (
	Gated = `"permissions":{"cliPermissionsMode":"gated"}`
	Lead  = `"roleTemplate":"orchestrator"`
)

// Link adds an edge that goes both ways.
func (r *Rig) Link(from, to agentrun.ID) agentrun.Edge {
	r.T.Helper()
	edge, err := r.AddEdge(r.Run, agentrun.EdgeSpec{From: from, To: to})
	r.Check(err)
	return edge
}

// Say sends a node one message.
func (r *Rig) Say(node agentrun.ID, lines ...string) {
	r.T.Helper()
	_, err := r.Chat(r.Run, agentrun.ChatMessage{NodeID: node, Content: strings.Join(lines, "\n")})
	r.Check(err)
}

// Set changes the run.
func (r *Rig) Set(change agentrun.RunChange) {
	r.T.Helper()
	_, err := r.UpdateRun(r.T.Context(), r.Run, change)
	r.Check(err)
}

// SetStatus changes the run's status.
func (r *Rig) SetStatus(status agentrun.RunStatus) {
	r.T.Helper()
	r.Set(agentrun.RunChange{Status: status})
}

// Now returns the run's state.
func (r *Rig) Now() agentrun.State {
	r.T.Helper()
	state, err := r.State(r.Run)
	r.Check(err)
	return state
}

// Answer waits for the next request for approval, and resolves it.
func (r *Rig) Answer(answer agentrun.Resolution) agentrun.ApprovalRequested {
	r.T.Helper()
	asked := Next[agentrun.ApprovalRequested](r)
	r.Check(r.Resolve("", asked.ApprovalID, answer))
	return asked
}

// Until reads on to the first event that stop accepts, and returns all that it read.
func (r *Rig) Until(stop func(agentrun.Event) bool) (events []agentrun.Event) {
	r.T.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for event, err := range r.Follow(ctx, r.Run, r.At) {
		if err != nil {
			r.T.Fatalf("%v, after:\n%s", err, Dump(events))
		}
		if events, r.At = append(events, event), event.Next(); stop(event) {
			break
		}
	}
	return events
}

// Next reads on to the next event with a body of that type.
func Next[B agentrun.Body](r *Rig) (body B) {
	r.T.Helper()
	r.Until(func(e agentrun.Event) (ok bool) { body, ok = e.Body.(B); return ok })
	return body
}

// End reads on to the end of a node's turn, and fails unless it ends as wanted.
func (r *Rig) End(node agentrun.ID, want agentrun.TurnStatus) []agentrun.Event {
	r.T.Helper()
	var got agentrun.TurnStatus
	events := r.Until(func(e agentrun.Event) bool {
		p, _ := e.Body.(agentrun.TurnProgress)
		got = p.Status
		return e.NodeID == node && (got == agentrun.TurnCompleted || got == agentrun.TurnFailed || got == agentrun.TurnInterrupted)
	})
	if got != want {
		r.T.Fatalf("the turn ended as %s, want %s:\n%s", got, want, Dump(events))
	}
	return events
}

// Turn sends a message, and returns the events up to the completion of the turn.
func (r *Rig) Turn(node agentrun.ID, lines ...string) []agentrun.Event {
	r.T.Helper()
	r.Say(node, lines...)
	return r.End(node, agentrun.TurnCompleted)
}

// Log returns every event so far.
func (r *Rig) Log() (events []agentrun.Event) {
	r.T.Helper()
	for before := agentrun.End; before > 0; {
		page, err := r.Events(r.Run, before, agentrun.MaxPageSize)
		r.Check(err)
		events, before = append(page.Events, events...), page.Start
	}
	return events
}

// All returns the bodies of one type.
func All[B agentrun.Body](events []agentrun.Event) (bodies []B) {
	for _, e := range events {
		if body, ok := e.Body.(B); ok {
			bodies = append(bodies, body)
		}
	}
	return bodies
}

// Last returns the last body of one type, or the zero value.
func Last[B agentrun.Body](events []agentrun.Event) (body B) {
	if all := All[B](events); all != nil {
		body = all[len(all)-1]
	}
	return body
}

// Call returns a call line whose arguments are given in JSON.
func Call(tool, args string) string { return agentrun.CallLine(tool, json.RawMessage(args)) }

// Dump writes events for a failure's message.
func Dump(events []agentrun.Event) string {
	var text strings.Builder
	for _, e := range events {
		body, _ := json.Marshal(e.Body)
		fmt.Fprintf(&text, "%s %.300s\n", e.Type, body)
	}
	return text.String()
}

// Equal fails the test unless two values are the same in JSON.
func Equal(t testing.TB, what string, got, want any) {
	t.Helper()
	g, _ := json.Marshal(got)
	w, _ := json.Marshal(want)
	if string(g) != string(w) {
		t.Errorf("%s:\n got %s\nwant %s", what, g, w)
	}
}

// Has fails the test unless text holds each part.
func Has(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.2000s", part, text)
		}
	}
}
