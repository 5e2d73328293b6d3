package agentrun

import (
	"cmp"
	"errors"
	"slices"
)

// detach cuts a node's goroutine off from the run, and leaves the state alone.
func (r *liveRun) detach(node ID, cause error) {
	t := r.worker(node).turn
	if t == nil || t.over {
		return
	}
	if t.deadline != nil {
		t.deadline.Stop()
	}
	t.over, t.wake = true, nil
	t.cancel(cause)
}

// interrupt ends a node's turn, if it has one, whether it runs or is suspended.
func (r *liveRun) interrupt(node ID, why string) {
	w, open := r.worker(node), r.state.work[node].Turn
	var streamed string
	if w.turn != nil && !w.turn.over {
		streamed, _ = splitReply(r.e.redact(w.turn.text.String()))
	}
	r.detach(node, errors.New(why))
	r.later, w.baseline = append(r.later, w.baseline.Discard), nil
	if open == nil {
		return
	}
	r.dropCalls(node, why)
	if text := cmp.Or(open.Reply, streamed); text != "" {
		r.emit(node, TextFinal{text, ReplyInterrupted})
	}
	r.emit(node, TurnProgress{Status: TurnInterrupted, Detail: why})
	r.progress(node, NodeIdle, "interrupted", r.connection(node, ConnectionIdle))
}

// fail ends the turn as failed, unless it is over. It takes the lock itself.
func (t *turn) fail(cause error) {
	_ = t.update(func() error {
		r, detail := t.r, clip(t.r.e.redact(cause.Error()), maxLogLine)
		r.detach(t.node, cause)
		r.dropCalls(t.node, "the turn failed")
		r.closeSession(t.node) // what it would say next could belong to this turn
		t.emit(TurnProgress{Status: TurnFailed, Detail: detail})
		r.progress(t.node, NodeFailed, cmp.Or(summarize(detail), "failed"), r.connection(t.node, ConnectionIdle))
		return nil
	})
}

// dropCalls denies a node's approval, and fails the calls that have not completed.
func (r *liveRun) dropCalls(node ID, why string) {
	r.denyApprovals(node, why)
	open := r.state.work[node].Turn
	if open == nil {
		return
	}
	for _, c := range slices.Clone(open.Calls) {
		message := "not run: " + why
		if c.Started {
			message = "cut short, and may have taken effect: " + why
		}
		r.emit(node, ToolCompleted{ToolID: c.Tool.ID, Error: &ToolFailure{message}})
	}
}

func (r *liveRun) denyApprovals(node ID, why string) {
	for _, a := range slices.Clone(r.state.Approvals) {
		if a.NodeID == node {
			r.emit(node, ApprovalResolved{a.ApprovalID, Resolution{Status: Denied, Reason: why}})
		}
	}
}
