package agentrun

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/agentrun/internal/gitdiff"
	"github.com/toolgate/toolgate/canon"
)

// autoDelay keeps an orchestrator with nothing to do from spinning.
const autoDelay = 250 * time.Millisecond

var errPaused = errors.New("the run was paused")

// A worker is what the engine knows of a node beside its state. None of it needs
// to outlive the process.
type worker struct {
	session  Session
	briefed  canon.Digest // the standing part of the prompt that the session has had
	turn     *turn        // set for as long as its goroutine lives
	ticket   int          // when it last got a slot
	autoAt   time.Time    // when it is due a turn with no input, if ever
	stall    stallDetector
	baseline *gitdiff.Baseline // of a turn that is suspended

	sessionNumber int  // grows with each session, so that an old one cannot wake a new one
	woken         bool // the session has asked for a background turn
	misreadTurns  int  // turns in a row with a call that was not understood
}

func (r *liveRun) worker(node ID) *worker {
	if r.workers[node] == nil {
		r.workers[node] = &worker{}
	}
	return r.workers[node]
}

// schedule gives free slots to the nodes that have waited longest. It runs at the
// end of every update, so nothing polls.
func (r *liveRun) schedule() {
	if r.state.Status != RunRunning {
		return
	}
	active := 0
	for id, w := range r.workers {
		if w.turn != nil && w.turn.wake == nil {
			active++
		} else if _, exists := r.state.Nodes[id]; !exists && w.turn == nil {
			delete(r.workers, id)
		}
	}
	overBudget := false
	for _, node := range r.runnable() {
		w, begun := r.worker(node), r.state.work[node].Turn != nil
		if active >= r.e.opts.MaxParallel {
			break
		}
		if !begun && r.turns >= r.e.opts.MaxTurns {
			overBudget = true
			continue
		}
		if !begun {
			r.turns++
		}
		r.ticket++
		active, w.ticket, w.autoAt = active+1, r.ticket, time.Time{}
		if w.turn != nil {
			w.turn.unpark()
		} else {
			r.launch(node, w)
		}
	}
	if overBudget && active == 0 {
		r.pause(fmt.Sprintf("the budget of %d turns is used up; resume to grant as many again", r.e.opts.MaxTurns))
	}
}

func (r *liveRun) runnable() (nodes []ID) {
	for id, n := range r.state.Nodes {
		w := r.worker(id)
		free := w.turn == nil || w.turn.wake != nil
		if free && n.Status == NodeIdle && n.Connection.Status != ConnectionDisconnected && r.hasWork(id, w) {
			nodes = append(nodes, id)
		}
	}
	slices.SortFunc(nodes, func(a, b ID) int {
		return cmp.Or(cmp.Compare(r.workers[a].ticket, r.workers[b].ticket), cmp.Compare(a, b))
	})
	return nodes
}

func (r *liveRun) hasWork(node ID, w *worker) bool {
	work := r.state.work[node]
	switch {
	case work.Turn != nil:
		return !r.state.waitsForApproval(node)
	case r.inboxCount(node) > 0, w.woken:
		return true
	case work.Completed && r.owesResults(node, w):
		return true
	}
	return r.state.Mode == Auto && !w.autoAt.IsZero() && !time.Now().Before(w.autoAt)
}

// owesResults reports whether a node gets a turn just to read what came of its calls.
func (r *liveRun) owesResults(node ID, w *worker) bool {
	followUp := r.e.opts.FollowUp || r.callsNatively(node)
	return slices.ContainsFunc(r.state.work[node].Reports, func(report ToolReport) bool {
		switch report.Name {
		case unreadableCall:
			return w.misreadTurns <= maxMisreadTurns
		case toolFinish:
			return false
		case toolSpawnNode, toolCreateEdge, toolSendHandoff, toolTodoWrite:
			return followUp && !report.Result.OK
		}
		return followUp
	})
}

// promptLater gives a node a turn with no input, unless real input comes first.
func (r *liveRun) promptLater(node ID) {
	r.worker(node).autoAt = time.Now().Add(autoDelay)
	time.AfterFunc(autoDelay, func() { _ = r.update(func() error { return nil }) })
}

// closeSession ends a node's provider, once the update is over.
func (r *liveRun) closeSession(node ID) {
	w := r.worker(node)
	if session := w.session; session != nil {
		r.later = append(r.later, func() { r.e.guarded("closing a session", session.Close) })
	}
	w.session, w.briefed, w.autoAt = nil, "", time.Time{}
	w.sessionNumber++
	w.woken = false
}

// resetSession makes a node's provider forget, by its own means if it has any.
func (r *liveRun) resetSession(node ID, commands []string) {
	w := r.worker(node)
	w.stall, w.briefed, w.autoAt = stallDetector{}, "", time.Time{}
	session, able := w.session.(Resetter)
	if !able || w.turn != nil {
		r.closeSession(node)
		return
	}
	// Holding the node's place keeps a turn from starting before the reset is done.
	t := r.newTurn(node, w)
	r.later = append(r.later, func() {
		defer t.exit()
		r.e.guarded("resetting a session", func() error { return session.Reset(commands) })
	})
}

// guarded runs a provider's code whose failure has no turn to fail.
func (e *Engine) guarded(what string, work func() error) {
	if err := catching(work); err != nil {
		e.opts.Logger.Warn("agentrun: "+what+" failed", "error", err)
	}
}

// catching turns a panic in a host's code into an error.
func catching(work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("panic: %v", value)
		}
	}()
	return work()
}
