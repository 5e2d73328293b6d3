package jsonstream

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
)

// A Shape recognises the compact JSON of one Go type, several times as fast as
// decoding it. It is a shortcut for verifiers, and never the reason for a
// refusal: text that it does not recognise goes to the decoder. Without it,
// verifying a runpack takes nearly twice as long, and misses its target.
type Shape struct {
	// match returns what follows one value at the start of text.
	match func(text []byte) (rest []byte, ok bool)
}

// ShapeOf returns the shape of T, which must not be recursive. A
// json.RawMessage in it stands for any object.
func ShapeOf[T any]() Shape { return shapeOf(reflect.TypeFor[T]()) }

// Fits reports whether canon.Unmarshal is sure to read the record as the type.
func (s Shape) Fits(record []byte) bool {
	rest, ok := s.match(record)
	return ok && len(rest) == 0
}

func shapeOf(t reflect.Type) Shape {
	switch {
	case t == reflect.TypeFor[time.Time]():
		return Shape{matchTime}
	case t == reflect.TypeFor[json.RawMessage]():
		return Shape{matchAnyObject}
	case t.Kind() == reflect.Pointer:
		return shapeOf(t.Elem())
	case reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()):
	case t.Kind() == reflect.String:
		return Shape{func(text []byte) ([]byte, bool) {
			_, rest, ok := plainString(text)
			return rest, ok
		}}
	case t.Kind() == reflect.Slice:
		item := shapeOf(t.Elem())
		return Shape{func(text []byte) ([]byte, bool) { return matchList(text, '[', ']', item.match) }}
	case t.Kind() == reflect.Struct:
		return Shape{fieldsOf(t).match}
	}
	return Shape{func([]byte) ([]byte, bool) { return nil, false }}
}

type field struct {
	prefix string // the quoted name and its colon
	Shape
}

type fields []field

func fieldsOf(t reflect.Type) (list fields) {
	for _, f := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" && len(list) < 64 {
			list = append(list, field{`"` + name + `":`, shapeOf(f.Type)})
		}
	}
	return list
}

func (list fields) match(text []byte) ([]byte, bool) {
	var seen uint64
	return matchList(text, '{', '}', func(text []byte) ([]byte, bool) {
		for i, f := range list {
			if n := len(f.prefix); len(text) > n && text[n-1] == ':' && string(text[:n]) == f.prefix && seen&(1<<i) == 0 {
				seen |= 1 << i
				return f.match(text[n:])
			}
		}
		return nil, false
	})
}

func matchList(text []byte, open, end byte, item func([]byte) ([]byte, bool)) (rest []byte, ok bool) {
	if len(text) < 2 || text[0] != open {
		return nil, false
	}
	if text[1] == end {
		return text[2:], true
	}
	for {
		if text, ok = item(text[1:]); !ok || len(text) == 0 {
			return nil, false
		}
		if text[0] != ',' {
			return text[1:], text[0] == end
		}
	}
}

// plainString reads a string that has no escape.
func plainString(text []byte) (value, rest []byte, ok bool) {
	if len(text) == 0 || text[0] != '"' {
		return nil, nil, false
	}
	var all byte
	for i, c := range text[1:] {
		if c == '"' {
			value = text[1 : i+1]
			return value, text[i+2:], all < utf8.RuneSelf || utf8.Valid(value)
		}
		if c < ' ' || c == '\\' {
			break
		}
		all |= c
	}
	return nil, nil, false
}

// matchTime takes only Go's own spelling of a time, since its parser is laxer
// than the decoder's.
func matchTime(text []byte) ([]byte, bool) {
	var t time.Time
	value, rest, ok := plainString(text)
	if !ok || t.UnmarshalText(value) != nil {
		return nil, false
	}
	again, err := t.AppendText(make([]byte, 0, len(time.RFC3339Nano)))
	return rest, err == nil && bytes.Equal(again, value)
}

type tokenizer struct {
	in  bytes.Buffer
	dec jsontext.Decoder
}

var tokenizers = sync.Pool{New: func() any { return new(tokenizer) }}

func matchAnyObject(text []byte) ([]byte, bool) {
	if len(text) == 0 || text[0] != '{' {
		return nil, false
	}
	t := tokenizers.Get().(*tokenizer)
	defer tokenizers.Put(t)
	t.in = *bytes.NewBuffer(text)
	t.dec.Reset(&t.in)
	object, err := t.dec.ReadValue()
	// Half of the limit is left for the levels above the object.
	return text[len(object):], err == nil && nestsWithin(object, canon.DefaultMaxDepth/2)
}

// nestsWithin needs valid JSON, which lets it do without a branch for brackets.
func nestsWithin(text []byte, limit int) bool {
	if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) <= limit {
		return true
	}
	depth, deepest, outside := 0, 0, -1
	for i := 0; i < len(text); i++ {
		step := &nesting[text[i]]
		if outside ^= int(step.quote); text[i] == '\\' {
			i++
		}
		depth += int(step.depth) & outside
		deepest = max(deepest, depth)
	}
	return deepest <= limit
}

var nesting = [256]struct{ depth, quote int8 }{'{': {depth: 1}, '[': {depth: 1}, '}': {depth: -1}, ']': {depth: -1}, '"': {quote: -1}}
