// Package jsonedit changes values in another program's JSON settings, and leaves
// every other byte as it was: comments, trailing commas, the order of keys,
// indentation, line ends and the encoding.
//
// A path is a list of keys. An array's item is named by its index, as in "0".
package jsonedit

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf16"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/textfile"
)

// MaxBytes is the size of the largest file that [Load] reads.
const MaxBytes = 16 << 20

// A Document is the text of a file whose value is an object.
type Document struct {
	encoding encoding
	style    style
	text     []byte // in UTF-8
	bare     []byte // text with spaces for its comments
	plain    []byte // bare with spaces for its trailing commas
	root     *value
}

// Parse reads a document. One with nothing but comments in it is an empty object.
// A repeated key is an error, since programs differ on which one counts.
func Parse(data []byte) (*Document, error) {
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	bare, err := blankComments(text)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(bare)) == 0 {
		text = withEmptyObject(text)
	}
	d := &Document{encoding: encodingOf(data)}
	if err := d.read(text); err != nil {
		return nil, err
	}
	d.style = d.findStyle()
	return d, nil
}

func withEmptyObject(text []byte) []byte {
	comments := bytes.TrimSpace(text)
	if len(comments) == 0 {
		return []byte("{}\n")
	}
	newline := newlineOf(text)
	return []byte(string(comments) + newline + "{}" + newline)
}

// Load reads a file, and names it in any error.
func Load(file string) (*Document, error) {
	return textfile.Load(file, MaxBytes, Parse)
}

// Save replaces a file in one step. A link stays a link and the mode is kept; a
// new file is private.
func (d *Document) Save(file string) error {
	absolute, err := filepath.Abs(file)
	if err != nil {
		return err
	}
	target, err := realpath.Resolve(absolute)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	old, err := os.Stat(target)
	if errors.Is(err, fs.ErrNotExist) {
		return durable.WriteFile(target, d.Bytes())
	}
	if err != nil {
		return err
	}
	if err := durable.WriteFile(target, d.Bytes()); err != nil {
		return err
	}
	return os.Chmod(target, old.Mode().Perm())
}

// Bytes returns the document in the encoding that it came in.
func (d *Document) Bytes() []byte {
	text := string(d.text)
	if d.encoding.marked {
		text = "\uFEFF" + text
	}
	if d.encoding.utf16 == nil {
		return []byte(text)
	}
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = d.encoding.utf16.AppendUint16(data, unit)
	}
	return data
}

// Clone returns a copy, which changes apart from d.
func (d *Document) Clone() *Document {
	clone := *d // an edit replaces the slices and the tree, and never writes to them
	return &clone
}

// Get returns a value as standard JSON, or nil if there is none.
func (d *Document) Get(path ...string) json.RawMessage {
	v := d.find(path)
	if v == nil {
		return nil
	}
	return bytes.Clone(d.plain[v.start:v.end])
}

// Keys returns an object's keys in their order, or an array's indexes.
func (d *Document) Keys(path ...string) []string {
	v := d.find(path)
	if v == nil {
		return nil
	}
	var keys []string
	for _, item := range v.items {
		keys = append(keys, item.key)
	}
	return keys
}

// Line returns the line on which a value starts, or 0 if there is none.
func (d *Document) Line(path ...string) int {
	v := d.find(path)
	if v == nil {
		return 0
	}
	line, _ := textfile.Position(d.text, int64(v.start))
	return line
}

type encoding struct {
	marked bool                   // by a byte-order mark
	utf16  binary.AppendByteOrder // nil for UTF-8
}

// encodingOf takes data that textfile.UTF8 has accepted.
func encodingOf(data []byte) encoding {
	switch {
	case len(data) < 2:
		return encoding{}
	case bytes.HasPrefix(data, []byte("\xEF\xBB\xBF")):
		return encoding{marked: true}
	case bytes.HasPrefix(data, []byte("\xFF\xFE")):
		return encoding{marked: true, utf16: binary.LittleEndian}
	case bytes.HasPrefix(data, []byte("\xFE\xFF")):
		return encoding{marked: true, utf16: binary.BigEndian}
	case data[1] == 0:
		return encoding{utf16: binary.LittleEndian}
	case data[0] == 0:
		return encoding{utf16: binary.BigEndian}
	}
	return encoding{}
}
