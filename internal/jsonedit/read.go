package jsonedit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/textfile"
)

const whiteSpace = " \t\r\n"

// A value is a span of the text.
type value struct {
	kind       jsontext.Kind
	start, end int
	items      []*value

	// These say where it stands in its parent. An array's item has no key of its
	// own, so keyStart is then start.
	key      string
	keyStart int
}

func (v *value) item(key string) (index int, item *value) {
	for i, item := range v.items {
		if item.key == key {
			return i, item
		}
	}
	return -1, nil
}

func (d *Document) find(path []string) *value {
	v := d.root
	for _, key := range path {
		_, v = v.item(key)
		if v == nil {
			return nil
		}
	}
	return v
}

// read makes text the document's, unless it is invalid. Spaces stand in for all
// that standard JSON lacks, so a standard decoder's offsets hold for the text.
func (d *Document) read(text []byte) error {
	bare, err := blankComments(text)
	if err != nil {
		return err
	}
	plain := blankTrailingCommas(bare)
	decoder := jsontext.NewDecoder(bytes.NewBuffer(plain))
	root, err := readValue(decoder, plain)
	if err != nil {
		return syntaxError(text, err)
	}
	if root.kind != '{' {
		return errorAt(text, root.start, "want a JSON object")
	}
	if rest := bytes.TrimLeft(plain[root.end:], whiteSpace); len(rest) > 0 {
		return errorAt(text, len(text)-len(rest), "text follows the object")
	}
	d.text, d.bare, d.plain, d.root = text, bare, plain, root
	return nil
}

func readValue(decoder *jsontext.Decoder, plain []byte) (*value, error) {
	v := &value{start: nextToken(decoder, plain)}
	token, err := decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	v.kind = token.Kind()
	if v.kind == '{' || v.kind == '[' {
		if err := v.readItems(decoder, plain); err != nil {
			return nil, err
		}
	}
	v.end = int(decoder.InputOffset())
	return v, nil
}

func (v *value) readItems(decoder *jsontext.Decoder, plain []byte) error {
	for decoder.PeekKind() != '}' && decoder.PeekKind() != ']' {
		keyStart := nextToken(decoder, plain)
		key := strconv.Itoa(len(v.items))
		if v.kind == '{' {
			token, err := decoder.ReadToken()
			if err != nil {
				return err
			}
			key = token.String()
		}
		item, err := readValue(decoder, plain)
		if err != nil {
			return err
		}
		item.key, item.keyStart = key, keyStart
		v.items = append(v.items, item)
	}
	_, err := decoder.ReadToken()
	return err
}

func nextToken(decoder *jsontext.Decoder, plain []byte) int {
	rest := bytes.TrimLeft(plain[decoder.InputOffset():], whiteSpace+",:")
	return len(plain) - len(rest)
}

func syntaxError(text []byte, err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok, errors.Is(err, io.ErrUnexpectedEOF):
		return errorAt(text, len(text), "the JSON ends too early")
	case errors.Is(err, jsontext.ErrDuplicateName):
		return errorAt(text, int(syntax.ByteOffset), fmt.Sprintf("the key %q is repeated", syntax.JSONPointer.LastToken()))
	}
	return errorAt(text, int(syntax.ByteOffset), syntax.Err.Error())
}

func errorAt(text []byte, offset int, cause string) error {
	line, column := textfile.Position(text, int64(offset))
	return fmt.Errorf("line %d, column %d: %s", line, column, cause)
}

func blankComments(text []byte) ([]byte, error) {
	bare := bytes.Clone(text)
	for i := 0; i < len(text); {
		rest := text[i:]
		length := 0
		switch {
		case rest[0] == '"':
			i += stringLength(rest)
			continue
		case bytes.HasPrefix(rest, []byte("//")):
			length = bytes.IndexAny(rest, "\r\n")
			if length < 0 {
				length = len(rest)
			}
		case bytes.HasPrefix(rest, []byte("/*")):
			inside := bytes.Index(rest[2:], []byte("*/"))
			if inside < 0 {
				return nil, errorAt(text, i, "the comment never ends")
			}
			length = inside + len("/**/")
		default:
			i++
			continue
		}
		copy(bare[i:], bytes.Repeat([]byte(" "), length))
		i += length
	}
	return bare, nil
}

func blankTrailingCommas(bare []byte) []byte {
	plain := bytes.Clone(bare)
	var previous byte
	for i := 0; i < len(bare); i++ {
		current := bare[i]
		switch current {
		case ' ', '\t', '\r', '\n':
			continue
		case '"':
			i += stringLength(bare[i:]) - 1
		case ',':
			rest := bytes.TrimLeft(bare[i+1:], whiteSpace)
			closes := len(rest) > 0 && (rest[0] == '}' || rest[0] == ']')
			if closes && previous != '{' && previous != '[' {
				plain[i] = ' '
			}
		}
		previous = current
	}
	return plain
}

// stringLength measures the string that text starts with, quotes included.
func stringLength(text []byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}
