package merkle

import (
	"fmt"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"
)

// A Frontier is all that it takes to extend a tree: the roots of its complete
// subtrees, largest first. It discloses no leaf. The zero value is the empty tree's.
type Frontier struct {
	size  int64
	roots []tlog.Hash
}

// NewFrontier takes the roots of a tree of that size.
func NewFrontier(size int64, roots []tlog.Hash) (*Frontier, error) {
	if size < 0 || size > maxLeaves || len(roots) != bits.OnesCount64(uint64(size)) {
		return nil, fmt.Errorf("%w: %d hashes cannot stand for %d earlier records", ErrAltered, len(roots), size)
	}
	return &Frontier{size: size, roots: slices.Clone(roots)}, nil
}

// ReadFrontier returns the frontier of a stored tree, as it was at that size.
func ReadFrontier(size int64, stored tlog.HashReader) (*Frontier, error) {
	var indexes []int64
	for level := bits.Len64(uint64(size)) - 1; level >= 0; level-- {
		if (size>>level)&1 == 1 {
			indexes = append(indexes, tlog.StoredHashIndex(level, size>>level-1))
		}
	}
	roots, err := stored.ReadHashes(indexes)
	if err != nil {
		return nil, err
	}
	return NewFrontier(size, roots)
}

// Size counts the leaves.
func (f *Frontier) Size() int64 { return f.size }

// Roots returns a copy of the roots.
func (f *Frontier) Roots() []tlog.Hash { return slices.Clone(f.roots) }

// Add adds a leaf, and returns the hashes that a [Store] must append for it.
func (f *Frontier) Add(leaf []byte) []tlog.Hash {
	hash := tlog.RecordHash(leaf)
	stored := []tlog.Hash{hash}
	for range bits.TrailingZeros64(^uint64(f.size)) {
		last := len(f.roots) - 1
		hash = tlog.NodeHash(f.roots[last], hash)
		stored = append(stored, hash)
		f.roots = f.roots[:last]
	}
	f.roots = append(f.roots, hash)
	f.size++
	return stored
}

// Root returns the hash of the whole tree.
func (f *Frontier) Root() tlog.Hash {
	if f.size == 0 {
		empty, _ := tlog.TreeHash(0, nil) // it reads nothing
		return empty
	}
	root := f.roots[len(f.roots)-1]
	for _, left := range slices.Backward(f.roots[:len(f.roots)-1]) {
		root = tlog.NodeHash(left, root)
	}
	return root
}
