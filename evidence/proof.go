package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// ErrNoRecord means that the call or the ending to prove was never recorded, or was pruned.
var ErrNoRecord = merkle.ErrNoRecord

// A Proof shows that one record is in a log, and discloses no other. It has a Call or a Result.
type Proof struct {
	// File is the proof as c2sp.org/tlog-proof has it. Save it as NAME.tlog-proof.
	File []byte
	// Index is the record's place among the log's, from 0.
	Index int64
	// Checkpoint is the head of the tree that holds it.
	Checkpoint *Checkpoint
	// Call is the decision. It has no Result: how a call ended takes a proof of its own.
	Call *session.Call
	// Result is the ending. Its EventID, or without one its Call, names the decision.
	Result *session.Result
}

// Prove proves the decision of the call with that [Entry] id; of several arrivals, the
// last that was let run, or else the last. It uses the newest checkpoint, and makes one
// if none covers the call or, with opts.Trust, none that meets the quorum. If the record
// was changed or deleted after a checkpoint covered it, the error matches [sign.ErrVerification].
func (t *Tree) Prove(ctx context.Context, callID string, opts CheckpointOptions) (*Proof, error) {
	return t.prove(ctx, opts, func() (merkle.Record, error) { return merkle.FindDecision(ctx, t.store(), callID) })
}

// ProveEnding is [Tree.Prove] for how the call ended.
func (t *Tree) ProveEnding(ctx context.Context, callID string, opts CheckpointOptions) (*Proof, error) {
	return t.prove(ctx, opts, func() (merkle.Record, error) { return merkle.FindEnding(ctx, t.store(), callID) })
}

func (t *Tree) prove(ctx context.Context, opts CheckpointOptions, find func() (merkle.Record, error)) (*Proof, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	// A log that is damaged elsewhere, or cannot be written, still proves what a checkpoint covers.
	_, growErr := t.grow(ctx)
	record, err := find()
	if errors.Is(err, ErrNoRecord) {
		return nil, cmp.Or(growErr, err)
	}
	if err != nil {
		return nil, err
	}
	c, found, err := t.keptFor(ctx, record.Index+1, opts)
	if err == nil && !found {
		c, err = t.checkpoint(ctx, opts, t.grow)
	}
	if err != nil {
		return nil, err
	}
	proof, err := merkle.Prove(ctx, t.store(), record, c)
	if err != nil {
		return nil, err
	}
	if growErr != nil {
		opts.warn(fmt.Errorf("the proof holds, but later records could not be looked at: %w", growErr))
	}
	return describeProof(proof, proof.Marshal(), opts.describe(c))
}

// keptFor returns the newest checkpoint of at least that size which is as the options want it.
func (t *Tree) keptFor(ctx context.Context, size int64, opts CheckpointOptions) (c merkle.Checkpoint, found bool, err error) {
	kept, err := t.kept(ctx)
	for _, c := range kept {
		if c.Size >= size && opts.accepts(c) {
			return c, true, nil
		}
	}
	return merkle.Checkpoint{}, false, err
}

func (o CheckpointOptions) accepts(c merkle.Checkpoint) bool {
	if o.Origin != "" && o.Origin != c.Origin {
		return false
	}
	if o.Trust == nil {
		return true
	}
	_, err := o.Trust.policy.VerifyWitnesses(c)
	return err == nil && !o.Trust.policy.LacksLog(c)
}

// VerifyProof checks a proof's file: the log's signature, the witnesses' quorum, and
// that the record is in the tree. An error that means "do not trust this" matches
// [sign.ErrVerification], and says whether the proof is altered, cut short,
// forked, unwitnessed or of an unknown log.
func (t *Trust) VerifyProof(file []byte) (*Proof, error) {
	if t == nil {
		return nil, fmt.Errorf("%w: a proof needs a trust file", sign.ErrVerification)
	}
	proof, err := merkle.ParseProof(file)
	if err != nil {
		return nil, err
	}
	signers, err := t.policy.Verify(proof.Checkpoint)
	if err != nil {
		return nil, err
	}
	if err := proof.CheckInclusion(); err != nil {
		return nil, err
	}
	return describeProof(proof, file, describeCheckpoint(proof.Checkpoint, signers))
}

func describeProof(proof merkle.Proof, file []byte, c *Checkpoint) (*Proof, error) {
	line, err := session.ParseLeaf(proof.Leaf)
	if err != nil {
		return nil, fmt.Errorf("%w: the log's record %d is no call and no result: %w", sign.ErrVerification, proof.Index, err)
	}
	return &Proof{File: file, Index: proof.Index, Checkpoint: c, Call: line.Call, Result: line.Result}, nil
}
