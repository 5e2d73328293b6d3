package foldertree

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/session"
)

// Grow adds the log's new records, one segment at a time. With none, it writes nothing.
func (s Store) Grow(ctx context.Context) (int64, error) {
	for {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		st, err := s.state()
		if err != nil {
			return 0, err
		}
		lines, mark, err := session.ReadSettled(string(s), st.Read)
		if err != nil {
			return 0, err
		}
		if mark == st.Read {
			return st.Leaves, nil
		}
		size, added, err := s.add(ctx, st.Read, lines, mark)
		if err != nil {
			return 0, err
		}
		// Writers may keep the newest segment growing for ever, so one reading of it must do.
		if added && !mark.Closed {
			return size, s.updateIndex(size)
		}
	}
}

// add appends the lines between two marks, unless another process has moved on from the first.
func (s Store) add(ctx context.Context, from session.Mark, lines []session.SettledLine, to session.Mark) (size int64, added bool, err error) {
	places, err := s.placesOf(lines, to.Segment)
	if err != nil {
		return 0, false, err
	}
	err = s.locked(func() error {
		st, err := s.state()
		if err != nil || st.Read != from {
			return err
		}
		frontier, err := merkle.ReadFrontier(st.Leaves, merkle.HashReader(ctx, s))
		if err != nil {
			return err
		}
		var hashes []byte
		for _, line := range lines {
			for _, hash := range frontier.Add(merkle.LeafOf(line.Text)) {
				hashes = append(hashes, hash[:]...)
			}
		}
		if err := s.checkKeepsSigned(ctx, hashBytes(st.Leaves), hashes); err != nil {
			return err
		}
		if err := s.extend(hashesFile, hashBytes(st.Leaves), hashes); err != nil {
			return err
		}
		if err := s.extend(placesFile, st.Leaves*placeBytes, places); err != nil {
			return err
		}
		st.Leaves = frontier.Size()
		st.Read = to
		st.FirstSegment = cmp.Or(st.FirstSegment, to.Segment)
		size = st.Leaves
		added = true
		return s.saveState(st)
	})
	return size, added, err
}

// hashBytes is the length of the hashes of a tree of that size.
func hashBytes(leaves int64) int64 { return tlog.StoredHashCount(leaves) * tlog.HashSize }

// checkKeepsSigned refuses to write other hashes over those of a checkpoint, as a lost or
// outdated state.json would have it. Those of pruned records cannot be made again.
func (s Store) checkKeepsSigned(ctx context.Context, offset int64, hashes []byte) error {
	heads, err := s.Heads(ctx)
	if err != nil {
		return err
	}
	kept, err := heads.Checkpoints()
	if err != nil || len(kept) == 0 {
		return err
	}
	signedBytes := hashBytes(min(kept[0].Size, maxLeaves)) - offset
	if signedBytes <= 0 {
		return nil
	}
	file, err := os.Open(s.path(hashesFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	stored, err := io.ReadAll(io.NewSectionReader(file, offset, min(signedBytes, int64(len(hashes)))))
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(hashes, stored) {
		return fmt.Errorf("%w: the records are not those that the checkpoint of %d signed, or %s is lost or out of date", merkle.ErrForked, kept[0].Size, s.path(stateFile))
	}
	return nil
}

func (s Store) placesOf(lines []session.SettledLine, segment int) ([]byte, error) {
	places := make([]byte, len(lines)*placeBytes)
	err := parallel.For(len(lines), func(i int) error {
		line := lines[i]
		facts, err := merkle.ReadFacts(line.Text)
		if err != nil {
			return fmt.Errorf("%s, at byte %d: %w: %w", s.segmentPath(segment), line.Offset, session.ErrDamaged, err)
		}
		p := place{key: facts.Key(), segment: segment, offset: line.Offset, length: len(line.Text)}
		p.put(places[i*placeBytes:])
		return nil
	})
	return places, err
}

// extend writes data after the first size bytes of a file, and syncs it.
func (s Store) extend(name string, size int64, data []byte) error {
	file, err := os.OpenFile(s.path(name), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return &durable.WriteError{Path: s.path(name), Err: err}
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Size() < size {
		return shortened(file)
	}
	_, err = file.WriteAt(data, size)
	if err := errors.Join(err, file.Sync()); err != nil {
		return &durable.WriteError{Path: file.Name(), Err: err}
	}
	if size == 0 {
		return durable.SyncDir(s.path(""))
	}
	return nil
}
