package yamldoc

import (
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

// Code is text in another language. It is written with as few escapes as YAML allows.
type Code string

func (c Code) node() *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: string(c)}
	switch {
	case strings.ContainsFunc(n.Value, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }):
		n.Style = yaml.DoubleQuotedStyle
	case strings.Contains(n.Value, "\n"):
		n.Style = yaml.LiteralStyle
	}
	return n
}

// Within makes an error of a place inside a value, after offset characters of it.
func Within(offset int, err error) error { return &Error{Err: err, offset: &offset} }

// placeWithin returns where the character at an offset of a scalar is written.
// Quotes, indents and escapes only add to the text, so the characters that are
// not space are found in it in order.
func (d *Document) placeWithin(n *yaml.Node, offset int) (line, column int) {
	value := []rune(n.Value)
	var wanted []rune
	for i, r := range value {
		if unicode.IsSpace(r) {
			continue
		}
		wanted = append(wanted, r)
		if i >= offset {
			break
		}
	}

	firstLine, firstColumn := n.Line, n.Column
	switch {
	case n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		firstLine++
		firstColumn = 1
	case n.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0:
		firstColumn++
	}
	for row := range strings.Lines(string(d.text)) {
		line++
		if line < firstLine {
			continue
		}
		for i, r := range []rune(row) {
			if len(wanted) == 0 || r != wanted[0] || line == firstLine && i+1 < firstColumn {
				continue
			}
			wanted = wanted[1:]
			if len(wanted) == 0 {
				return line, i + 1
			}
		}
	}
	return n.Line, n.Column
}
