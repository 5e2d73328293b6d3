package agentrun

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
)

// A RunChange is a change to a run. What it leaves out stays as it is.
type RunChange struct {
	// Status pauses, resumes or ends the run.
	Status RunStatus `json:"status,omitempty"`
	// Mode is the new mode.
	Mode Mode `json:"mode,omitempty"`
	// GlobalMode is the new global mode.
	GlobalMode GlobalMode `json:"globalMode,omitempty"`
	// Layout is the new layout.
	Layout *Layout `json:"layout,omitzero"`
	// Cwd moves a run that is not running to another folder, as [RunSpec] names one.
	// It ends the run's processes, and moves no file.
	Cwd string `json:"cwd,omitempty"`
}

// UpdateRun changes a run. Pausing interrupts its turns, and keeps its queues and
// approvals. Stopping, completing or failing it also ends its processes, denies
// its approvals, and seals it into pack.zip in its folder; if ctx ends first, the
// change stands and the run is not sealed. A run resumes only in a folder that is
// still within [Options.Roots].
func (e *Engine) UpdateRun(ctx context.Context, run ID, change RunChange) (Run, error) {
	r, err := e.find(run)
	if err := cmp.Or(err, ctx.Err(), change.check()); err != nil {
		return Run{}, err
	}
	var ending []<-chan struct{}
	err = r.update(func() error {
		if err := r.relocate(change); err != nil {
			return err
		}
		r.change(change)
		for _, w := range r.workers {
			if w.turn != nil {
				ending = append(ending, w.turn.done)
			}
		}
		return nil
	})
	if err != nil {
		return Run{}, err
	}
	updated := view(r, func(s *State) Run { return s.Run })
	if change.Status.finished() {
		for _, done := range ending { // so that the pack has the results of their calls
			select {
			case <-done:
			case <-ctx.Done():
			}
		}
		r.snapshot()
		if _, err := e.Seal(ctx, run, filepath.Join(r.dir, packFile)); err != nil {
			return updated, fmt.Errorf("the run is %s, but not sealed: %w", change.Status, err)
		}
	}
	return updated, nil
}

func (c RunChange) check() error {
	// An event that cannot be read back, such as one with a year past 9999, would halt the run.
	text, err := encode(c.Layout)
	if err := cmp.Or(err, json.Unmarshal(text, &Layout{})); err != nil {
		return &InputError{"layout", err}
	}
	return cmp.Or(checkModes(c.Mode, c.GlobalMode), oneOf("status", c.Status, RunQueued, RunRunning, RunPaused, RunStopped, RunCompleted, RunFailed))
}

// relocate checks the folder of a run that resumes or moves, and takes the run there.
func (r *liveRun) relocate(c RunChange) error {
	running := r.state.Status == RunRunning
	if c.Cwd == "" && (running || c.Status != RunRunning) {
		return nil
	}
	switch cwd, err := r.e.workFolder(cmp.Or(c.Cwd, r.state.Cwd)); {
	case err != nil || cwd == r.state.Cwd:
		return err
	case running:
		return invalid("cwd", "cannot change while the run is running; pause it first")
	default:
		r.patchRun(RunPatch{Cwd: cwd})
	}
	for _, n := range r.nodes() {
		w := r.worker(n.ID)
		if !r.state.work[n.ID].Turn.suspended() {
			r.interrupt(n.ID, "the run was moved")
		}
		r.detach(n.ID, errTurnOver) // a turn that waits goes on in the new folder
		r.later, w.baseline = append(r.later, w.baseline.Discard), nil
		r.closeSession(n.ID)
	}
	return nil
}

func (r *liveRun) change(c RunChange) {
	if c.Layout != nil {
		c.Layout = &Layout{c.Layout.Positions, c.Layout.Viewport, cmp.Or(c.Layout.UpdatedAt, now())}
		allocate(&c.Layout.Positions)
	}
	was := r.state.Status
	r.patchRun(RunPatch{Status: c.Status, Mode: c.Mode, GlobalMode: c.GlobalMode, Layout: c.Layout})
	if c.Mode != "" || c.GlobalMode != "" {
		r.emit("", ModeChanged{r.state.Mode, r.state.GlobalMode})
	}
	if c.Status == RunRunning && was != RunRunning {
		r.turns = 0
	}
	for _, n := range r.nodes() {
		switch {
		case c.Status == RunRunning:
			r.resumeNode(n, was)
		case c.Status.finished():
			r.stopNode(n.ID, "the run is "+string(c.Status), "stopped")
		case c.Status != "":
			r.pauseNode(n)
		}
		if t := r.worker(n.ID).turn; t != nil && !t.over && t.unchecked && r.state.GlobalMode == Planning {
			r.interrupt(n.ID, "the run went into PLANNING")
		}
	}
}

// pause stops the run from taking turns, for a reason of its own.
func (r *liveRun) pause(reason string) {
	r.patchRun(RunPatch{Status: RunPaused, StatusReason: reason})
}

// pauseNode leaves alone a node that has failed or waits for a person.
func (r *liveRun) pauseNode(n Node) {
	switch t := r.worker(n.ID).turn; {
	case t != nil && t.wake != nil:
		return
	case r.state.work[n.ID].Turn.suspended():
		r.detach(n.ID, errPaused)
	case r.state.work[n.ID].Turn != nil:
		r.interrupt(n.ID, errPaused.Error())
		return
	default:
		r.detach(n.ID, errPaused)
	}
	if n.Status == NodeIdle || n.Status == NodeRunning {
		r.progress(n.ID, NodeIdle, "paused", nil)
	}
}

