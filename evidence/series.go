package evidence

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// VerifySeries checks each seal as [VerifySeal] does, and that together they are one
// stretch of one log, with no record missing between them and no two histories. It
// returns them in the log's order. They may be named in any order, by any or all of
// their packs, and may overlap.
//
// The series starts the log only if the first seal has no Previous. Nothing in it
// can show that its last seal is the newest.
func VerifySeries(ctx context.Context, paths []string, opts pack.Options) ([]*Seal, error) {
	if len(paths) == 0 {
		return nil, errors.New("name at least one seal")
	}
	var seals []*Seal
	verified := map[string]bool{}
	for _, path := range paths {
		if verified[filepath.Clean(path)] {
			continue
		}
		seal, err := VerifySeal(ctx, path, opts)
		if err != nil {
			return nil, err
		}
		for _, p := range seal.Packs {
			verified[filepath.Clean(p.Path)] = true
		}
		seals = append(seals, seal)
	}
	slices.SortStableFunc(seals, func(a, b *Seal) int {
		return cmp.Or(
			cmp.Compare(a.FirstSegment, b.FirstSegment),
			cmp.Compare(a.FromLine, b.FromLine),
			cmp.Compare(a.LastSegment, b.LastSegment),
			cmp.Compare(a.Calls, b.Calls),
		)
	})

	furthest := seals[0]
	for _, next := range seals[1:] {
		joined, err := joinSeals(furthest, next, opts)
		if err != nil {
			return nil, err
		}
		if err := checkTreesMeet(ctx, furthest, next, opts); err != nil {
			return nil, err
		}
		furthest = joined
	}
	return seals, nil
}

// joinSeals checks a seal against one that starts no later, and returns the one that
// ends last. A line's chain commits to all before it, so one shared line is enough.
func joinSeals(earlier, next *Seal, opts pack.Options) (*Seal, error) {
	first, second := earlier.Packs[0].Path, next.Packs[0].Path
	if next.LogID != earlier.LogID {
		return nil, fmt.Errorf("%w: %s and %s are seals of different logs", sign.ErrVerification, first, second)
	}
	if earlier.Precedes(next.Span) {
		return next, nil
	}
	continues, err := next.holdsEndOf(earlier, opts)
	if continues || err != nil {
		return next, err
	}
	inside, err := earlier.holdsEndOf(next, opts)
	if inside || err != nil {
		return earlier, err
	}

	end := earlier.CallsBefore + earlier.Calls
	if next.CallsBefore > end {
		return nil, fmt.Errorf("%w: there is a gap between %s and %s: no seal holds calls %d to %d", sign.ErrVerification, first, second, end+1, next.CallsBefore)
	}
	if next.CallsBefore == end {
		return nil, fmt.Errorf("%w: %s does not continue %s: endings are missing between them, or the log was rewritten", sign.ErrVerification, second, first)
	}
	return nil, fmt.Errorf("%w: %s and %s tell different histories: the log was rewritten between them", sign.ErrVerification, first, second)
}

// checkTreesMeet finds a gap or a fork that the chain does not show: whoever has the
// key can make a chain anew, but not a checkpoint that was witnessed.
func checkTreesMeet(ctx context.Context, earlier, next *Seal, opts pack.Options) error {
	if earlier.tree == nil || next.tree == nil || earlier.Checkpoint.Origin != next.Checkpoint.Origin {
		return nil
	}
	first, second := earlier.Packs[0].Path, next.Packs[0].Path
	if missing := next.RecordsBefore - earlier.Checkpoint.Size; missing > 0 {
		return fmt.Errorf("%w: there is a gap between %s and %s: their checkpoints cover %d records that neither holds", sign.ErrVerification, first, second, missing)
	}
	smaller, larger := earlier, next
	if smaller.Checkpoint.Size > larger.Checkpoint.Size {
		smaller, larger = larger, smaller
	}
	extends, err := larger.extendsTreeOf(ctx, smaller, opts)
	if extends || err != nil {
		return err
	}
	return fmt.Errorf("%w: the checkpoints of %s and %s tell different histories: the log was rewritten between them", ErrForked, first, second)
}

// extendsTreeOf reports whether a verified seal's tree was once that of another.
func (s *Seal) extendsTreeOf(ctx context.Context, other *Seal, opts pack.Options) (bool, error) {
	check, err := s.tree.check(other.tree.Checkpoint)
	if err != nil {
		return false, err
	}
	if check.reached() {
		return check.holds(), nil
	}
	segments, release, err := openSegments(s.Packs[0].Path, opts)
	if err != nil {
		return false, err
	}
	defer release()
	reader := session.NewReader(segments, nil)
	reader.OnRecord = check.add
	for read := 0; read < len(segments) && !check.reached(); read++ {
		if _, err := reader.Read(1, func(*session.Call) error { return ctx.Err() }); err != nil {
			return false, err
		}
	}
	return check.holds(), nil
}

// holdsEndOf reports whether a verified seal has the last line of another.
func (s *Seal) holdsEndOf(other *Seal, opts pack.Options) (bool, error) {
	if s.Previous == other.Head {
		return true, nil
	}
	segments, release, err := openSegments(s.Packs[0].Path, opts)
	if err != nil {
		return false, err
	}
	defer release()
	index := other.LastSegment - s.FirstSegment
	if index < 0 || index >= len(segments) {
		return false, nil
	}
	return holdsLine(segments[index], other.Head)
}

// holdsLine reports whether a checked segment has the line with that chain, and all after it.
func holdsLine(segment session.Segment, chain canon.Digest) (bool, error) {
	content, err := segment.Open()
	if err != nil {
		return false, err
	}
	defer content.Close()
	lines, err := io.ReadAll(content)
	if err != nil {
		return false, err
	}
	if segment.Start != nil {
		if segment.Start.Head == chain {
			return true, nil
		}
		_, lines, _ = bytes.Cut(lines, []byte("\n")) // what followed the header was left out
	}
	opening := []byte(`{"chain":"` + chain + `"`)
	for line := range bytes.Lines(lines) {
		if bytes.HasPrefix(line, opening) {
			return true, nil
		}
	}
	return false, nil
}
