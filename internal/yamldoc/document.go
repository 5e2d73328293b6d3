// Package yamldoc reads a YAML file into structs, strictly and with errors that
// give the line, the key and, for a misspelling, the nearest valid key.
package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
)

// An Error is a place in a document and what is wrong there.
type Error struct {
	Line, Column int
	// Path holds the keys, and the list indexes as "[2]", that lead to the place.
	Path []string
	// Nearest is the valid key that is most like an unknown one.
	Nearest string
	Err     error

	offset *int // of the place inside the value at Path
}

// Key returns the path as one string, such as rules[2].effect.
func (e *Error) Key() string {
	return rfc8785.Shorten(strings.ReplaceAll(strings.Join(e.Path, "."), ".[", "["))
}

// Error gives the place and the cause.
func (e *Error) Error() string {
	text := e.Err.Error()
	if len(e.Path) > 0 {
		text = e.Key() + ": " + text
	}
	if e.Line > 0 {
		text = fmt.Sprintf("line %d: %s", e.Line, text)
	}
	return text
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// At puts an error, if there is one, under a key.
func At(key string, err error) error {
	if err == nil {
		return nil
	}
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Err: err}
	}
	e.Path = append([]string{key}, e.Path...)
	return e
}

// AtIndex puts an error, if there is one, under an item of a list.
func AtIndex(i int, err error) error {
	if err == nil {
		return nil
	}
	return At("["+strconv.Itoa(i)+"]", err)
}

func fault(n *yaml.Node, format string, args ...any) *Error {
	return &Error{Line: n.Line, Column: n.Column, Err: fmt.Errorf(format, args...)}
}

// A Document is one parsed YAML document. Every error of this package is an *Error.
type Document struct {
	whole *yaml.Node // with the comments at its ends; nil for an empty file
	root  *yaml.Node
	text  []byte // of the whole file
}

// Parse reads a file that holds at most one document, in UTF-8 or UTF-16, and
// checks that it stays within the limits once its aliases are expanded.
func Parse(data []byte, limits canon.Limits) (*Document, error) {
	docs, err := ParseAll(data, limits)
	switch {
	case err != nil:
		return nil, err
	case len(docs) == 0:
		return new(Document), nil
	case len(docs) > 1:
		return nil, fault(docs[1].root, "a second YAML document starts here, and a file may hold only one")
	}
	return docs[0], nil
}

// ParseAll is Parse for a file of any number of documents, which share the limits.
// It leaves out the empty ones.
func ParseAll(data []byte, limits canon.Limits) ([]*Document, error) {
	limits = limits.OrDefault()
	if int64(len(data)) > limits.MaxBytes {
		return nil, &Error{Err: rfc8785.TooLarge(limits.MaxBytes)}
	}
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, &Error{Err: err}
	}
	if !utf8.Valid(text) {
		line := 1
		for row := range bytes.Lines(text) {
			if !utf8.Valid(row) {
				break
			}
			line++
		}
		return nil, &Error{Line: line, Err: errors.New("invalid UTF-8; save the file as UTF-8")}
	}
	docs, err := load(text, limits)
	if err != nil && !errors.Is(err, canon.ErrLimit) {
		// YAML reads all JSON but for a few escapes, which canonical JSON never uses.
		if plain, jsonErr := limits.Transform(text); jsonErr == nil {
			docs, err = load(plain, limits)
		}
	}
	if err != nil {
		return nil, err
	}
	var size int64
	for _, doc := range docs {
		doc.text = text
		m := meter{limits: limits, anchors: map[*yaml.Node]extent{}}
		e, err := m.measure(doc.root, 0)
		if err != nil {
			return nil, err
		}
		if size += e.size; size > limits.MaxBytes && doc != docs[0] {
			return nil, fault(doc.root, "%w with its aliases expanded", rfc8785.TooLarge(limits.MaxBytes))
		}
	}
	return docs, nil
}

