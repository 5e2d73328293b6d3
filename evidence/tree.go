package evidence

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/merkle/foldertree"
	"github.com/toolgate/toolgate/sign"
)

var (
	// ErrForked means that a log has shown two histories. It matches [sign.ErrVerification].
	ErrForked = merkle.ErrForked
	// ErrLostHistory means that a witness or a checkpoint has seen more records than the
	// log has. It matches [sign.ErrVerification].
	ErrLostHistory = merkle.ErrLostHistory
	// ErrNoQuorum means that too few witnesses could be reached, or would answer.
	ErrNoQuorum = errors.New("too few witnesses cosigned")
)

// A Tree is the Merkle tree over the records of one log, each call and each result
// a leaf. It is safe for concurrent use, by any number of processes, beside the
// Guards that record. [FolderTree] gives a folder's, and evidence/postgres a database's.
type Tree merkle.Handle

// FolderTree returns the tree of an evidence folder. It is kept in the folder, and made on first use.
func FolderTree(dir string) *Tree { return (*Tree)(merkle.NewHandle(foldertree.Store(dir))) }

func (t *Tree) store() merkle.Store { return (*merkle.Handle)(t).Store() }

// A WitnessClient sends an HTTP POST to a witness. Package evidence/witness has one,
// and stands apart so that only those who ask witnesses link net/http.
type WitnessClient interface {
	// Post returns the answer's status and body.
	Post(ctx context.Context, url string, body []byte) (status int, answer []byte, err error)
}

// CheckpointOptions say how checkpoints are made.
type CheckpointOptions struct {
	// Signer is the log's Ed25519 key. It is required.
	Signer crypto.Signer
	// Origin names the log, as in "example.com/agents". The first checkpoint fixes it.
	// Without one, that takes the origin which Trust has for Signer, or makes one from the log's id.
	Origin string
	// Trust, if set, names the witnesses to ask, and the quorum that they must meet.
	Trust *Trust
	// Witnesses reaches them. It is required if Trust names any: give witness.Client{}.
	Witnesses WitnessClient
	// Warn is told of what fails nothing, such as one witness that is down. Without
	// it, the warning goes to [slog.Default].
	Warn func(error)
}

func (o CheckpointOptions) check() error {
	if _, err := sign.PublicKey(o.Signer); err != nil {
		return err
	}
	if o.asksWitnesses() && o.Witnesses == nil {
		return errors.New("the trust file names witnesses, so the options need Witnesses, such as witness.Client{}")
	}
	if o.Origin == "" {
		return nil
	}
	return merkle.CheckOrigin(o.Origin)
}

func (o CheckpointOptions) asksWitnesses() bool {
	return o.Trust != nil && o.Trust.policy.NamesWitnesses()
}

func (o CheckpointOptions) warn(err error) {
	if o.Warn == nil {
		slog.Warn("toolgate: " + err.Error())
		return
	}
	o.Warn(err)
}

// describe verifies those of a checkpoint's signatures whose keys the options have.
func (o CheckpointOptions) describe(c merkle.Checkpoint) *Checkpoint {
	var verified merkle.Signers
	public, _ := sign.PublicKey(o.Signer) // it has been checked
	verified.VKey, _ = c.SignedBy(sign.KeySet{public})
	if o.Trust != nil {
		verified.Witnesses, _ = o.Trust.policy.VerifyWitnesses(c)
	}
	return describeCheckpoint(c, verified)
}

// Checkpoint adds the records that can no longer be taken back, signs the tree's
// head, and gathers cosignatures. If only the witnesses fail, it returns the signed
// checkpoint beside [ErrNoQuorum], [ErrForked] or [ErrLostHistory].
func (t *Tree) Checkpoint(ctx context.Context, opts CheckpointOptions) (*Checkpoint, error) {
	c, err := t.checkpoint(ctx, opts, t.grow)
	if c.Origin == "" {
		return nil, err
	}
	return opts.describe(c), err
}

