package archive

import (
	"archive/zip"
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode"
)

// The records of the format (APPNOTE.TXT, section 4.3) and their fixed lengths.
const (
	localMagic, localLen     = "PK\x03\x04", 30
	centralMagic, centralLen = "PK\x01\x02", 46
	endMagic, endLen         = "PK\x05\x06", 22
	end64Magic, end64Len     = "PK\x06\x06", 56
	locatorMagic, locatorLen = "PK\x06\x07", 20
	descriptorMagic          = "PK\x07\x08"

	flagDescriptor = 1 << 3
	flagUTF8       = 1 << 11
	flagsEncrypted = 1<<0 | 1<<5 | 1<<6 | 1<<13 // with patch data, which is as unreadable

	extraZip64       = 0x0001
	extraUnicodePath = 0x7075
	extraASiUnix     = 0x756e
)

func u16(b []byte) uint64 { return uint64(binary.LittleEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.LittleEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.LittleEndian.Uint64(b) }

func readAt(r io.ReaderAt, offset, n int64) ([]byte, error) {
	buf := make([]byte, n)
	_, err := io.ReadFull(io.NewSectionReader(r, offset, n), buf)
	return buf, err
}

// A directory is where the end records say that the central directory is.
type directory struct{ entries, size, offset uint64 }

// findDirectory reads the end records, which must follow the directory directly
// and end the file.
func findDirectory(r io.ReaderAt, size int64) (directory, error) {
	n := min(max(size, 0), endLen+math.MaxUint16)
	tail, err := readAt(r, size-n, n)
	if err != nil {
		return directory{}, err
	}
	at := bytes.LastIndex(tail[:max(len(tail)-endLen+len(endMagic), 0)], []byte(endMagic))
	if at < 0 {
		return directory{}, ErrNotZip
	}
	end := tail[at:]
	if len(end) > endLen || u16(end[20:]) != 0 {
		return directory{}, errors.New("a comment or other bytes follow the end of the archive")
	}
	if u32(end[4:]) != 0 || u16(end[8:]) != u16(end[10:]) {
		return directory{}, errors.New("the archive spans several disks")
	}
	dir, stop := directory{u16(end[10:]), u32(end[12:]), u32(end[16:])}, uint64(size-endLen)
	if at >= end64Len+locatorLen && bytes.HasPrefix(tail[at-locatorLen:], []byte(locatorMagic)) {
		stop -= end64Len + locatorLen
		if dir, err = dir.widen(tail[at-locatorLen-end64Len:at], stop); err != nil {
			return directory{}, err
		}
	}
	if dir.offset > stop || dir.size != stop-dir.offset {
		return directory{}, errors.New("the directory is not where the end record says: bytes were put before or inside the archive")
	}
	return dir, nil
}

// widen reads the zip64 end record and its locator, which start at offset.
func (d directory) widen(records []byte, offset uint64) (directory, error) {
	locator := records[end64Len:]
	wide := directory{u64(records[32:]), u64(records[40:]), u64(records[48:])}
	agrees := func(short, long, marker uint64) bool { return short == long || short == marker }
	if !bytes.HasPrefix(records, []byte(end64Magic)) || u64(records[4:]) != end64Len-12 || u64(records[16:]) != 0 ||
		u64(records[24:]) != wide.entries || u32(locator[4:]) != 0 || u64(locator[8:]) != offset || u32(locator[16:]) != 1 ||
		!agrees(d.entries, wide.entries, math.MaxUint16) || !agrees(d.size, wide.size, math.MaxUint32) || !agrees(d.offset, wide.offset, math.MaxUint32) {
		return d, errors.New("the zip64 end record is damaged or disagrees with the plain one")
	}
	return wide, nil
}

// A header is what the directory and the local header both state.
type header struct {
	name              string
	flags, method     uint64
	crc, packed, size uint64
}

// readExtra takes the values that did not fit their fields from the zip64 extra
// field, in the order given, and refuses an extra field that renames the entry or
// gives it another kind.
func (h *header) readExtra(extra []byte, fields ...*uint64) error {
	for len(extra) >= 4 && u16(extra[2:]) <= uint64(len(extra)-4) {
		id, body := u16(extra), extra[4:4+u16(extra[2:])]
		extra = extra[4+len(body):]
		if id == extraUnicodePath && len(body) > 5 && string(body[5:]) != h.name {
			return errors.New("an extra field gives it another name")
		}
		if id == extraASiUnix && len(body) >= 6 && !regular(u16(body[4:])<<16) {
			return errors.New("an extra field says that it is not a regular file")
		}
		for _, field := range fields {
			if id == extraZip64 && *field == math.MaxUint32 && len(body) >= 8 {
				*field, body = u64(body), body[8:]
			}
		}
	}
	return nil
}

// readCentral reads one record of the directory.
func readCentral(r *bufio.Reader) (*Entry, error) {
	var fixed [centralLen]byte
	if _, err := io.ReadFull(r, fixed[:]); err != nil {
		return nil, fmt.Errorf("the directory is cut short: %w", err)
	}
	if string(fixed[:4]) != centralMagic {
		return nil, errors.New("the directory is damaged")
	}
	nameLen := u16(fixed[28:])
	rest := make([]byte, nameLen+u16(fixed[30:]))
	if _, err := io.ReadFull(r, rest); err != nil {
		return nil, fmt.Errorf("the directory is cut short: %w", err)
	}
	e := &Entry{offset: u32(fixed[42:]), header: header{
		name: string(rest[:nameLen]), flags: u16(fixed[8:]), method: u16(fixed[10:]),
		crc: u32(fixed[16:]), packed: u32(fixed[20:]), size: u32(fixed[24:]),
	}}
	err := e.readExtra(rest[nameLen:], &e.size, &e.packed, &e.offset)
	switch {
	case err != nil:
	case u16(fixed[32:]) != 0:
		err = errors.New("it has a comment")
	case e.flags&flagsEncrypted != 0:
		err = errors.New("it is encrypted")
	case e.method != uint64(zip.Store) && e.method != uint64(zip.Deflate):
		err = fmt.Errorf("compression method %d is neither store nor deflate", e.method)
	case e.flags&flagUTF8 == 0 && !isASCII(e.name):
		err = errors.New("its name is not marked as UTF-8, so other programs read it in a code page")
	case e.isFolder():
		// A folder gets this far so that it is listed among the undeclared entries.
		err = checkName(strings.TrimSuffix(e.name, "/"))
	case !regular(u32(fixed[38:])):
		err = errors.New("it is not a regular file")
	default:
		err = checkName(e.name)
	}
	return e, In(e.name, err)
}

func isASCII(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII })
}

