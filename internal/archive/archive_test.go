package archive

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/sign"
)

const content = "some content, some content"

func planned(t testing.TB, files ...File) []byte {
	t.Helper()
	p := NewPlan(Limits{})
	if err := p.Add(files...); err != nil {
		t.Fatal(err)
	}
	return ziptest.Bytes(t, p)
}

// forged writes headers as they are, each with the same data.
func forged(t testing.TB, data []byte, headers ...zip.FileHeader) []byte {
	t.Helper()
	var buf bytes.Buffer
	z := zip.NewWriter(&buf)
	for _, h := range headers {
		h.CompressedSize64 = uint64(len(data))
		if h.UncompressedSize64 == 0 {
			h.UncompressedSize64 = uint64(len(content))
		}
		h.CRC32 ^= crc32.ChecksumIEEE([]byte(content))
		w, err := z.CreateRaw(&h)
		if err == nil {
			_, err = w.Write(data)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := z.Close(); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func readAll(data []byte, limits Limits) (ziptest.Files, error) {
	r, err := Open(bytes.NewReader(data), int64(len(data)), limits)
	if err != nil {
		return nil, err
	}
	files := ziptest.Files{}
	for _, e := range r.Entries {
		text, err := io.ReadAll(e.open())
		if err != nil {
			return nil, err
		}
		files[e.name] = string(text)
	}
	return files, nil
}

// asZip64 puts zip64 end records in front of the plain one.
func asZip64(data []byte) []byte {
	le, stop := binary.LittleEndian, len(data)-endLen
	end, out := data[stop:], append(slices.Clone(data[:stop]), end64Magic...)
	out = append(le.AppendUint64(out, end64Len-12), 45, 0, 45, 0)
	for _, v := range []uint64{0, u16(end[10:]), u16(end[10:]), u32(end[12:]), u32(end[16:])} {
		out = le.AppendUint64(out, v)
	}
	out = le.AppendUint32(le.AppendUint64(le.AppendUint32(append(out, locatorMagic...), 0), uint64(stop)), 1)
	return append(le.AppendUint32(append(out, end[:16]...), math.MaxUint32), 0, 0)
}

func TestReadsWhatOtherWritersWrite(t *testing.T) {
	ours := planned(t, Bytes("a/b", []byte(content)))
	for name, data := range map[string][]byte{
		"ours":               ours,
		"zip64":              asZip64(ours),
		"stored, descriptor": ziptest.Files{"a/b": content}.Zip(t),
		"stored":             forged(t, []byte(content), zip.FileHeader{Name: "a/b", Extra: []byte{0xFE, 0xCA, 1, 0, 7}}),
	} {
		if files, err := readAll(data, Limits{}); err != nil || !maps.Equal(files, ziptest.Files{"a/b": content}) {
			t.Errorf("%s: %v, %v", name, files, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	stored := func(headers ...zip.FileHeader) []byte { return forged(t, []byte(content), headers...) }
	named := func(name string) []byte { return stored(zip.FileHeader{Name: "a"}, zip.FileHeader{Name: name}) }
	good, described := named("b"), planned(t, Bytes("a", []byte(content)))
	flip := func(data []byte, at int) []byte {
		data = slices.Clone(data)
		data[at] ^= 8
		return data
	}
	link := zip.FileHeader{Name: "a"}
	link.SetMode(fs.ModeSymlink | 0o777)
	var deflated bytes.Buffer
	w, _ := flate.NewWriter(&deflated, 5)
	_, _ = w.Write([]byte(content))
	_ = w.Close()
	// The directory's second record is dropped, and its entry stays.
	end := len(good) - endLen
	hidden := slices.Concat(good[:end-centralLen-1], good[end:])
	tail := hidden[len(hidden)-endLen:]
	tail[8], tail[10], tail[12] = 1, 1, centralLen+1

	for _, c := range []struct {
		says string
		data []byte
	}{
		{"duplicate", named("a")},
		{"letter case", named("A")},
		{"white space", named("a ")},
		{"Windows drops", named("a.")},
		{"Windows drops", stored(zip.FileHeader{Name: "ab"}, zip.FileHeader{Name: "ab::$DATA"})},
		{"drive letter", named("C:b")},
		{"marked as UTF-8", named("é")},
		{"on its flags", flip(planned(t, Bytes("é", nil)), 7)},
		{"says that it is not a regular file", stored(zip.FileHeader{Name: "a", Extra: []byte("\x6e\x75\x06\x00crc!\xff\xa1")})},
		{"segment", named("../b")},
		{"segment", named("/b")},
		{"segment", named("./b")},
		{"backslash", named(`x\b`)},
		{"control", named("b\n")},
		{"is not UTF-8", stored(zip.FileHeader{Name: "\xff", Flags: flagUTF8})},
		{"regular file", stored(link)},
		{"comment", stored(zip.FileHeader{Name: "a", Comment: "x"})},
		{"encrypted", stored(zip.FileHeader{Name: "a", Flags: 1})},
		{"method 12", stored(zip.FileHeader{Name: "a", Method: 12})},
		{"another name", stored(zip.FileHeader{Name: "a", Extra: []byte("\x75\x70\x06\x00\x01crc!b")})},
		{"on its name", flip(good, localLen)},
		{"on its compression", flip(good, 8)},
		{"on its flags", flip(good, 6)},
		{"on its CRC", flip(good, 14)},
		{"on its size", flip(good, 22)},
		{"data descriptor", flip(described, bytes.Index(described, []byte(descriptorMagic))+4)},
		{"follow the end", append(slices.Clone(good), 0)},
		{"before or inside", slices.Concat(good, good)},
		{"belong to no entry", hidden},
		{"zip64", flip(asZip64(good), end+32)},
		{"CRC check", stored(zip.FileHeader{Name: "a", CRC32: 1})},
		{"past its stated size", stored(zip.FileHeader{Name: "a", UncompressedSize64: 3})},
		{"shorter", stored(zip.FileHeader{Name: "a", UncompressedSize64: 99})},
		{"100 MiB", stored(zip.FileHeader{Name: "a", UncompressedSize64: 100<<20 + 1})},
		{"follow its compressed", forged(t, append(deflated.Bytes(), 0), zip.FileHeader{Name: "a", Method: zip.Deflate})},
	} {
		if _, err := readAll(c.data, Limits{}); !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("want a refusal that says %q, got %v", c.says, err)
		}
	}
	for _, data := range [][]byte{nil, []byte("text"), good[:len(good)-1]} {
		if _, err := readAll(data, Limits{}); !errors.Is(err, ErrNotZip) || errors.Is(err, sign.ErrVerification) {
			t.Errorf("%d bytes: %v", len(data), err)
		}
	}
}

func TestWriterAndReaderShareTheLimits(t *testing.T) {
	files := []File{Bytes("a", make([]byte, 10)), Bytes("b", make([]byte, 10))}
	data := planned(t, files...)
	for limits, want := range map[Limits]error{
		{MaxEntryBytes: 10, MaxTotalBytes: 20, MaxEntries: 2}: nil,
		{MaxEntryBytes: 9}:  canon.ErrLimit,
		{MaxTotalBytes: 19}: canon.ErrLimit,
		{MaxEntries: 1}:     canon.ErrLimit,
	} {
		_, readErr := readAll(data, limits)
		if writeErr := NewPlan(limits).Add(files...); !errors.Is(readErr, want) || !errors.Is(writeErr, want) {
			t.Errorf("%+v: read %v, write %v", limits, readErr, writeErr)
		}
	}
}

func TestWriterRefusesASourceThatChanges(t *testing.T) {
	p, calls := NewPlan(Limits{}), 0
	if err := p.Add(File{Name: "a", Fill: func(w io.Writer) error {
		calls++
		_, err := fmt.Fprint(w, calls)
		return err
	}}); err != nil {
		t.Fatal(err)
	}
	if _, err := p.WriteTo(io.Discard); err == nil || !strings.Contains(err.Error(), "other content") {
		t.Errorf("got %v", err)
	}
}

func TestRandomAccessToALargeEntry(t *testing.T) {
	want := make([]byte, maxHeld+1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	data := ziptest.Files{"a": string(want)}.Zip(t)
	r, err := Open(bytes.NewReader(data), int64(len(data)), Limits{})
	if err != nil {
		t.Fatal(err)
	}
	at, err := r.Entry("a").ReaderAt()
	if _, streams := at.(*rewinder); err != nil || !streams {
		t.Fatalf("%T, %v", at, err)
	}
	got, random := make([]byte, 100), rand.New(rand.NewPCG(1, 2))
	for range 100 {
		offset := random.IntN(len(want) - len(got))
		if _, err := at.ReadAt(got, int64(offset)); err != nil || !bytes.Equal(got, want[offset:offset+len(got)]) {
			t.Fatalf("at %d: %v", offset, err)
		}
	}
	if n, err := at.ReadAt(got, int64(len(want)-7)); n != 7 || !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %d, %v", n, err)
	}
}

// Whatever we accept, archive/zip reads to the same files.
func FuzzOpen(f *testing.F) {
	ours := planned(f, Bytes("a", []byte(content)), Bytes("b/c", nil))
	f.Add(ours)
	f.Add(asZip64(ours))
	f.Add(forged(f, []byte(content), zip.FileHeader{Name: "a"}))
	f.Fuzz(func(t *testing.T, data []byte) {
		files, err := readAll(data, Limits{MaxTotalBytes: 1 << 20})
		if err != nil || slices.ContainsFunc(slices.Collect(maps.Keys(files)), func(name string) bool { return strings.HasSuffix(name, "/") }) {
			return // a folder never passes an audit
		}
		if theirs := ziptest.Unzip(t, data); !maps.Equal(files, theirs) {
			t.Errorf("we read %q, archive/zip %q", files, theirs)
		}
	})
}
