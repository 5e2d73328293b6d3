package foldertree

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/textfile"
)

const (
	placeBytes = 20
	// maxSegmentBytes is the most that a reader of the call log takes.
	maxSegmentBytes = 100 << 20
)

// A place is where a leaf's line was when the tree took it.
type place struct {
	key     merkle.Key
	segment int
	offset  int64
	length  int
}

func (p place) put(into []byte) {
	binary.BigEndian.PutUint64(into, uint64(p.key))
	binary.BigEndian.PutUint32(into[8:], uint32(p.segment))
	binary.BigEndian.PutUint32(into[12:], uint32(p.offset))
	binary.BigEndian.PutUint32(into[16:], uint32(p.length))
}

func readPlace(places *os.File, index int64) (place, error) {
	var stored [placeBytes]byte
	if err := readAt(places, stored[:], index*placeBytes); err != nil {
		return place{}, err
	}
	return place{
		key:     merkle.Key(binary.BigEndian.Uint64(stored[:])),
		segment: int(binary.BigEndian.Uint32(stored[8:])),
		offset:  int64(binary.BigEndian.Uint32(stored[12:])),
		length:  int(binary.BigEndian.Uint32(stored[16:])),
	}, nil
}

// CountBefore counts the leaves before a byte of a segment.
func (s Store) CountBefore(_ context.Context, segment int, offset int64) (int64, error) {
	st, err := s.state()
	if err != nil || st.Leaves == 0 {
		return 0, err
	}
	places, err := s.open(placesFile)
	if err != nil {
		return 0, err
	}
	defer places.Close()
	low, high := int64(0), st.Leaves
	for low < high {
		middle := low + (high-low)/2
		p, err := readPlace(places, middle)
		if err != nil {
			return 0, err
		}
		if p.segment < segment || p.segment == segment && p.offset < offset {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, nil
}

// Leaf returns a record, if it is still what the tree holds.
func (s Store) Leaf(_ context.Context, index int64, want tlog.Hash) ([]byte, error) {
	places, err := s.open(placesFile)
	if err != nil {
		return nil, err
	}
	defer places.Close()
	p, err := readPlace(places, index)
	if err != nil {
		return nil, err
	}

	segment, err := os.Open(s.segmentPath(p.segment))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, s.whyMissing(p.segment)
	}
	if err != nil {
		return nil, err
	}
	defer segment.Close()
	line := make([]byte, min(p.length, maxSegmentBytes))
	n, _ := segment.ReadAt(line, p.offset) // the search below reports a failure
	leaf := merkle.LeafOf(line[:n])
	if tlog.RecordHash(leaf) == want {
		return leaf, nil
	}
	return searchSegment(segment.Name(), p, want)
}

// searchSegment finds a record that damage to an earlier line has only moved.
func searchSegment(path string, p place, want tlog.Hash) ([]byte, error) {
	content, err := textfile.Read(path, maxSegmentBytes)
	if err != nil {
		return nil, err
	}
	for line := range bytes.Lines(content) {
		leaf := merkle.LeafOf(bytes.TrimSuffix(line, []byte("\n")))
		if tlog.RecordHash(leaf) == want {
			return leaf, nil
		}
	}
	return nil, fmt.Errorf("%w: %s, at byte %d: the record was changed or deleted after a checkpoint covered it", merkle.ErrAltered, path, p.offset)
}

func (s Store) whyMissing(segment int) error {
	st, err := s.state()
	if err != nil {
		return err
	}
	if segment < st.PrunedBefore {
		return fmt.Errorf("%w: it was pruned", merkle.ErrNoRecord)
	}
	return fmt.Errorf("%w: %s was deleted after a checkpoint covered it, and not by pruning; put it back to prove its records", merkle.ErrAltered, s.segmentPath(segment))
}
