package agentrun

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

func (e *Engine) loadRuns() error {
	entries, err := os.ReadDir(filepath.Join(e.dir, runsFolder))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if id := ID(entry.Name()); id.valid() {
			if err := e.loadRun(id); err != nil {
				return fmt.Errorf("%s: %w", filepath.Join(e.dir, runsFolder, entry.Name(), logFile), err)
			}
		}
	}
	slices.SortStableFunc(e.order, func(a, b *liveRun) int { return a.created.Compare(b.created) })
	return nil
}

func (e *Engine) loadRun(id ID) error {
	if _, err := os.Stat(filepath.Join(e.dir, runsFolder, string(id), logFile)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	r, err := e.openRun(id)
	if err != nil {
		return err
	}
	if r.log.Size() == 0 { // nobody was ever told of this run
		return r.log.Close()
	}
	switch err = r.load(); {
	case err != nil:
	case r.state.ID != id:
		err = errors.New("the log does not start with the run that its folder is named for")
	case r.state.ContractVersion != ContractVersion:
		err = fmt.Errorf("contractVersion is %q, and this program reads only %q", r.state.ContractVersion, ContractVersion)
	default:
		r.created = r.state.CreatedAt.Time
		err = r.update(func() error { r.suspend("the engine stopped during the turn"); return nil })
	}
	if err != nil {
		return errors.Join(err, r.log.Close())
	}
	r.snapshot()
	e.runs[id], e.order = r, append(e.order, r)
	return nil
}

// load sets the state to the fold of the log, starting from the snapshot if that
// belongs to it.
func (r *liveRun) load() error {
	state := r.loadSnapshot()
	state.allocate()
	for at := state.Cursor; int64(at) < r.log.Size(); {
		events, next, err := r.readFrom(at)
		if err != nil {
			return err
		}
		for _, event := range events {
			state.Apply(event)
		}
		at = next
	}
	r.state = state
	return nil
}

func (r *liveRun) loadSnapshot() State {
	var state State
	var compact bytes.Buffer // arguments must come back with the bytes that they have in the log
	text, err := os.ReadFile(filepath.Join(r.dir, snapshotFile))
	if err != nil || json.Compact(&compact, text) != nil || json.Unmarshal(compact.Bytes(), &state) != nil {
		return State{}
	}
	lines, err := r.log.Before(int64(state.Cursor), 1)
	last := r.decode(lines)
	if err != nil || len(last) == 0 || last[0].ID != state.LastEventID || last[0].Next() != state.Cursor {
		return State{}
	}
	return state
}

// suspend brings the state to what it must be with no process alive. It runs at
// a clean stop and at every start, and emits nothing the second time.
func (r *liveRun) suspend(why string) {
	if r.state.Status == RunRunning {
		r.pause("the engine was restarted")
	}
	for _, n := range r.nodes() {
		if !r.state.work[n.ID].Turn.suspended() {
			r.interrupt(n.ID, why)
		}
		patch := NodePatch{Connection: r.connection(n.ID, ConnectionDisconnected)}
		n = r.state.Nodes[n.ID]
		if waits := r.state.waitsForApproval(n.ID); waits && n.Status != NodeBlocked {
			patch.Status = NodeBlocked
		} else if !waits && (n.Status == NodeRunning || n.Status == NodeBlocked && !r.stalled(n)) {
			patch.Status, patch.Summary = NodeIdle, "paused"
		}
		if count := r.inboxCount(n.ID); count != n.InboxCount {
			patch.InboxCount = &count
		}
		if n.Connection.Status != ConnectionDisconnected || patch.Status != "" || patch.InboxCount != nil {
			r.emit(n.ID, NodePatched{Patch: patch})
		}
	}
}

// nodes lists the nodes by label, then id.
func (r *liveRun) nodes() []Node {
	nodes := make([]Node, 0, len(r.state.Nodes))
	for _, n := range r.state.Nodes {
		nodes = append(nodes, n)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Label, b.Label), cmp.Compare(a.ID, b.ID)) })
	return nodes
}