func regular(attributes uint64) bool {
	const typeBits, regularFile, dosFolderOrVolume = 0o170000, 0o100000, 0x18
	kind := attributes >> 16 & typeBits
	return (kind == 0 || kind == regularFile) && attributes&dosFolderOrVolume == 0
}

// checkLocal holds the local header and the data descriptor to the directory,
// so that a streaming unzipper sees the same file. The entry must fill the
// space up to next.
func (e *Entry) checkLocal(next uint64) error {
	if next < e.offset || next-e.offset < localLen {
		return errors.New("it overlaps another entry or the directory")
	}
	fixed, err := readAt(e.from, int64(e.offset), localLen)
	if err != nil {
		return err
	}
	nameLen, extraLen := u16(fixed[26:]), u16(fixed[28:])
	e.data = e.offset + localLen + nameLen + extraLen
	if string(fixed[:4]) != localMagic || e.data > next || e.packed > next-e.data {
		return errors.New("its local header is damaged, or it overlaps what follows")
	}
	rest, err := readAt(e.from, int64(e.offset+localLen), int64(nameLen+extraLen))
	if err != nil {
		return err
	}
	local := header{string(rest[:nameLen]), u16(fixed[6:]), u16(fixed[8:]), u32(fixed[14:]), u32(fixed[18:]), u32(fixed[22:])}
	if err := local.readExtra(rest[nameLen:], &local.size, &local.packed); err != nil {
		return err
	}
	if what := e.difference(local); what != "" {
		return fmt.Errorf("its local header and the directory disagree on its %s", what)
	}
	return e.checkDescriptor(next - e.data - e.packed)
}

func (h header) difference(local header) string {
	differs := func(stated, want uint64) bool {
		deferred := h.flags&flagDescriptor != 0 && (stated == 0 || stated == math.MaxUint32)
		return stated != want && !deferred
	}
	switch {
	case local.name != h.name:
		return "name"
	case local.method != h.method:
		return "compression method"
	case (local.flags^h.flags)&(flagDescriptor|flagsEncrypted) != 0, local.flags&flagUTF8 == 0 && !isASCII(h.name):
		return "flags"
	case differs(local.crc, h.crc):
		return "CRC"
	case differs(local.packed, h.packed), differs(local.size, h.size):
		return "size"
	}
	return ""
}

// checkDescriptor accounts for the n bytes that follow the entry's data.
func (e *Entry) checkDescriptor(n uint64) error {
	const short, long = 12, 20 // without the optional magic
	if e.flags&flagDescriptor == 0 && n == 0 {
		return nil
	}
	if e.flags&flagDescriptor == 0 || n != short && n != short+4 && n != long && n != long+4 {
		return fmt.Errorf("the %d bytes after its data belong to no entry of the directory", n)
	}
	d, err := readAt(e.from, int64(e.data+e.packed), int64(n))
	if err != nil {
		return err
	}
	if n != short && n != long {
		d = bytes.TrimPrefix(d, []byte(descriptorMagic))
	}
	if u32(d) == e.crc && (len(d) == short && u32(d[4:]) == e.packed && u32(d[8:]) == e.size ||
		len(d) == long && u64(d[4:]) == e.packed && u64(d[12:]) == e.size) {
		return nil
	}
	return errors.New("its data descriptor and the directory disagree on its CRC or size")
}
