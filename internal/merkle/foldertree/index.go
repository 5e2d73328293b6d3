package foldertree

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/merkle"
)

// The index has a file for each block of leaves. A block's size is a power of two,
// so a tree has few blocks, and a leaf is sorted again only when its block doubles.
const (
	smallestBlock = 1 << 10
	largestBlock  = 1 << positionBits

	// An entry is the high bits of a key, and then the leaf's position in its block.
	positionBits = 20
	entryBytes   = 8
	// Before the entries, a table says where each bucket of about this many starts.
	bucketEntries = 32
	tableBytes    = 4
)

// A block is a stretch of leaves.
type block struct{ first, size int64 }

// blocksOf divides a tree. The rest is too small to need an index.
func blocksOf(leaves int64) (indexed []block, rest block) {
	var first int64
	for size := int64(largestBlock); size >= smallestBlock; size /= 2 {
		for leaves-first >= size {
			indexed = append(indexed, block{first, size})
			first += size
		}
	}
	return indexed, block{first, leaves - first}
}

func (b block) name() string   { return fmt.Sprintf("%d+%d", b.first, b.size) }
func (b block) buckets() int64 { return b.size / bucketEntries }

// bucketOf goes by the highest bits of a key or an entry.
func (b block) bucketOf(key uint64) int64 {
	bucket, _ := bits.Mul64(key, uint64(b.buckets()))
	return int64(bucket)
}

func (s Store) indexPath(name string) string { return filepath.Join(s.path("index"), name) }

// updateIndex writes the files that a tree of that size lacks, and removes those that it has outgrown.
func (s Store) updateIndex(leaves int64) error {
	blocks, _ := blocksOf(leaves)
	if len(blocks) == 0 {
		return nil
	}
	return s.locked(func() error {
		st, err := s.state()
		if err != nil || st.Leaves != leaves {
			return err // whoever grew it further sees to the index
		}
		outgrown := map[string]bool{}
		entries, _ := os.ReadDir(s.indexPath("")) // it is not there at first
		for _, entry := range entries {
			outgrown[entry.Name()] = true
		}
		for _, b := range blocks {
			if outgrown[b.name()] {
				delete(outgrown, b.name())
				continue
			}
			if err := s.writeBlock(b); err != nil {
				return err
			}
		}
		for name := range outgrown {
			_ = os.Remove(s.indexPath(name)) // one that stays does no harm
		}
		return nil
	})
}

func (s Store) writeBlock(b block) error {
	places, err := s.open(placesFile)
	if err != nil {
		return err
	}
	defer places.Close()
	entries, err := readKeys(places, b)
	if err != nil {
		return err
	}
	for position, key := range entries {
		entries[position] = key>>positionBits<<positionBits | uint64(position)
	}
	slices.Sort(entries)

	var file []byte
	next := 0
	for bucket := range b.buckets() + 1 {
		for next < len(entries) && b.bucketOf(entries[next]) < bucket {
			next++
		}
		file = binary.BigEndian.AppendUint32(file, uint32(next))
	}
	for _, entry := range entries {
		file = binary.BigEndian.AppendUint64(file, entry)
	}
	return durable.WriteFile(s.indexPath(b.name()), file)
}

func readKeys(places *os.File, b block) ([]uint64, error) {
	stored := make([]byte, b.size*placeBytes)
	if err := readAt(places, stored, b.first*placeBytes); err != nil {
		return nil, err
	}
	keys := make([]uint64, b.size)
	for i := range keys {
		keys[i] = binary.BigEndian.Uint64(stored[i*placeBytes:])
	}
	return keys, nil
}

// Find returns the indexes of the leaves with that key, in order.
func (s Store) Find(_ context.Context, key merkle.Key) ([]int64, error) {
	st, err := s.state()
	if err != nil || st.Leaves == 0 {
		return nil, err
	}
	places, err := s.open(placesFile)
	if err != nil {
		return nil, err
	}
	defer places.Close()

	var found []int64
	blocks, rest := blocksOf(st.Leaves)
	for _, b := range blocks {
		indexes, err := s.lookUp(places, b, key)
		if err != nil { // its file is outgrown, damaged or not made yet
			indexes, err = scan(places, b, key)
		}
		if err != nil {
			return nil, err
		}
		found = append(found, indexes...)
	}
	indexes, err := scan(places, rest, key)
	return append(found, indexes...), err
}

func scan(places *os.File, b block, key merkle.Key) ([]int64, error) {
	keys, err := readKeys(places, b)
	var found []int64
	for position, stored := range keys {
		if stored == uint64(key) {
			found = append(found, b.first+int64(position))
		}
	}
	return found, err
}

func (s Store) lookUp(places *os.File, b block, key merkle.Key) ([]int64, error) {
	entries, err := s.readBucket(b, b.bucketOf(uint64(key)))
	if err != nil {
		return nil, err
	}
	var found []int64
	for stored := range slices.Chunk(entries, entryBytes) {
		entry := binary.BigEndian.Uint64(stored)
		if entry>>positionBits != uint64(key)>>positionBits {
			continue
		}
		index := b.first + int64(entry%largestBlock)
		p, err := readPlace(places, index)
		if err != nil {
			return nil, err
		}
		if p.key == key {
			found = append(found, index)
		}
	}
	return found, nil
}

func (s Store) readBucket(b block, bucket int64) ([]byte, error) {
	file, err := os.Open(s.indexPath(b.name()))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var ends [2 * tableBytes]byte
	if err := readAt(file, ends[:], bucket*tableBytes); err != nil {
		return nil, err
	}
	first := int64(binary.BigEndian.Uint32(ends[:]))
	end := int64(binary.BigEndian.Uint32(ends[tableBytes:]))
	if first > end || end > b.size {
		return nil, errors.New("the index is damaged")
	}
	entries := make([]byte, (end-first)*entryBytes)
	return entries, readAt(file, entries, (b.buckets()+1)*tableBytes+first*entryBytes)
}
