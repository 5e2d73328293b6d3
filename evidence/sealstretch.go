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
)

// A treeKeeper is a [Log] that has a tree.
type treeKeeper interface {
	Tree() *Tree
}

func (f folderLog) Tree() *Tree { return FolderTree(f.dir) }

// A sealedStretch is the part of a log that goes into a seal.
type sealedStretch struct {
	segments []session.Segment
	// last is the last of them before any was cut.
	last   session.Segment
	listed bool
	// size is that of the tree which ends with them, if it could be measured.
	size     int64
	measured bool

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
	keeper, hasTree := log.(treeKeeper)
	if !hasTree && s.demandsCheckpoint() {
		return nil, errors.New("this log has no tree, so its seal can carry no checkpoint")
	}
	if !hasTree {
		return s, s.list(ctx, log, opts)
	}

	s.tree = keeper.Tree()
	c, err := s.tree.checkpoint(ctx, s.opts, func(ctx context.Context) (int64, error) {
		return s.measure(ctx, log, opts)
	})
	if err != nil && s.listed {
		return s, s.doWithoutNewCheckpoint(ctx, err)
	}
	if err != nil {
		return nil, err
	}
	return s, s.checkAgainst(ctx, c)
}

// measure lists the segments, and returns the size of the tree that ends with them.
func (s *sealedStretch) measure(ctx context.Context, log Log, opts SealOptions) (int64, error) {
	err := s.list(ctx, log, opts)
	s.listed = err == nil
	if err != nil {
		return 0, err
	}
	if _, err := s.tree.grow(ctx); err != nil {
		return 0, err
	}
	s.size, err = s.tree.store().CountBefore(ctx, s.last.Index(), s.last.Size)
	s.measured = err == nil
	return s.size, err
}

// demandsCheckpoint reports whether a seal without one would be of no use.
func (s *sealedStretch) demandsCheckpoint() bool { return s.opts.Trust != nil || s.opts.Origin != "" }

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
	name, err := s.tree.store().Name(ctx)
	if err != nil {
		return err
	}
	if s.segments[0].Index() < name.FirstSegment { // they were put back from an archive
		return s.goWithout(fmt.Errorf("the log's tree starts at segment %d, and the seal before that", name.FirstSegment))
	}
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

// goWithout warns that the seal gets no new checkpoint, unless it needs one.
func (s *sealedStretch) goWithout(cause error) error {
	if s.demandsCheckpoint() {
		return cause
	}
	s.opts.warn(fmt.Errorf("no checkpoint could be made for the seal: %w", cause))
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
	if unwritable && s.measured {
		c, found, _ := s.tree.keptFor(ctx, s.size, s.opts) // a failure recurs below
		if found && c.Size == s.size && s.opts.describe(c).VKey != "" {
			return s.checkAgainst(ctx, c)
		}
	}

	first, err := s.firstLeaf(ctx)
	if errors.Is(err, fs.ErrPermission) { // another user sealed first, and owns the tree
		return s.goWithout(cause)
	}
	if err != nil {
		return cause
	}
	size, err := s.tree.store().CountBefore(ctx, math.MaxInt32, 0)
	if err != nil || !unwritable && first < size {
		return cause
	}
	if err := s.goWithout(cause); err != nil {
		return err
	}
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
