package proxy

import (
	"bytes"
	"net/url"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

// maxSchemaParts bounds the reading of one schema, whose references can multiply it.
const maxSchemaParts = 2000

// An argument is a place in a tool's input that takes text, or a list of texts.
type argument struct {
	pointer  string
	name     phrase
	about    phrase // its description
	format   string
	choices  []string // if it is an enum
	optional bool
	// unmappable says that a pointer cannot always reach it: it lies in a recursive
	// schema, or in a value that may be a text or an object.
	unmappable bool
}

// A schemaReader finds the arguments in a tool's input schema.
type schemaReader struct {
	root      []byte
	arguments []argument
	parts     int
	// incomplete says that there may be arguments that were not found.
	incomplete bool
}

// A shape is one form that a value may take, with its references followed.
type shape struct {
	schema   []byte
	refs     []string // those that led here
	optional bool     // it is one of several
}

func readArguments(schema []byte) (arguments []argument, incomplete bool) {
	r := &schemaReader{root: schema}
	r.readValue(argument{}, shape{schema: schema})
	return r.arguments, r.incomplete
}

// readValue reads the schema of the value at one place.
func (r *schemaReader) readValue(at argument, value shape) {
	shapes, repeats := r.shapesOf(value)
	at.unmappable = at.unmappable || repeats
	var items []shape
	for _, s := range shapes {
		at.about = slices.Concat(at.about, wordsOfText(text(member(s.schema, "description"))))
		if item := member(s.schema, "items"); bytes.HasPrefix(item, []byte("{")) {
			itemShapes, itemRepeats := r.shapesOf(shape{schema: item, refs: s.refs})
			items = append(items, itemShapes...)
			at.unmappable = at.unmappable || itemRepeats
		}
	}
	all := slices.Concat(shapes, items)
	takesText := slices.ContainsFunc(all, shape.isText)
	if takesText && slices.ContainsFunc(all, shape.isObject) {
		at.unmappable = true
	}
	if at.pointer != "" && (takesText || !slices.ContainsFunc(all, shape.isTyped)) {
		r.addArgument(at, all)
	}
	for _, s := range shapes {
		r.readProperties(at, s)
	}
	at.pointer += "/*"
	for _, s := range items {
		r.readProperties(at, s)
	}
}

func (r *schemaReader) addArgument(a argument, shapes []shape) {
	for _, s := range shapes {
		a.format += text(member(s.schema, "format")) + text(member(s.schema, "contentEncoding"))
		jsonptr.Members(member(s.schema, "enum"), func(_, choice []byte) { a.choices = append(a.choices, text(choice)) })
		a.optional = a.optional || bytes.Contains(member(s.schema, "type"), []byte(`"null"`))
	}
	r.arguments = append(r.arguments, a)
}

func (r *schemaReader) readProperties(parent argument, object shape) {
	var required []string
	jsonptr.Members(member(object.schema, "required"), func(_, name []byte) { required = append(required, text(name)) })
	jsonptr.Members(member(object.schema, "properties"), func(key, property []byte) {
		name := string(key)
		at := argument{
			pointer:    parent.pointer + "/" + pointerToken(name),
			name:       wordsOfName(name),
			optional:   parent.optional || object.optional || !slices.Contains(required, name),
			unmappable: parent.unmappable,
		}
		r.readValue(at, shape{schema: property, refs: object.refs})
	})
}

// shapesOf follows $ref, allOf, anyOf and oneOf. A schema that holds itself is
// read twice, and repeats reports the second time.
func (r *schemaReader) shapesOf(s shape) (shapes []shape, repeats bool) {
	r.parts++
	if r.parts > maxSchemaParts {
		r.incomplete = true
		return nil, false
	}
	shapes = []shape{s}
	add := func(next shape) {
		more, moreRepeat := r.shapesOf(next)
		shapes = append(shapes, more...)
		repeats = repeats || moreRepeat
	}
	if ref := text(member(s.schema, "$ref")); ref != "" {
		first := slices.Index(s.refs, ref)
		repeats = first >= 0
		if !repeats || !slices.Contains(s.refs[first+1:], ref) {
			add(shape{schema: r.resolve(ref), refs: append(slices.Clip(s.refs), ref), optional: s.optional})
		}
	}
	for _, keyword := range []string{"allOf", "anyOf", "oneOf"} {
		jsonptr.Members(member(s.schema, keyword), func(_, part []byte) {
			add(shape{schema: part, refs: s.refs, optional: s.optional || keyword != "allOf"})
		})
	}
	return shapes, repeats
}

// resolve finds a part of this very schema, by pointer or by anchor. Nothing is fetched.
func (r *schemaReader) resolve(ref string) (found []byte) {
	fragment, isLocal := strings.CutPrefix(ref, "#")
	fragment, _ = url.PathUnescape(fragment)
	pointer, err := jsonptr.Parse(fragment)
	switch {
	case ref == "#":
		found = r.root
	case isLocal && err == nil && fragment != "":
		pointer.Walk(r.root, func(value []byte, _ jsonptr.State) { found = value })
	case isLocal && fragment != "":
		jsonptr.Members(member(r.root, "$defs"), func(_, definition []byte) {
			if text(member(definition, "$anchor")) == fragment {
				found = definition
			}
		})
	}
	if found == nil {
		r.incomplete = true
	}
	return found
}

func (s shape) isText() bool   { return bytes.Contains(member(s.schema, "type"), []byte(`"string"`)) }
func (s shape) isObject() bool { return member(s.schema, "properties") != nil }

// isTyped reports whether the shape says what a value, or a list's item, is.
func (s shape) isTyped() bool {
	kind := member(s.schema, "type")
	return s.isObject() || kind != nil && text(kind) != "array" && text(kind) != "null"
}
