package archive

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"
)

const (
	// maxHeld is the largest content that is kept in memory to save work.
	maxHeld = 8 << 20
	// maxCursors is how many places of a larger entry can be read by turns at full speed.
	maxCursors = 8
)

// ReaderAt gives random access to an entry, for an archive inside an archive.
// A large entry is inflated again for each step back, never held, so what is
// read from it needs hashes of its own.
func (e *Entry) ReaderAt() (io.ReaderAt, error) {
	if e.size > maxHeld {
		return &rewinder{entry: e}, nil
	}
	data, err := e.bytes()
	return bytes.NewReader(data), err
}

type cursor struct {
	io.Reader
	at int64
}

type rewinder struct {
	entry   *Entry
	mu      sync.Mutex
	cursors []*cursor // idle, the longest unused first
}

func (r *rewinder) ReadAt(p []byte, offset int64) (int, error) {
	c := r.take(offset)
	if _, err := io.CopyN(io.Discard, c, offset-c.at); err != nil {
		return 0, err
	}
	n, err := io.ReadFull(c, p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = io.EOF
	}
	if c.at = offset + int64(n); err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.cursors = append(r.cursors[max(len(r.cursors)+1-maxCursors, 0):], c)
	}
	return n, err
}

// take returns the cursor that has the least to skip to reach offset.
func (r *rewinder) take(offset int64) *cursor {
	r.mu.Lock()
	defer r.mu.Unlock()
	best := -1
	for i, c := range r.cursors {
		if c.at <= offset && (best < 0 || c.at > r.cursors[best].at) {
			best = i
		}
	}
	if best < 0 {
		content, _ := r.entry.inflate()
		return &cursor{Reader: content}
	}
	c := r.cursors[best]
	r.cursors = slices.Delete(r.cursors, best, best+1)
	return c
}
