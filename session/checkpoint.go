package session

import (
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
)

// ErrNoEvents means that every event is in a checkpoint already.
var ErrNoEvents = errors.New("there are no new events to checkpoint")

// A Checkpoint ties a range of events to the runpack that holds them, and to the
// checkpoint before.
type Checkpoint struct {
	Header
	// Index counts the checkpoints from 1.
	Index int `json:"checkpoint_index"`
	// SequenceStart is the first event that it covers.
	SequenceStart int64 `json:"sequence_start"`
	// SequenceEnd is the last.
	SequenceEnd int64 `json:"sequence_end"`
	// RunpackPath is where the runpack was written.
	RunpackPath string `json:"runpack_path"`
	// ManifestDigest is the runpack's.
	ManifestDigest canon.Digest `json:"manifest_digest"`
	// PrevDigest is the digest of the checkpoint before.
	PrevDigest canon.Digest `json:"prev_checkpoint_digest,omitempty"`
	// Digest covers the two digests above, the index and the range.
	Digest canon.Digest `json:"checkpoint_digest"`
	// Relationship links the checkpoint to its session and its runpack.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	Invariant
}

func (c *Checkpoint) sum() canon.Digest {
	return canon.Sum(fmt.Appendf(nil, "%s:%s:%d:%d:%d", c.ManifestDigest, c.PrevDigest, c.Index, c.SequenceStart, c.SequenceEnd))
}

// runpackID is the run id of the checkpoint's runpack.
func (c *Checkpoint) runpackID() string { return fmt.Sprintf("%s_cp_%04d", c.RunID, c.Index) }

// faults says why c cannot follow the checkpoint with that index, end and digest.
func (c *Checkpoint) faults(session *Header, index int, end int64, digest canon.Digest) (faults []string) {
	check := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Sprintf("checkpoint %d: ", c.Index)+fmt.Sprintf(format, args...))
		}
	}
	check(c.sameSession(session), "it is of another session or run")
	check(c.Index == index+1, "it stands where checkpoint %d should", index+1)
	check(c.SequenceStart == end+1 && c.SequenceEnd >= c.SequenceStart, "it covers events %d to %d, but the next is %d", c.SequenceStart, c.SequenceEnd, end+1)
	check(c.PrevDigest == digest, "prev_checkpoint_digest is not the digest of the checkpoint before")
	check(c.Digest == c.sum(), "checkpoint_digest is wrong")
	return faults
}

// CheckpointOptions says how to write a checkpoint. The zero value works.
type CheckpointOptions struct {
	// Signer signs the runpack. Without one, anyone can rebuild the whole chain.
	Signer crypto.Signer
	// ChainCopy names a file for a second copy of the chain.
	ChainCopy string
	// Limits are the readers'.
	Limits runpack.Limits
}

