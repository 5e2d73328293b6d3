package evidence

import (
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// A SealedTree is what a seal keeps of its log's [Tree]. The tree ends with the seal's last record.
type SealedTree struct {
	// Checkpoint is the tree's head, as a signed note.
	Checkpoint string `json:"checkpoint"`
	// RecordsBefore counts the calls and results that precede the seal's.
	RecordsBefore int64 `json:"records_before"`
	// HashesBefore stand for them: the roots of their complete subtrees, largest first, in base64.
	HashesBefore []string `json:"hashes_before,omitempty"`
}

// VerifySeal checks the checkpoint of a seal that [VerifySeal] has returned: the log's
// signature, and the witnesses' quorum. It fills in the checkpoint's VKey and Witnesses.
func (t *Trust) VerifySeal(seal *Seal) error {
	if seal.Checkpoint == nil {
		return fmt.Errorf("%w: the seal carries no checkpoint", merkle.ErrUnwitnessed)
	}
	c, err := merkle.ParseCheckpoint(seal.Checkpoint.Note)
	if err != nil {
		return err
	}
	signers, err := t.policy.Verify(c)
	if err != nil {
		return err
	}
	seal.Checkpoint = describeCheckpoint(c, signers)
	return nil
}

// A treeCheck compares the records that a seal's reader meets with a checkpoint.
type treeCheck struct {
	checkpoint merkle.Checkpoint
	first      int64
	before     []tlog.Hash
	frontier   *merkle.Frontier
	// root is the frontier's when it had the checkpoint's size.
	root tlog.Hash
}

func newTreeCheck(c merkle.Checkpoint, before *merkle.Frontier) *treeCheck {
	return &treeCheck{checkpoint: c, first: before.Size(), before: before.Roots(), frontier: before, root: before.Root()}
}

func (c *treeCheck) add(line []byte) {
	c.frontier.Add(merkle.LeafOf(line))
	if c.frontier.Size() == c.checkpoint.Size {
		c.root = c.frontier.Root()
	}
}

// holds reports whether the records that the checkpoint covers were all there, unchanged.
func (c *treeCheck) holds() bool { return c.reached() && c.root == c.checkpoint.Root }

func (c *treeCheck) reached() bool { return c.frontier.Size() >= c.checkpoint.Size }

func (c *treeCheck) coversAll() bool { return c.frontier.Size() == c.checkpoint.Size }

// check returns the verifier's check of a seal's records against a checkpoint: its
// own, or another seal's that ends among them.
func (t *SealedTree) check(checkpoint string) (*treeCheck, error) {
	c, err := merkle.ParseCheckpoint(checkpoint)
	if err != nil {
		return nil, err
	}
	roots := make([]tlog.Hash, len(t.HashesBefore))
	for i, text := range t.HashesBefore {
		roots[i], err = tlog.ParseHash(text)
		if err != nil {
			return nil, fmt.Errorf("%w: a hash of the earlier records cannot be read", merkle.ErrAltered)
		}
	}
	before, err := merkle.NewFrontier(t.RecordsBefore, roots)
	if err != nil {
		return nil, err
	}
	return newTreeCheck(c, before), nil
}

// verify ends a verifier's check, once the whole seal has been read.
func (c *treeCheck) verify(span session.Span, keys sign.KeySet) (*Checkpoint, error) {
	if !c.holds() || !c.coversAll() {
		return nil, fmt.Errorf("%w: the seal's records are not those that its checkpoint signed", merkle.ErrAltered)
	}
	// A seal could otherwise pass for a whole log, and hide records behind their hashes.
	if span.Previous == "" && c.first > 0 {
		return nil, fmt.Errorf("%w: the seal claims to start its log, but its checkpoint covers %d earlier records", merkle.ErrAltered, c.first)
	}
	vkey, signed := c.checkpoint.SignedBy(keys)
	if len(keys) > 0 && !signed {
		return nil, fmt.Errorf("%w: no trusted key signed the seal's checkpoint", merkle.ErrUnknownLog)
	}
	return describeCheckpoint(c.checkpoint, merkle.Signers{VKey: vkey}), nil
}