func (r *liveRun) resumeNode(n Node, was RunStatus) {
	if was != RunRunning {
		r.worker(n.ID).stall = stallDetector{}
	}
	r.reconnect(n)
	if r.stalled(n) || n.Status == NodeIdle && (n.Summary == "paused" || n.Summary == "stopped") {
		r.progress(n.ID, NodeIdle, "idle", nil)
	}
	if r.state.work[n.ID].Interrupted {
		r.queue(n.ID, "Your last turn was interrupted. Go on from where you were.", true)
	}
}

func (r *liveRun) stalled(n Node) bool {
	return n.Status == NodeBlocked && r.state.work[n.ID].Turn == nil
}

func (r *liveRun) reconnect(n Node) {
	if n.Connection.Status == ConnectionDisconnected {
		r.emit(n.ID, NodePatched{Patch: NodePatch{Connection: r.connection(n.ID, ConnectionIdle)}})
	}
}

func (r *liveRun) stopNode(node ID, why, summary string) {
	r.interrupt(node, why)
	r.closeSession(node)
	r.progress(node, NodeIdle, summary, r.connection(node, ConnectionDisconnected))
}

// A ChatMessage is what a person says to a node.
type ChatMessage struct {
	// NodeID receives it.
	NodeID ID `json:"nodeId"`
	// Content is the text.
	Content string `json:"content"`
	// Interrupt puts it at the front of the queue. It stops no turn.
	Interrupt bool `json:"interrupt,omitzero"`
}

// Chat queues a message and returns its id. It also brings back a node that is
// disconnected, has failed or has stalled.
func (e *Engine) Chat(run ID, m ChatMessage) (id ID, err error) {
	if _, err := e.find(run); err != nil {
		return "", err
	}
	if err := checkID("nodeId", m.NodeID); err != nil {
		return "", err
	}
	if strings.TrimSpace(m.Content) == "" {
		return "", invalid("content", "is required")
	}
	if err := checkText("content", m.Content); err != nil {
		return "", err
	}
	err = e.updateNode(run, m.NodeID, func(r *liveRun, n Node) error {
		id = r.queue(n.ID, e.redact(m.Content), m.Interrupt)
		r.reconnect(n)
		if n.Status == NodeFailed || r.stalled(n) {
			r.worker(n.ID).stall = stallDetector{}
			r.progress(n.ID, NodeIdle, "idle", nil)
		}
		return nil
	})
	return id, err
}

func (r *liveRun) queue(node ID, content string, first bool) ID {
	m := Message{ID: newID(), RunID: r.id, NodeID: node, Role: RoleUser, Content: content, Interrupt: first, CreatedAt: now()}
	r.emit(node, UserMessage{m})
	r.countInbox(node)
	return m.ID
}

func (r *liveRun) deliver(from, to ID, payload Payload, contextRef string) ID {
	envelope := Envelope{"handoff", newID(), from, to, now(), payload, contextRef}
	r.emit(from, HandoffSent{envelope})
	r.countInbox(to)
	return envelope.ID
}

func (r *liveRun) inboxCount(node ID) int {
	return len(r.state.work[node].Messages) + len(r.state.work[node].Envelopes)
}

func (r *liveRun) countInbox(node ID) {
	r.emit(node, NodePatched{Patch: NodePatch{InboxCount: new(r.inboxCount(node))}})
}

// StartNode lets a disconnected node take turns again. Its provider starts with
// the first of them.
func (e *Engine) StartNode(run, node ID) error {
	return e.updateNode(run, node, func(r *liveRun, n Node) error {
		if r.reconnect(n); n.Connection.Status == ConnectionDisconnected && n.Status == NodeIdle {
			r.progress(node, NodeIdle, "process started", nil)
		}
		return nil
	})
}

// StopNode ends a node's turn and its process, and denies its approval. Its queues stay.
func (e *Engine) StopNode(run, node ID) error {
	return e.updateNode(run, node, func(r *liveRun, _ Node) error {
		r.stopNode(node, "the node was stopped", "process stopped")
		return nil
	})
}

// InterruptNode ends the turn of a node that is running.
func (e *Engine) InterruptNode(run, node ID) error {
	return e.updateNode(run, node, func(r *liveRun, n Node) error {
		if n.Status != NodeRunning {
			return invalid("nodeId", "the node is %s, not running", n.Status)
		}
		r.interrupt(node, "a person interrupted the turn")
		return nil
	})
}

// ResetNode makes a node forget: its turn, its queues, its history and its session.
func (e *Engine) ResetNode(run, node ID) error {
	return e.updateNode(run, node, func(r *liveRun, n Node) error {
		r.interrupt(node, "the node was reset")
		r.resetSession(node, n.Session.ResetCommands)
		r.emit(node, NodePatched{Reset: true, Patch: NodePatch{
			InboxCount: new(0), Session: &NodeSession{NoSession, n.Session.ResetCommands}, Todos: []Todo{},
		}})
		r.progress(node, NodeIdle, "context reset", r.connection(node, ConnectionIdle))
		return nil
	})
}

// progress sets a node's status, and its connection unless that is nil.
func (r *liveRun) progress(node ID, status NodeStatus, summary string, connection *Connection) {
	r.emit(node, NodePatched{Patch: NodePatch{Status: status, Summary: summary, Connection: connection}}, NodeProgress{status, summary})
}

// connection returns a node's connection with another status.
func (r *liveRun) connection(node ID, status ConnectionStatus) *Connection {
	c := r.state.Nodes[node].Connection
	c.Status, c.Streaming = status, status == ConnectionActive
	return &c
}
