package foldertree

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/session"
)

// Aged returns the oldest segments, as far as they have only records from before that time.
func (s Store) Aged(ctx context.Context, before time.Time) (merkle.Aged, error) {
	segments, err := session.Segments(string(s), 0)
	if err != nil {
		return merkle.Aged{}, err
	}
	if _, err := s.Grow(ctx); err != nil { // no record may go before the tree has it
		return merkle.Aged{}, err
	}
	aged := merkle.Aged{Segment: segments[0].Index()}
	aged.First, err = s.CountBefore(ctx, aged.Segment, 0)
	if err != nil {
		return merkle.Aged{}, err
	}
	aged.End = aged.First
	for i, segment := range segments {
		old, all, err := countOld(segment, before)
		if err != nil {
			return merkle.Aged{}, fmt.Errorf("%s: %w", s.segmentPath(segment.Index()), err)
		}
		isNewest := i == len(segments)-1
		aged.Open = isNewest && old > 0
		if old < all || isNewest && all == 0 {
			aged.Kept = old
			break
		}
		end, err := s.CountBefore(ctx, segment.Index(), segment.Size)
		if err != nil {
			return merkle.Aged{}, err
		}
		// Seals are searched for the tree's records only, so any other would go unseen.
		if leaves := end - aged.End; leaves != all {
			return merkle.Aged{}, fmt.Errorf("%w: %s has %d records, and the tree has %d of it; if it was put back from an archive, move it out again",
				merkle.ErrAltered, s.segmentPath(segment.Index()), all, leaves)
		}
		aged.Segment++
		aged.End = end
	}
	return aged, nil
}

// countOld counts a segment's records, and those from before that time.
func countOld(segment session.Segment, before time.Time) (old, all int64, err error) {
	file, err := segment.Open()
	if err != nil {
		return 0, 0, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSegmentBytes))
	if err != nil {
		return 0, 0, err
	}
	for line := range bytes.Lines(content) {
		facts, err := merkle.ReadFacts(line)
		if errors.Is(err, merkle.ErrNoLeaf) {
			continue
		}
		if err != nil {
			return 0, 0, fmt.Errorf("%w: %w", session.ErrDamaged, err)
		}
		all++
		if facts.At.Before(before) {
			old++
		}
	}
	return old, all, nil
}

// Remove deletes segments, the oldest first, so that a crash leaves no gap.
func (s Store) Remove(ctx context.Context, aged merkle.Aged, signer crypto.Signer) error {
	if aged.Open {
		if err := s.closeSegment(ctx, aged, signer); err != nil {
			return err
		}
	}
	end, err := s.CountBefore(ctx, aged.Segment, 0)
	if err != nil {
		return err
	}
	if end != aged.End {
		return merkle.ErrGrown
	}
	segments, err := session.Segments(string(s), 0)
	if err != nil || segments[0].Index() >= aged.Segment {
		return err
	}
	return s.locked(func() error {
		st, err := s.state()
		if err != nil {
			return err
		}
		st.PrunedBefore = max(st.PrunedBefore, aged.Segment)
		if err := s.saveState(st); err != nil {
			return err
		}
		for index := segments[0].Index(); index < aged.Segment; index++ {
			if err := removeDurably(s.segmentPath(index)); err != nil {
				return &durable.WriteError{Path: s.segmentPath(index), Err: err}
			}
		}
		return nil
	})
}

func (s Store) closeSegment(ctx context.Context, aged merkle.Aged, signer crypto.Signer) error {
	log, err := session.OpenLog(string(s), session.LogOptions{Signer: signer})
	if err != nil {
		return err
	}
	if err := errors.Join(log.CloseSegment(aged.OpenSegment()), log.Close()); err != nil {
		return err
	}
	_, err = s.Grow(ctx)
	return err
}

func removeDurably(path string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