// Checkpoint writes the events since the last checkpoint into a runpack at out,
// and records that in the journal and in the chain file. The same events give
// the same checkpoint. If they would pass the limits of one runpack it takes the
// oldest that fit, and leaves the rest for the next.
func (j *Journal) Checkpoint(out string, opts CheckpointOptions) (c *Checkpoint, err error) {
	out = filepath.Clean(out)
	err = j.alone(needAll, func(f *os.File) error {
		if err := j.checkOutputs(out, opts.ChainCopy); err != nil {
			return err
		}
		events, err := j.pending(f, opts.Limits)
		if err != nil {
			return err
		}
		for {
			c, err = j.checkpoint(f, eventBatch{events: events}, out, out, opts)
			if !errors.Is(err, canon.ErrLimit) || len(events) == 1 {
				break
			}
			events = events[:len(events)/2]
		}
		if err != nil || opts.ChainCopy == "" {
			return err
		}
		return j.at.chain().save(opts.ChainCopy)
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// checkOutputs refuses files that would spoil the session if they were written.
func (j *Journal) checkOutputs(out, chainCopy string) error {
	if out == "." {
		return errors.New("name the file for the runpack")
	}
	if chainCopy != "" && !samePath(chainCopy, j.chain) {
		if samePath(chainCopy, out) {
			return fmt.Errorf("%s cannot hold both the runpack and the chain", out)
		}
		if err := j.checkOutput(chainCopy); err != nil {
			return err
		}
	}
	if err := j.checkOutput(out); err != nil {
		return err
	}
	return j.checkNoOtherCheckpoint(out)
}

// checkNoOtherCheckpoint keeps another session's checkpoint, which is the only
// copy of its events once that journal is compacted.
func (j *Journal) checkNoOtherCheckpoint(path string) error {
	run, err := runpack.OpenFile(path, runpack.Options{})
	if err != nil {
		return nil //nolint:nilerr // no runpack is there
	}
	defer run.Close()
	next := Checkpoint{Header: j.at.header.Header, Index: j.at.checkpointCount + 1}
	if run.Manifest.RunID == next.runpackID() { // an attempt that was interrupted
		return nil
	}
	return fmt.Errorf("%s: %w and holds the run %q; choose another name", path, fs.ErrExist, run.Manifest.RunID)
}

func (j *Journal) checkOutput(path string) error {
	own := []string{j.file, j.chain, statePath(j.file), j.file + ".lock", j.file + ".flock"}
	if slices.ContainsFunc(own, func(file string) bool { return samePath(path, file) }) {
		return fmt.Errorf("%s is one of the session's own files", path)
	}
	dir := filepath.Dir(j.chain)
	for _, c := range j.at.checkpoints {
		if confusable(dir, c.RunpackPath, filepath.Clean(path)) {
			return fmt.Errorf("%s would take the place of, or be taken for, the runpack of checkpoint %d; choose another name", path, c.Index)
		}
	}
	return nil
}

// pending returns the events that await a checkpoint, up to what one could hold.
func (j *Journal) pending(f *os.File, limits runpack.Limits) (events []*Event, err error) {
	room, full := limits.OrDefault().MaxEntryBytes, errors.New("full")
	err = eachRecord(f, j.at.pendingAt, j.at.size, func(r *record, line []byte) error {
		if r == nil || r.Type != recordEvent || r.Event == nil || r.Event.Sequence <= j.at.covered {
			return nil
		}
		if room -= int64(len(line)); room < 0 && events != nil {
			return full
		}
		r.Event.Relationship = nil // it is most of an event, and a runpack has no use for it
		events = append(events, r.Event)
		return nil
	})
	switch {
	case err != nil && !errors.Is(err, full):
		return nil, damaged(j.path, err)
	case events == nil:
		return nil, ErrNoEvents
	}
	return events, nil
}

// checkpoint writes the runpack of events to out, and records it under that name.
func (j *Journal) checkpoint(f *os.File, batch eventBatch, out, name string, opts CheckpointOptions) (*Checkpoint, error) {
	events := batch.events
	last := events[len(events)-1]
	c := &Checkpoint{
		Header: j.at.header.of(CheckpointSchemaID, last.CreatedAt), Index: j.at.checkpointCount + 1,
		SequenceStart: events[0].Sequence, SequenceEnd: last.Sequence, RunpackPath: filepath.ToSlash(name), PrevDigest: j.at.head,
	}
	for _, e := range events {
		if e.SafetyInvariantVersion != "" && e.SafetyInvariantHash != "" {
			c.Invariant = e.Invariant
		}
	}
	draft, err := runpack.Build(c.contents(batch), runpack.BuildOptions{Signer: opts.Signer, Limits: opts.Limits})
	if err == nil {
		err = draft.Save(out)
	}
	if err != nil {
		return nil, err
	}
	c.ManifestDigest = draft.Manifest.ManifestDigest
	c.Digest = c.sum()
	run, digest := ref(relationship.Run, c.runpackID()), ref(relationship.Evidence, string(c.Digest))
	c.Relationship = relate(ref(relationship.Session, c.SessionID), relationship.Envelope{
		EntityRefs: []relationship.Ref{ref(relationship.Run, c.RunID), run, digest, ref(relationship.Evidence, string(c.ManifestDigest))},
		Edges:      []relationship.Edge{edge(digest, relationship.DerivedFrom, run)},
	})
	return c, j.link(f, c)
}
