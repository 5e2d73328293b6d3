// Package textfile reads text as editors and shells really save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

// Read returns the bytes of a file, and refuses one of more than limit bytes
// without reading it all. Its errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var buf bytes.Buffer
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		if info.Size() > limit {
			return nil, fmt.Errorf("%s: %w", path, rfc8785.TooLarge(limit))
		}
		buf.Grow(int(info.Size()) + bytes.MinRead)
	}
	if _, err := buf.ReadFrom(io.LimitReader(f, limit+1)); err != nil {
		return nil, err
	}
	if int64(buf.Len()) > limit {
		return nil, fmt.Errorf("%s: %w", path, rfc8785.TooLarge(limit))
	}
	return buf.Bytes(), nil
}

// Load reads a file and parses it, and puts the file's name on any error.
func Load[T any](path string, limit int64, parse func([]byte) (T, error)) (T, error) {
	data, err := Read(path, limit)
	if err != nil {
		var zero T
		return zero, err
	}
	v, err := parse(data)
	if err != nil {
		return v, fmt.Errorf("%s: %w", path, err)
	}
	return v, nil
}

// UTF8 drops one byte-order mark and converts UTF-16, which it also recognises
// without a mark when the text starts with ASCII. Other input comes back as it
// is, unchecked. Broken UTF-16 is an error, never repaired.
func UTF8(data []byte) ([]byte, error) {
	if len(data) < 2 {
		return data, nil
	}
	switch a, b := data[0], data[1]; {
	case a == 0xEF:
		return bytes.TrimPrefix(data, []byte("\uFEFF")), nil
	case bytes.HasPrefix(data, []byte("\xFF\xFE\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xFE\xFF")):
		return nil, errors.New("the text is UTF-32; save it as UTF-8")
	case a == 0xFF && b == 0xFE:
		return fromUTF16(data[2:], binary.LittleEndian)
	case a == 0xFE && b == 0xFF:
		return fromUTF16(data[2:], binary.BigEndian)
	case a != 0 && a < utf8.RuneSelf && b == 0:
		return fromUTF16(data, binary.LittleEndian)
	case a == 0 && b != 0 && b < utf8.RuneSelf:
		return fromUTF16(data, binary.BigEndian)
	}
	return data, nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("the UTF-16 text ends in the middle of a character")
	}
	out := make([]byte, 0, len(data)/2)
	for ; len(data) > 0; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			var low rune
			if len(data) >= 4 {
				data = data[2:]
				low = rune(order.Uint16(data))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				line, _ := Position(out, int64(len(out)))
				return nil, fmt.Errorf("line %d: the UTF-16 text holds half of a surrogate pair", line)
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

// Position returns the line and the column, both from 1, of a byte offset.
func Position(text []byte, offset int64) (line, column int) {
	before := text[:min(max(offset, 0), int64(len(text)))]
	start := bytes.LastIndexByte(before, '\n') + 1
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[start:]) + 1
}
