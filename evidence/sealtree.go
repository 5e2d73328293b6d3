package evidence

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"syscall"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/durable"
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
func (c *treeCheck) holds() bool {
	return c.frontier.Size() >= c.checkpoint.Size && c.root == c.checkpoint.Root
}

func (c *treeCheck) coversAll() bool { return c.frontier.Size() == c.checkpoint.Size }

// check returns the verifier's check of a seal's records.
func (t *SealedTree) check() (*treeCheck, error) {
	c, err := merkle.ParseCheckpoint(t.Checkpoint)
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

// A treeKeeper is a [Log] that has a tree.
type treeKeeper interface {
	Tree() *Tree
}

func (f folderLog) Tree() *Tree { return FolderTree(f.dir) }

// A sealedStretch is the part of a log that goes into a seal.
type sealedStretch struct {
	segments []session.Segment
	// last is the last of them before any was cut.
	last session.Segment

	tree *Tree
	opts CheckpointOptions
	// check is nil if no checkpoint covers any of it.
	check *treeCheck
}

// stretchToSeal chooses a seal's records, and has a checkpoint made that ends with them.
func stretchToSeal(ctx context.Context, log Log, signer crypto.Signer, opts SealOptions) (*sealedStretch, error) {
	s := &sealedStretch{opts: opts.Checkpoint}
	if s.opts.Signer == nil {
		s.opts.Signer = signer
	}
	demanded := s.opts.Trust != nil || s.opts.Origin != ""
	keeper, hasTree := log.(treeKeeper)
	if !hasTree && demanded {
		return nil, errors.New("this log has no tree, so its seal can carry no checkpoint")
	}
	if !hasTree {
		return s, s.list(ctx, log, opts)
	}

	s.tree = keeper.Tree()
	listed := false
	c, err := s.tree.checkpoint(ctx, s.opts, func(ctx context.Context) (int64, error) {
		if err := s.list(ctx, log, opts); err != nil {
			return 0, err
		}
		listed = true
		if _, err := s.tree.store().Grow(ctx); err != nil {
			return 0, err
		}
		return s.tree.store().CountBefore(ctx, s.last.Index(), s.last.Size)
	})
	if err != nil && listed && !demanded {
		return s, s.doWithoutNewCheckpoint(ctx, err)
	}
	if err != nil {
		return nil, err
	}
	return s, s.checkAgainst(ctx, c)
}

func (s *sealedStretch) list(ctx context.Context, log Log, opts SealOptions) (err error) {
	if opts.After == nil {
		s.segments, err = log.Segments(ctx, opts.FromSegment)
	} else {
		s.segments, err = log.Segments(ctx, opts.After.LastSegment)
	}
	if opts.After != nil && err != nil && !errors.Is(err, ErrUnavailable) {
		s.segments, err = log.Segments(ctx, 0) // that segment may have been pruned, or be another log's
	}
	if err != nil {
		return err
	}
	if len(s.segments) == 0 {
		return errors.New("the log has no segments")
	}
	s.last = s.segments[len(s.segments)-1]
	if opts.After != nil {
		s.segments, err = session.After(s.segments, opts.After.Span)
	}
	return err
}

// firstLeaf returns the index of the first record.
func (s *sealedStretch) firstLeaf(ctx context.Context) (int64, error) {
	const firstRecordLine = 2
	first, err := s.tree.store().CountBefore(ctx, s.segments[0].Index(), 0)
	return first + int64(max(s.segments[0].FromLine-firstRecordLine, 0)), err
}

func (s *sealedStretch) checkAgainst(ctx context.Context, c merkle.Checkpoint) error {
	first, err := s.firstLeaf(ctx)
	if err != nil {
		return err
	}
	before, err := merkle.ReadFrontier(first, merkle.HashReader(ctx, s.tree.store()))
	if err != nil {
		return err
	}
	s.check = newTreeCheck(c, before)
	return nil
}

// doWithoutNewCheckpoint lets two kinds of log be sealed although their tree cannot
// grow: one that cannot be written, and one whose damage lies before the stretch.
func (s *sealedStretch) doWithoutNewCheckpoint(ctx context.Context, cause error) error {
	_, writing := errors.AsType[*durable.WriteError](cause)
	unwritable := writing || errors.Is(cause, fs.ErrPermission) || errors.Is(cause, syscall.EROFS)
	if !unwritable && !errors.Is(cause, session.ErrDamaged) {
		return cause
	}
	first, err := s.firstLeaf(ctx)
	if err != nil {
		return cause
	}
	size, err := s.tree.store().CountBefore(ctx, math.MaxInt32, 0)
	if err != nil || !unwritable && first < size {
		return cause
	}
	s.opts.warn(fmt.Errorf("no checkpoint could be made for the seal: %w", cause))
	kept, err := s.tree.kept(ctx)
	if err != nil || len(kept) == 0 || kept[0].Size <= first {
		return err
	}
	return s.checkAgainst(ctx, kept[0])
}

// sealedTree returns what the seal carries, if anything, once all of its records have been read.
func (s *sealedStretch) sealedTree(ctx context.Context) (*SealedTree, *Checkpoint, error) {
	if s.check == nil {
		return nil, nil, nil
	}
	if !s.check.holds() {
		return nil, nil, s.findChange(ctx)
	}
	described := s.opts.describe(s.check.checkpoint)
	if !s.check.coversAll() || described.VKey == "" {
		return nil, nil, nil
	}
	tree := &SealedTree{Checkpoint: described.Note, RecordsBefore: s.check.first}
	for _, hash := range s.check.before {
		tree.HashesBefore = append(tree.HashesBefore, hash.String())
	}
	return tree, described, nil
}

// findChange reads the records again, to name the first that is not the tree's.
func (s *sealedStretch) findChange(ctx context.Context) error {
	stored := storedLeaves{store: s.tree.store(), next: s.check.first, end: s.check.checkpoint.Size}
	where := "the end of the log, or its stored tree"
	var segment, line int
	reader := session.NewReader(s.segments, nil)
	differs := false
	reader.OnRecord = func(text []byte) {
		line++
		if !differs && stored.next < stored.end && !stored.takeIfNext(ctx, text) {
			differs = true
			where = fmt.Sprintf("%s, line %d", s.segments[segment].Name, line)
		}
	}
	for ; segment < len(s.segments) && !differs; segment++ {
		line = max(s.segments[segment].FromLine-1, 1)
		if _, err := reader.Read(1, func(*session.Call) error { return ctx.Err() }); err != nil {
			return err
		}
	}
	if stored.err != nil {
		return stored.err
	}
	return fmt.Errorf("%s: %w: a record was changed, deleted or added after a checkpoint covered this place", where, session.ErrDamaged)
}

// storedLeaves goes through a tree's leaves from next up to end.
type storedLeaves struct {
	store     merkle.Store
	next, end int64
	ahead     []tlog.Hash
	err       error
}

// takeIfNext moves on if a record's line is that of the next leaf.
func (l *storedLeaves) takeIfNext(ctx context.Context, line []byte) bool {
	const batch = 4096
	if len(l.ahead) == 0 && l.err == nil {
		l.ahead, l.err = merkle.LeafHashes(ctx, l.store, l.next, min(l.next+batch, l.end))
	}
	if len(l.ahead) == 0 || l.ahead[0] != tlog.RecordHash(merkle.LeafOf(line)) {
		return false
	}
	l.ahead = l.ahead[1:]
	l.next++
	return true
}

// checkTreesMeet finds a gap that the chain does not show: whoever has the key can
// make a chain anew, but not a checkpoint that was witnessed.
func checkTreesMeet(earlier, next *Seal) error {
	if earlier.Checkpoint == nil || next.Checkpoint == nil || next.RecordsBefore <= earlier.Checkpoint.Size {
		return nil
	}
	return fmt.Errorf("%w: there is a gap between %s and %s: their checkpoints cover %d records that neither holds",
		sign.ErrVerification, earlier.Packs[0].Path, next.Packs[0].Path, next.RecordsBefore-earlier.Checkpoint.Size)
}
