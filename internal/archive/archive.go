// Package archive is the one zip reader and the one zip writer of runpacks and
// packs, with the checks that their manifests share.
//
// The reader accepts only archives that every unzipper reads alike. It parses
// the directory itself because archive/zip hides what must be checked (offsets,
// local headers, stray bytes) and loads any number of entries before a limit
// could apply.
package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/sign"
)

var (
	// ErrNotZip is the error for a file with no zip directory at all.
	ErrNotZip = errors.New("not a zip archive, or one that was cut short")
	// ErrDuplicate is in the chain of the error for a name that occurs twice.
	ErrDuplicate = errors.New("duplicate entry name")
)

// Limits bounds an archive. A field that is not positive takes its default.
type Limits struct {
	MaxEntryBytes  int64
	MaxTotalBytes  int64
	MaxEntries     int
	MaxRecordBytes int
}

// OrDefault returns l with the defaults filled in.
func (l Limits) OrDefault() Limits {
	return Limits{
		MaxEntryBytes:  cmp.Or(max(l.MaxEntryBytes, 0), 100<<20),
		MaxTotalBytes:  cmp.Or(max(l.MaxTotalBytes, 0), 512<<20),
		MaxEntries:     cmp.Or(max(l.MaxEntries, 0), 10_000),
		MaxRecordBytes: cmp.Or(max(l.MaxRecordBytes, 0), 10<<20),
	}
}

// Less returns what is left of the limits once part of them is spent.
func (l Limits) Less(entries int, bytes int64) Limits {
	l = l.OrDefault()
	l.MaxEntries, l.MaxTotalBytes = max(l.MaxEntries-entries, 1), max(l.MaxTotalBytes-bytes, 1)
	return l
}

// JSON returns the limits of one JSON document in the archive.
func (l Limits) JSON() canon.Limits {
	return canon.Limits{MaxBytes: int64(l.OrDefault().MaxRecordBytes)}
}

func (l Limits) admitCount(entries uint64) error {
	if entries > uint64(l.MaxEntries) {
		return fmt.Errorf("%w: the archive has %d entries, and %d are allowed", canon.ErrLimit, entries, l.MaxEntries)
	}
	return nil
}

// admit judges an entry of size bytes that follows others of before bytes.
func (l Limits) admit(size, before int64) error {
	if size > l.MaxEntryBytes {
		return fmt.Errorf("%w: it inflates to more than %s", canon.ErrLimit, bytesText(l.MaxEntryBytes))
	}
	if size > l.MaxTotalBytes-before {
		return fmt.Errorf("%w: with it the archive inflates to more than %s", canon.ErrLimit, bytesText(l.MaxTotalBytes))
	}
	return nil
}

func bytesText(n int64) string {
	if n%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d bytes", n)
}

// Refuse marks an error as a reason not to trust the archive. A failure of the
// disk says nothing about the archive, and stays as it is.
func Refuse(err error) error {
	if _, disk := errors.AsType[*os.PathError](err); disk || err == nil || errors.Is(err, sign.ErrVerification) {
		return err
	}
	return fmt.Errorf("%w: %w", sign.ErrVerification, err)
}

// In names the entry that an error is about.
func In(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("entry \"%s\": %w", rfc8785.Shorten(name), err)
}

// A nameSet holds names that Windows would not take for one another: it ignores
// letter case, the dots and spaces that end a segment, and the default stream.
type nameSet map[string]string

func fold(name string) string {
	segments := strings.Split(strings.ToLower(strings.ToUpper(strings.TrimSpace(name))), "/")
	for i, segment := range segments {
		segments[i] = strings.TrimRight(strings.TrimSuffix(segment, "::$data"), ". ")
	}
	return strings.Join(segments, "/")
}

func (s nameSet) add(name string) error {
	key := fold(name)
	if other, taken := s[key]; taken && other != name {
		return fmt.Errorf("%w: it differs from \"%s\" only in letter case, white space or an ending that Windows drops", ErrDuplicate, rfc8785.Shorten(other))
	} else if taken {
		return ErrDuplicate
	}
	s[key] = name
	return nil
}

// maxNameBytes is the longest path that Linux can extract.
const maxNameBytes = 4096

func checkName(name string) error {
	switch {
	case len(name) > maxNameBytes:
		return fmt.Errorf("%w: the name is longer than %d bytes", canon.ErrLimit, maxNameBytes)
	case !utf8.ValidString(name):
		return errors.New("the name is not UTF-8")
	case strings.Contains(name, `\`):
		return errors.New("the name has a backslash")
	case len(name) > 1 && name[1] == ':' && unicode.IsLetter(rune(name[0])):
		return errors.New("the name starts with a drive letter")
	case strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("the name has a control character")
	}
	for segment := range strings.SplitSeq(name, "/") {
		if segment == "" || segment == "." || segment == ".." {
			return errors.New(`the name has an empty, "." or ".." segment`)
		}
	}
	return nil
}

// OpenFile opens the file at path, has open read it, and puts the path on any
// error. Unless there is one, the caller closes the file.
func OpenFile[O, T any](path string, opts O, open func(io.ReaderAt, int64, O) (T, error)) (v T, file io.Closer, err error) {
	// Opening a pipe would wait for a writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return v, nil, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return v, nil, err
	}
	info, err := f.Stat()
	if err == nil {
		v, err = open(f, info.Size(), opts)
	}
	if err != nil {
		_ = f.Close()
		return v, nil, fmt.Errorf("%s: %w", path, err)
	}
	return v, f, nil
}

// WithFile is OpenFile for a result that does not need the file to stay open.
func WithFile[O, T any](path string, opts O, read func(io.ReaderAt, int64, O) (T, error)) (T, error) {
	v, file, err := OpenFile(path, opts, read)
	if err != nil {
		return v, err
	}
	return v, file.Close()
}
