package agentrun

import (
	"context"
	"fmt"

	"github.com/toolgate/toolgate/canon"
)

// A Provider runs the turns of one kind of agent.
type Provider interface {
	// NewSession returns the conversation of one node. It must not block: slow
	// work, such as starting a process, belongs in the first turn.
	NewSession() Session
}

// A Prober is a [Provider] that may lack what it needs, such as its program.
type Prober interface {
	// Ready reports whether a turn could start now. It must be quick.
	Ready() bool
}

// A Session is one node's conversation. It has one turn at a time.
type Session interface {
	// Remembers reports whether the next turn will know the earlier ones. If not,
	// its prompt is whole and quotes the last few messages.
	Remembers(n Node) bool
	// Turn returns the agent's reply, in which each [CallLine] calls a host tool.
	// An error or a panic fails this turn, and closes the session. ctx ends when
	// the turn is interrupted or out of time.
	Turn(ctx context.Context, t *Turn) (reply string, err error)
	// Close frees the session. A turn whose context has ended may still be running.
	Close() error
}

// A Resetter is a [Session] that can forget without being closed.
type Resetter interface {
	// Reset is given the node's reset commands, between turns.
	Reset(commands []string) error
}

// ProviderFunc makes a function a [Provider] that keeps nothing between turns.
type ProviderFunc func(ctx context.Context, t *Turn) (reply string, err error)

// NewSession returns a session whose turns call f.
func (f ProviderFunc) NewSession() Session { return funcSession{f} }

type funcSession struct{ turn ProviderFunc }

func (funcSession) Remembers(Node) bool { return false }
func (funcSession) Close() error        { return nil }
func (s funcSession) Turn(ctx context.Context, t *Turn) (string, error) {
	return s.turn(ctx, t)
}

const (
	maxLogLine  = 16 << 10
	maxLogLines = 1000 // in one turn
)

var errReplyTooLong = fmt.Errorf("the provider's output is over the limit of %d MiB for a turn", maxReplyBytes>>20)

// A Turn is a provider's input, and its way to report as it works. Its methods are
// safe for concurrent use, and do nothing once the turn is over.
type Turn struct {
	// ID names the turn.
	ID ID
	// Node is the agent, as it was when the turn began.
	Node Node
	// Cwd is the run's folder.
	Cwd string
	// GlobalMode is the run's.
	GlobalMode GlobalMode
	// Resume is false if each of the node's turns is to start afresh.
	Resume bool
	// Prompt is the text to send: FullPrompt, or only its changing part if the
	// session remembers the rest.
	Prompt string
	// FullPrompt is the whole text.
	FullPrompt string
	// Briefing is the standing part of FullPrompt, for a system message, and Task is the rest.
	Briefing, Task string
	// Background says that the session asked for this turn with [Turn.Wake]. There
	// is nothing to send, and the prompt is empty.
	Background bool
	// Messages, Handoffs and Reports are the input that the prompt tells of.
	Messages []Message
	Handoffs []Envelope
	Reports  []ToolReport

	t             *turn
	sessionNumber int
	briefing      canon.Digest
	trusted       bool          // nothing but its capabilities could stand in the way of a call
	asking        chan struct{} // holds one question at a time

	// The run's lock guards the rest.
	replied                  bool
	streamed                 int
	heldReply, heldReasoning heldText
	logged                   int
	calls                    map[string]*providerCall
}

// SkipChecks reports whether the provider may let its own tools work without
// [Turn.Ask]. That takes a node in Skip mode that may write anywhere, a run in
// Implementation, and no policy or kill switch. After true, a change to the node's
// rights interrupts the turn.
func (t *Turn) SkipChecks() (may bool) {
	can := t.Node.Capabilities
	t.report(func(r *liveRun) {
		n := r.state.Nodes[t.Node.ID]
		same := n.Capabilities == can && n.Permissions == t.Node.Permissions && r.state.GlobalMode == Implementation
		may = t.trusted && same && can.WriteCode && can.WriteDocs && !can.DelegateOnly
		t.t.unchecked = t.t.unchecked || may
	})
	return may
}

func (t *Turn) report(change func(*liveRun)) {
	_ = t.t.update(func() error {
		if !t.replied {
			change(t.t.r)
		}
		return nil
	})
}