func resolve(n *yaml.Node) *yaml.Node {
	for n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// An extent is the size and the depth of a node with its aliases expanded.
type extent struct {
	size  int64
	depth int
}

// A meter measures each anchor once, so a document that explodes is refused in
// the time that it takes to read it.
type meter struct {
	limits  canon.Limits
	anchors map[*yaml.Node]extent
}

func (m *meter) measure(n *yaml.Node, above int) (extent, error) {
	e := extent{size: int64(len(n.Value)) + 1}
	switch n.Kind {
	case yaml.AliasNode:
		var done bool
		if e, done = m.anchors[n.Alias]; !done {
			return e, fault(n, "the alias *%s refers to itself or to another document", n.Value)
		}
	case yaml.MappingNode, yaml.SequenceNode:
		e.depth = 1
	}
	if above+e.depth > m.limits.MaxDepth {
		return e, fault(n, "%w", rfc8785.TooDeep(m.limits.MaxDepth))
	}
	for _, child := range n.Content {
		c, err := m.measure(child, above+1)
		if err != nil {
			return e, err
		}
		if e.size, e.depth = e.size+c.size, max(e.depth, c.depth+1); e.size > m.limits.MaxBytes {
			return e, fault(child, "%w with its aliases expanded", rfc8785.TooLarge(m.limits.MaxBytes))
		}
	}
	if n.Anchor != "" {
		m.anchors[n] = e
	}
	return e, nil
}

// Has reports whether the top level has a key.
func (d *Document) Has(key string) bool {
	if d.root == nil {
		return false
	}
	found, _ := step(d.root, key)
	return found != nil
}

// EmptyLists returns the keys of the mapping at a path whose value is a list of
// nothing, or of nothing but nulls and blanks.
func (d *Document) EmptyLists(path ...string) (keys []string) {
	n := d.root
	for _, key := range path {
		if n != nil {
			_, n = step(n, key)
		}
	}
	if n == nil {
		return nil
	}
	members, _ := entries(n)
	for _, m := range members {
		if value := resolve(m.value); value.Kind == yaml.SequenceNode && !slices.ContainsFunc(value.Content, saysSomething) {
			keys = append(keys, m.key.Value)
		}
	}
	return keys
}

func saysSomething(n *yaml.Node) bool {
	n = resolve(n)
	return n.Kind != yaml.ScalarNode || !isNull(n) && strings.TrimSpace(n.Value) != ""
}

// Locate gives an error made with At the line of its path, or of as much of the
// path as the document has.
func (d *Document) Locate(err error) *Error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Err: err}
	}
	if e.Line > 0 || d.root == nil {
		return e
	}
	n := d.root
	e.Line, e.Column = n.Line, n.Column
	for _, key := range e.Path {
		mark, next := step(n, key)
		if mark == nil {
			break
		}
		n, e.Line, e.Column = next, mark.Line, mark.Column
	}
	if e.offset != nil {
		e.Line, e.Column = d.placeWithin(resolve(n), *e.offset)
	}
	return e
}

// step follows one element of a path, and returns where it is written and its value.
func step(n *yaml.Node, key string) (mark, value *yaml.Node) {
	if n = resolve(n); n.Kind == yaml.SequenceNode {
		if i, err := strconv.Atoi(strings.Trim(key, "[]")); err == nil && i >= 0 && i < len(n.Content) {
			return n.Content[i], n.Content[i]
		}
		return nil, nil
	}
	members, _ := entries(n)
	for _, m := range members {
		if m.key.Value == key {
			return m.key, m.value
		}
	}
	return nil, nil
}

type entry struct{ key, value *yaml.Node }

// entries returns a mapping's members, those merged in with << included.
func entries(n *yaml.Node) ([]entry, error) { return appendEntries(nil, n) }

func appendEntries(out []entry, n *yaml.Node) ([]entry, error) {
	if n = resolve(n); n.Kind != yaml.MappingNode {
		return nil, fault(n, "want keys and values, not %s", describe(n))
	}
	out = slices.Grow(out, len(n.Content)/2)
	seen := make(map[string]int, len(n.Content)/2)
	var merged []*yaml.Node
	for i := 0; i+1 < len(n.Content); i += 2 {
		key, value := resolve(n.Content[i]), n.Content[i+1]
		if key.Kind != yaml.ScalarNode {
			return nil, fault(key, "a key must be plain text")
		}
		if line, twice := seen[key.Value]; twice {
			return nil, At(key.Value, fault(key, "repeated (duplicate) key; the first is on line %d", line))
		}
		seen[key.Value] = key.Line
		if key.Value != "<<" || key.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0 {
			out = append(out, entry{key, value})
		} else if merged = []*yaml.Node{value}; resolve(value).Kind == yaml.SequenceNode {
			merged = resolve(value).Content
		}
	}
	for _, source := range merged {
		members, err := entries(source)
		if err != nil {
			return nil, err
		}
		for _, m := range members {
			if _, overridden := seen[m.key.Value]; !overridden {
				seen[m.key.Value] = m.key.Line
				out = append(out, m)
			}
		}
	}
	return out, nil
}

func describe(n *yaml.Node) string {
	switch n.Kind {
	case yaml.MappingNode:
		return "keys and values"
	case yaml.SequenceNode:
		return "a list"
	}
	return `"` + rfc8785.Shorten(n.Value) + `"`
}
