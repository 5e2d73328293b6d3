package jsonedit

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// A style is how a whole file is written.
type style struct {
	multiline           bool
	newline, indentUnit string
}

func (d *Document) findStyle() style {
	s := style{multiline: true, newline: newlineOf(d.text), indentUnit: "  "}
	if len(d.root.items) == 0 {
		return s
	}
	s.multiline = d.spansLines(d.root.start, d.root.end)
	if first := d.root.items[0].keyStart; d.spansLines(d.root.start, first) {
		s.indentUnit = d.indentAt(first)
	}
	return s
}

// A layout is how the items of one object or array are written.
type layout struct {
	multiline       bool
	newline, indent string
}

// before is what stands between a comma and the next item.
func (l layout) before() string {
	if l.multiline {
		return l.newline + l.indent
	}
	return " "
}

func (d *Document) layoutOf(parent *value) layout {
	l := layout{newline: d.style.newline}
	if len(parent.items) == 0 {
		l.multiline = d.style.multiline
		l.indent = d.indentAt(parent.start) + d.style.indentUnit
		return l
	}
	first := parent.items[0].keyStart
	l.multiline = d.spansLines(parent.start, first)
	l.indent = d.indentAt(first)
	return l
}

func (d *Document) spansLines(start, end int) bool {
	return bytes.ContainsAny(d.text[start:end], "\r\n")
}

// indentAt returns the white space that starts the line of an offset.
func (d *Document) indentAt(offset int) string {
	line := d.text[bytes.LastIndexAny(d.text[:offset], "\r\n")+1 : offset]
	return string(line[:len(line)-len(bytes.TrimLeft(line, " \t"))])
}

func newlineOf(text []byte) string {
	if bytes.Contains(text, []byte("\r\n")) {
		return "\r\n"
	}
	return "\n"
}

// format writes a value as its neighbours are written.
func (d *Document) format(content json.RawMessage, at layout) (string, error) {
	options := []jsontext.Options{jsontext.SpaceAfterColon(true), jsontext.SpaceAfterComma(true)}
	if at.multiline {
		options = []jsontext.Options{jsontext.WithIndent(d.style.indentUnit)}
	}
	formatted := jsontext.Value(bytes.Clone(content))
	if err := formatted.Format(options...); err != nil {
		return "", err
	}
	return strings.ReplaceAll(string(formatted), "\n", at.before()), nil
}