// Say shows a piece of the reply as it is written.
func (t *Turn) Say(delta string) {
	t.stream(delta, func(e *Engine) { t.showReply(t.heldReply.pass(e, delta)) })
}

// Think shows a piece of the model's reasoning.
func (t *Turn) Think(delta string) {
	t.stream(delta, func(e *Engine) { t.showReasoning(t.heldReasoning.pass(e, delta)) })
}

// Thought gives a whole stretch of reasoning.
func (t *Turn) Thought(content string) {
	t.stream(content, func(e *Engine) {
		t.showReasoning(t.heldReasoning.release())
		t.t.emit(ThinkingFinal{e.redact(content)})
	})
}

// Log keeps a line that is no part of the reply: up to 1,000 in a turn.
func (t *Turn) Log(source LogSource, line string) {
	t.report(func(r *liveRun) {
		if t.logged++; t.logged <= maxLogLines {
			t.t.emit(NodeLog{source, clip(r.e.redact(line), maxLogLine)})
		} else if t.logged == maxLogLines+1 {
			t.t.emit(NodeLog{source, "[the rest of this turn's log lines are dropped]"})
		}
	})
}

// SetSessionID keeps the provider's own id for the conversation, which later turns
// find in their Node, after a restart too.
func (t *Turn) SetSessionID(id string) {
	t.report(func(r *liveRun) {
		if session := r.state.Nodes[t.t.node].Session; checkName("", id) == nil && id != session.SessionID {
			t.t.emit(NodePatched{Patch: NodePatch{Session: &NodeSession{id, session.ResetCommands}}})
		}
	})
}

// SetTodos replaces the node's plan, unless an item has an unknown status.
func (t *Turn) SetTodos(todos []Todo) {
	if checkTodos(todos) == nil {
		t.report(func(*liveRun) { t.t.emit(NodePatched{Patch: NodePatch{Todos: append([]Todo{}, todos...)}}) })
	}
}

// Wake asks for a Background turn, in which the session can report, ask and reply
// about work that went on after this turn. Unlike the other methods it works once
// the turn is over, for as long as the session is open. A turn with input takes
// the place of the one that was asked for.
func (t *Turn) Wake() {
	_ = t.t.r.update(func() error {
		if t.t.w.session != nil && t.t.w.sessionNumber == t.sessionNumber {
			t.t.w.woken = true
		}
		return nil
	})
}

// AddUsage counts tokens. A total of 0 stands for the sum of the other two.
func (t *Turn) AddUsage(model string, u Usage) {
	t.report(func(r *liveRun) { t.count(r, model, u.normal(), Usage{}) })
}

// SetSessionUsage is [Turn.AddUsage] for a provider that gives the running total of
// the session that [Turn.SetSessionID] named. Only the growth is counted, after a
// restart too.
func (t *Turn) SetSessionUsage(model string, total Usage) {
	total = total.normal()
	t.report(func(r *liveRun) {
		growth := total
		counted := r.state.work[t.t.node].Counted
		id := r.state.Nodes[t.t.node].Session.SessionID
		if id != NoSession && id == counted.SessionID {
			growth = total.since(counted.Total)
		}
		t.count(r, model, growth, total)
	})
}

func (t *Turn) count(r *liveRun, model string, growth, sessionTotal Usage) {
	n := r.state.Nodes[t.t.node]
	t.t.emit(UsageReported{Provider: n.Provider, Model: summarize(model), Usage: growth, SessionTotal: sessionTotal})
	t.t.emit(NodePatched{Patch: NodePatch{Usage: new(n.Usage.plus(growth))}})
	r.patchRun(RunPatch{Usage: new(r.state.Usage.plus(growth))})
}

func (u Usage) normal() Usage {
	u = Usage{max(u.PromptTokens, 0), max(u.CompletionTokens, 0), max(u.TotalTokens, 0)}
	if u.TotalTokens == 0 {
		u.TotalTokens = u.PromptTokens + u.CompletionTokens
	}
	return u
}

// since returns the growth of a running total. One that fell has started again.
func (u Usage) since(earlier Usage) Usage {
	growth := Usage{u.PromptTokens - earlier.PromptTokens, u.CompletionTokens - earlier.CompletionTokens, u.TotalTokens - earlier.TotalTokens}
	if min(growth.PromptTokens, growth.CompletionTokens, growth.TotalTokens) < 0 {
		return u
	}
	return growth
}
