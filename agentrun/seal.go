package agentrun

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
)

// Seal writes a run's evidence so far into a signed pack at path, which
// [evidence.VerifySeal] checks offline. The pack has the trace of every call, a
// timeline of the agents and their handoffs, and the digest of the event log. It
// has none of the agents' text, unless [Options.RawCapture] is set.
func (e *Engine) Seal(ctx context.Context, run ID, path string) (*evidence.Seal, error) {
	r, err := e.find(run)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	r.files.Lock()
	defer r.files.Unlock()
	guard, err := r.openGuard()
	if err != nil {
		return nil, err
	}
	size := r.log.Size()
	opts := evidence.SealOptions{RunID: "run_" + string(run)}
	if opts.Timeline, err = r.timeline(ctx, Cursor(size)); err != nil {
		return nil, err
	}
	if e.opts.RawCapture {
		open := func() (io.ReadCloser, error) { return io.NopCloser(r.log.Prefix(size)), nil }
		opts.Attachments = []pack.Attachment{{Path: "agent_run/" + logFile, Open: open}}
	}
	return guard.Seal(ctx, path, opts)
}

// timeline tells the story of the log up to end, and closes with its digest.
func (r *liveRun) timeline(ctx context.Context, end Cursor) (items []runpack.Event, err error) {
	var last Time
	for at := Cursor(0); at < end; {
		var events []Event
		if events, at, err = r.readFrom(at); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for _, event := range events {
			if event.Cursor >= end {
				break
			}
			if item, ok := timelineItem(event); ok {
				items = append(items, item)
			}
			last = event.TS
		}
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, r.log.Prefix(int64(end))); err != nil {
		return nil, err
	}
	length, _ := end.MarshalText()
	ref := "sha256:" + hex.EncodeToString(hash.Sum(nil)) + ":" + string(length)
	return append(items, runpack.Event{Event: "event_log", TS: last.Time, Ref: ref}), nil
}

func timelineItem(e Event) (runpack.Event, bool) {
	item := runpack.Event{TS: e.TS.Time}
	links := &relationship.Envelope{ParentRef: &relationship.Ref{Kind: relationship.Run, ID: "run_" + string(e.RunID)}}
	agents := []ID{e.NodeID}
	switch b := e.Body.(type) {
	case NodePatched:
		if b.Patch.ID == "" {
			return item, false
		}
		item.Event, item.Ref = "agent_created", string(e.NodeID)
		lineage := relationship.Lineage{AgentID: string(e.NodeID)}
		if n := len(b.Patch.SpawnedBy); n > 0 {
			lineage.DelegatedBy = string(b.Patch.SpawnedBy[n-1])
			links.AddDelegation(lineage.DelegatedBy, lineage.AgentID)
		}
		links.AgentLineage = []relationship.Lineage{lineage}
	case HandoffSent:
		item.Event, item.Ref = "handoff", string(b.Envelope.ID)
		agents = []ID{b.Envelope.FromNodeID, b.Envelope.ToNodeID}
		links.AddDelegation(string(agents[0]), string(agents[1]))
	case NodeDeleted:
		item.Event, item.Ref = "agent_deleted", string(e.NodeID)
	case RunStalled:
		item.Event, item.Ref = "run_stalled", string(e.ID)
	case RunPatched:
		if b.Patch.Status == "" {
			return item, false
		}
		item.Event, item.Ref, agents = "run_"+string(b.Patch.Status), string(e.ID), nil
	default:
		return item, false
	}
	for _, agent := range agents {
		links.EntityRefs = append(links.EntityRefs, relationship.Ref{Kind: relationship.Agent, ID: string(agent)})
	}
	item.Relationship = relationship.Normalize(links)
	return item, true
}
