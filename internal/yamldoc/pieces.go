package yamldoc

import (
	"bytes"
	"reflect"
	"slices"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
)

// pieceBytes is how much of a long list is parsed at once.
const pieceBytes = 16 << 10

// DecodeLong is Parse and Decode for a file that is mostly one block list, under a
// top-level key whose field in v is list. The library's tree is 25 times the size
// of its text, so this builds it for a few items at a time. That halves the peak
// memory of a long policy, and keeps 16 MiB of short rules under 1 GB.
//
// It reports false, with v in any state, for a file that is short, wrong or laid out
// in another way: the caller must then use Parse, which also finds the error.
func DecodeLong[T any](data []byte, limits canon.Limits, v any, key string, list *[]T) bool {
	return len(data) > 2*pieceBytes && decodePieces(data, limits.OrDefault(), v, key, list, pieceBytes)
}

// decodePieces relies on this: a line that starts an item, at the list's own indent,
// can belong to the item before only inside quotes or brackets, and a piece that
// ends inside those does not parse.
func decodePieces[T any](data []byte, limits canon.Limits, v any, key string, list *[]T, size int) bool {
	text, err := textfile.UTF8(data)
	if err != nil || int64(len(data)) > limits.MaxBytes || weigh(text).values > 2*mostValues(limits) || !hasPlainLines(text) {
		return false
	}
	head, pieces, tail := cutList(text, key, size)
	if pieces == nil {
		return false
	}
	var total int64
	parse := func(parts ...[]byte) *yaml.Node {
		docs, err := load(slices.Concat(parts...), limits)
		if err != nil || len(docs) != 1 || docs[0].root.Style&yaml.FlowStyle != 0 {
			return nil
		}
		m := meter{limits: limits, anchors: map[*yaml.Node]extent{}}
		e, err := m.measure(docs[0].root, 0)
		if total += e.size; err != nil || len(m.anchors) > 0 || total > limits.MaxBytes { // an anchor reaches across pieces
			return nil
		}
		return docs[0].root
	}

	frame := parse(head, []byte(key+": []\n"), tail)
	if frame == nil {
		return false
	}
	if mark, _ := step(frame, key); mark == nil || mark.Line != bytes.Count(head, []byte("\n"))+1 || mark.Column != 1 {
		return false // the line only looks like the key
	}
	if (decoder{}).value(frame, reflect.ValueOf(v).Elem()) != nil {
		return false
	}
	for _, piece := range pieces {
		root := parse([]byte(key+":\n"), piece)
		if root == nil || len(root.Content) != 2 {
			return false
		}
		for _, n := range root.Content[1].Content {
			i := len(*list)
			if *list = append(*list, *new(T)); (decoder{}).item(n, reflect.ValueOf(&(*list)[i]).Elem(), i) != nil {
				return false
			}
		}
	}
	return true
}

// hasPlainLines reports that text is UTF-8, that only a line feed ends a line, and
// that no directive changes what the lines mean.
func hasPlainLines(text []byte) bool {
	return utf8.Valid(text) && bytes.Count(text, []byte("\r")) == bytes.Count(text, []byte("\r\n")) && !bytes.HasPrefix(text, []byte("%")) &&
		!slices.ContainsFunc([]string{"\n%", "\u0085", "\u2028", "\u2029", "\ufeff"}, func(s string) bool { return bytes.Contains(text, []byte(s)) })
}

// cutList returns the text before the line "key:", the list below that line in runs
// of whole items of about size bytes, and the text after the list.
func cutList(text []byte, key string, size int) (head []byte, pieces [][]byte, tail []byte) {
	at, start, indent := 0, -1, -1
	for line := range bytes.Lines(text) {
		rest := bytes.TrimLeft(line, " ")
		switch spaces := len(line) - len(rest); {
		case start < 0:
			if string(bytes.TrimRight(line, " \r\n")) == key+":" {
				head, start = text[:at], at+len(line)
			}
		case len(bytes.TrimRight(rest, "\r\n")) == 0, rest[0] == '#', indent >= 0 && spaces > indent:
		case bytes.HasPrefix(rest, []byte("- ")) && (indent < 0 || spaces == indent):
			if indent >= 0 && at-start >= size {
				pieces, start = append(pieces, text[start:at]), at
			}
			indent = spaces
		case indent >= 0 && spaces == 0 && 'a' <= rest[0] && rest[0] <= 'z':
			return head, append(pieces, text[start:at]), text[at:]
		default:
			return nil, nil, nil
		}
		at += len(line)
	}
	if indent < 0 {
		return nil, nil, nil
	}
	return head, append(pieces, text[start:]), nil
}
