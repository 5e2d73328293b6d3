package archive

import (
	"archive/zip"
	"bufio"
	"cmp"
	"compress/flate"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// A Reader is an archive whose layout, names and stated sizes are sound.
type Reader struct {
	// Entries are in the order in which they are stored.
	Entries []*Entry
	// Size is what they inflate to.
	Size   int64
	Limits Limits
	byName map[string]*Entry
}

// An Entry is one file of an archive.
type Entry struct {
	header
	from         io.ReaderAt
	offset, data uint64
	// sum is the digest that an audit found. Later reads are held to it, in case
	// the file changes.
	sum canon.Digest
}

// Open checks an archive without inflating any of it. Every fault but
// ErrNotZip is a refusal.
func Open(from io.ReaderAt, size int64, limits Limits) (*Reader, error) {
	r := &Reader{Limits: limits.OrDefault(), byName: map[string]*Entry{}}
	dir, err := findDirectory(from, size)
	if errors.Is(err, ErrNotZip) {
		return nil, err
	}
	if err == nil {
		err = r.readDirectory(from, dir)
	}
	if err == nil {
		err = r.checkLayout(dir.offset)
	}
	if err != nil {
		return nil, Refuse(err)
	}
	return r, nil
}

func (r *Reader) readDirectory(from io.ReaderAt, dir directory) error {
	if err := r.Limits.admitCount(dir.entries); err != nil {
		return err
	}
	records, names := bufio.NewReader(io.NewSectionReader(from, int64(dir.offset), int64(dir.size))), nameSet{}
	for range dir.entries {
		e, err := readCentral(records)
		if err != nil {
			return err
		}
		if err := cmp.Or(names.add(e.name), r.Limits.admit(e.Size(), r.Size)); err != nil {
			return In(e.name, err)
		}
		e.from = from
		r.Entries, r.byName[e.name], r.Size = append(r.Entries, e), e, r.Size+e.Size()
	}
	if _, err := records.ReadByte(); !errors.Is(err, io.EOF) {
		return cmp.Or(err, errors.New("the directory holds more than its end record counts"))
	}
	return nil
}

// checkLayout demands that the entries run back to back from the start of the
// file to the directory, which leaves no room for a hidden one.
func (r *Reader) checkLayout(directory uint64) error {
	slices.SortStableFunc(r.Entries, func(a, b *Entry) int { return cmp.Compare(a.offset, b.offset) })
	starts := make([]uint64, 0, len(r.Entries)+1)
	for _, e := range r.Entries {
		if e.offset >= directory {
			return In(e.name, errors.New("it starts beyond the directory"))
		}
		starts = append(starts, e.offset)
	}
	if starts = append(starts, directory); starts[0] != 0 {
		return fmt.Errorf("the first %d bytes belong to no entry of the directory", starts[0])
	}
	for i, e := range r.Entries {
		if err := e.checkLocal(starts[i+1]); err != nil {
			return In(e.name, err)
		}
	}
	return nil
}

// Entry returns the entry of that name, or nil.
func (r *Reader) Entry(name string) *Entry { return r.byName[name] }

// Open streams an entry.
func (r *Reader) Open(name string) (io.Reader, error) {
	e := r.byName[name]
	if e == nil {
		return nil, In(name, fs.ErrNotExist)
	}
	return e.open(), nil
}

// Document returns the whole of an entry that is one JSON document.
func (r *Reader) Document(name string) ([]byte, error) {
	e := r.byName[name]
	if e == nil {
		return nil, fmt.Errorf("the archive has no %s", name)
	}
	if limit := int64(r.Limits.MaxRecordBytes); e.Size() > limit {
		return nil, Refuse(In(name, rfc8785.TooLarge(limit)))
	}
	return e.bytes()
}

// Name is the entry's path.
func (e *Entry) Name() string { return e.name }

// Size is what the entry inflates to.
func (e *Entry) Size() int64 { return int64(min(e.size, math.MaxInt64)) }

func (e *Entry) isFolder() bool { return strings.HasSuffix(e.name, "/") }

func (e *Entry) bytes() ([]byte, error) {
	data, s := make([]byte, e.size), e.open()
	if _, err := io.ReadFull(s, data); err != nil {
		return nil, err
	}
	return data, s.drain()
}

// inflate returns the entry's content, unchecked, and the source that it reads.
func (e *Entry) inflate() (content io.Reader, packed *bufio.Reader) {
	packed = bufio.NewReaderSize(io.NewSectionReader(e.from, int64(e.data), int64(e.packed)), int(min(e.packed, 64<<10)))
	if e.method == uint64(zip.Store) {
		return packed, packed
	}
	return flate.NewReader(packed), packed
}

// A stream inflates an entry, and ends with an error in place of io.EOF unless
// the content is what the directory states and what an audit found.
type stream struct {
	entry   *Entry
	content io.Reader
	packed  *bufio.Reader
	sha     hash.Hash
	crc     uint32
	read    uint64
	tell    func(n int)
	err     error
}

func (e *Entry) open() *stream {
	s := &stream{entry: e, sha: sha256.New()}
	s.content, s.packed = e.inflate()
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.content.Read(p)
	if s.read += uint64(n); s.read > s.entry.size {
		n, err = 0, errors.New("it inflates past its stated size")
	}
	s.sha.Write(p[:n])
	s.crc = crc32.Update(s.crc, crc32.IEEETable, p[:n])
	if s.tell != nil {
		s.tell(n)
	}
	if errors.Is(err, io.EOF) {
		if err = s.checkEnd(); err == nil {
			s.err = io.EOF
		}
	}
	if err != nil {
		s.err = Refuse(In(s.entry.name, err))
	}
	return n, s.err
}

func (s *stream) checkEnd() error {
	switch _, err := s.packed.ReadByte(); {
	case !errors.Is(err, io.EOF):
		return cmp.Or(err, errors.New("other bytes follow its compressed data"))
	case s.read != s.entry.size:
		return errors.New("it is shorter than its stated size")
	case uint64(s.crc) != s.entry.crc:
		return errors.New("its content fails the CRC check")
	case s.entry.sum != "" && s.entry.sum != digest(s.sha):
		return errors.New("it changed after it was verified")
	}
	return nil
}

func (s *stream) drain() error {
	_, err := io.Copy(io.Discard, s)
	return err
}

func digest(h hash.Hash) canon.Digest { return canon.Digest(hex.EncodeToString(h.Sum(nil))) }