// grow adds the new records, and returns the tree's size. One that has shrunk since
// its newest checkpoint, as after a part of a backup was restored, is an error.
func (t *Tree) grow(ctx context.Context) (int64, error) {
	kept, err := t.kept(ctx)
	if err != nil {
		return 0, err
	}
	size, err := t.store().Grow(ctx)
	if err != nil {
		return 0, err
	}
	if len(kept) > 0 && size < kept[0].Size {
		return 0, fmt.Errorf("%w: a checkpoint covers %d records of this log, whose tree now has %d", ErrLostHistory, kept[0].Size, size)
	}
	return size, nil
}

// checkpoint signs the tree at the size that measure returns, and has that witnessed.
func (t *Tree) checkpoint(ctx context.Context, opts CheckpointOptions, measure func(context.Context) (int64, error)) (merkle.Checkpoint, error) {
	const attempts = 8
	if err := opts.check(); err != nil {
		return merkle.Checkpoint{}, err
	}
	for attempt := 1; ; attempt++ {
		size, err := measure(ctx)
		if err != nil {
			return merkle.Checkpoint{}, err
		}
		c, err := t.sign(ctx, opts, size)
		if err != nil || !opts.asksWitnesses() {
			return c, err
		}
		c, err = t.cosign(ctx, opts, c)
		if !errors.Is(err, errOvertaken) || attempt == attempts {
			return c, err
		}
	}
}

func (t *Tree) sign(ctx context.Context, opts CheckpointOptions, size int64) (merkle.Checkpoint, error) {
	name, err := t.store().Name(ctx)
	if err != nil {
		return merkle.Checkpoint{}, err
	}
	origin := name.Origin()
	if opts.Trust != nil {
		public, _ := sign.PublicKey(opts.Signer) // it has been checked
		origin = cmp.Or(opts.Trust.policy.OriginOf(public), origin)
	}
	c, err := merkle.Sign(ctx, t.store(), merkle.Signing{Signer: opts.Signer, Origin: opts.Origin, DefaultOrigin: origin, Size: size})
	if err != nil {
		return merkle.Checkpoint{}, err
	}
	if opts.Trust != nil && opts.Trust.policy.LacksLog(c) {
		opts.warn(fmt.Errorf("the trust file will refuse this log's proofs, since it lacks the line: log %s", opts.describe(c).VKey))
	}
	return c, nil
}

// errOvertaken means that a witness already has a later checkpoint of the same tree.
var errOvertaken = fmt.Errorf("%w: other checkpoints of this log kept reaching them first", ErrNoQuorum)

// cosign holds no lock while it waits for the witnesses.
func (t *Tree) cosign(ctx context.Context, opts CheckpointOptions, c merkle.Checkpoint) (merkle.Checkpoint, error) {
	kept, err := t.kept(ctx)
	if err != nil {
		return c, err
	}
	submission := merkle.Submission{Checkpoint: c, Hashes: merkle.HashReader(ctx, t.store()), Post: opts.Witnesses.Post}
	if len(kept) > 1 {
		submission.Seen = kept[1].Size
	}
	c, failures := opts.Trust.policy.Cosign(ctx, submission)
	_, unmet := opts.Trust.policy.VerifyWitnesses(c)
	if err := merkle.KeepCosigned(ctx, t.store(), c, unmet == nil); err != nil {
		return c, err
	}

	kept, err = t.kept(ctx)
	if err != nil {
		return c, err
	}
	overtaken := func(failure error) bool {
		ahead, ok := errors.AsType[*merkle.AheadError](failure)
		return ok && len(kept) > 0 && ahead.Size <= kept[0].Size
	}
	wasOvertaken := slices.ContainsFunc(failures, overtaken)
	failures = slices.DeleteFunc(failures, overtaken)
	failure := errors.Join(failures...)
	switch {
	case errors.Is(failure, sign.ErrVerification):
		return c, failure
	case unmet != nil && wasOvertaken:
		return c, errOvertaken
	case unmet != nil:
		return c, fmt.Errorf("%w: %w", ErrNoQuorum, cmp.Or(failure, errors.New(unmet.Error())))
	}
	for _, failure := range failures {
		opts.warn(failure)
	}
	return c, nil
}

// kept returns the newest checkpoint, and then the newest that met a quorum, as far as there are any.
func (t *Tree) kept(ctx context.Context) ([]merkle.Checkpoint, error) {
	heads, err := t.store().Heads(ctx)
	if err != nil {
		return nil, err
	}
	return heads.Checkpoints()
}
