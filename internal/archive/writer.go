package archive

import (
	"archive/zip"
	"bufio"
	"cmp"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// A File is an entry to be written.
type File struct {
	Name string
	// Fill writes the content, the same each time it is called.
	Fill func(io.Writer) error
	// Costly keeps a small content in memory, so that Fill runs only once.
	Costly bool
	sum    canon.Digest
}

// Bytes returns a file with this content.
func Bytes(name string, data []byte) File {
	return File{Name: name, Fill: func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}}
}

// Stream returns a file whose content comes from open.
func Stream(name string, open func() (io.ReadCloser, error)) File {
	return File{Name: name, Fill: func(w io.Writer) error {
		r, err := open()
		if err != nil {
			return err
		}
		defer r.Close()
		_, err = io.Copy(w, r)
		return err
	}}
}

// A Plan is an archive that has been hashed but not written. A manifest sorts
// among the files that it lists, so each is produced twice: once for its hash
// and once for the archive. That keeps memory flat with no temporary file.
type Plan struct {
	limits Limits
	files  []File
	names  nameSet
	size   int64
}

// NewPlan starts an archive that a reader with these limits will accept.
func NewPlan(limits Limits) *Plan { return &Plan{limits: limits.OrDefault(), names: nameSet{}} }

// Add hashes files and adds them to the plan.
func (p *Plan) Add(files ...File) error {
	for _, f := range files {
		if err := cmp.Or(checkName(f.Name), p.names.add(f.Name), p.limits.admitCount(uint64(len(p.files)+1))); err != nil {
			return In(f.Name, err)
		}
		sha := sha256.New()
		m := &meter{to: sha, admit: func(size int64) error { return p.limits.admit(size, p.size) }, hold: f.Costly}
		if err := fill(m, f); err != nil {
			return err
		}
		if m.hold {
			f = Bytes(f.Name, m.held)
		}
		f.sum = digest(sha)
		p.files, p.size = append(p.files, f), p.size+m.size
	}
	slices.SortFunc(p.files, func(a, b File) int { return strings.Compare(a.Name, b.Name) })
	return nil
}

// Declared returns the files so far, sorted by name.
func (p *Plan) Declared() []Declared {
	list := make([]Declared, len(p.files))
	for i, f := range p.files {
		list[i] = Declared{f.Name, f.sum}
	}
	return list
}

// WriteTo writes the archive.
func (p *Plan) WriteTo(w io.Writer) (int64, error) {
	m := &meter{to: w}
	err := write(m, p.files)
	return m.size, err
}

// Repack writes the entries of a verified archive again as a Plan would, so that
// the result does not depend on the program that zipped them. What open gives
// must end with an error if it has changed since.
func Repack(w io.Writer, names []string, open func(name string) (io.Reader, error)) error {
	var files []File
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		files = append(files, Stream(name, func() (io.ReadCloser, error) {
			r, err := open(name)
			return io.NopCloser(r), err
		}))
	}
	return write(w, files)
}

func write(w io.Writer, files []File) error {
	z := zip.NewWriter(w)
	for _, f := range files {
		h := &zip.FileHeader{Name: f.Name, Method: zip.Deflate, Modified: wire.Epoch()}
		h.SetMode(0o644)
		entry, err := z.CreateHeader(h)
		if err != nil {
			return err
		}
		sha := sha256.New()
		if err := fill(io.MultiWriter(entry, sha), f); err != nil {
			return err
		}
		if f.sum != "" && digest(sha) != f.sum {
			return In(f.Name, errors.New("its source gave other content when it was read again"))
		}
	}
	return z.Close()
}

func fill(w io.Writer, f File) error {
	buffered := bufio.NewWriterSize(w, 32<<10)
	if err := f.Fill(buffered); err != nil {
		return In(f.Name, err)
	}
	return In(f.Name, buffered.Flush())
}

// A meter counts what passes through it, and may limit it and keep a copy.
type meter struct {
	to    io.Writer
	size  int64
	admit func(size int64) error
	hold  bool
	held  []byte
}

func (m *meter) Write(p []byte) (int, error) {
	if m.admit != nil {
		if err := m.admit(m.size + int64(len(p))); err != nil {
			return 0, err
		}
	}
	n, err := m.to.Write(p)
	m.size += int64(n)
	if m.hold = m.hold && m.size <= 2*maxHeld; m.hold {
		m.held = append(m.held, p[:n]...)
	} else {
		m.held = nil
	}
	return n, err
}

// Save replaces the file at path with what src writes, atomically.
func Save(path string, src io.WriterTo) error {
	return durable.Write(path, func(w io.Writer) error {
		_, err := src.WriteTo(w)
		return err
	})
}
