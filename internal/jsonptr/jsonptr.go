// Package jsonptr finds values in a tool's arguments by RFC 6901 JSON Pointer,
// and notices when the tool might find others.
package jsonptr

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// A Pointer is a parsed JSON Pointer.
type Pointer []string

// Parse reads a pointer. The empty one is the whole document.
func Parse(text string) (Pointer, error) {
	if !jsontext.Pointer(text).IsValid() {
		return nil, errors.New(`want a JSON Pointer, such as "/path"; write ~ as ~0 and / in a key as ~1`)
	}
	var p Pointer
	for token := range jsontext.Pointer(text).Tokens() {
		p = append(p, token)
	}
	return p, nil
}

// A State is how a search ended.
type State int

const (
	// Found means that there is a value, which may be null.
	Found State = iota
	// Absent means that a key or an index on the way is missing, or that null is in the way.
	Absent
	// Mismatch means that a string, a number or the like is in the way.
	Mismatch
	// Twin means that a key on the way has a twin in another letter case, which
	// many tools would read in its place.
	Twin
)

// Walk calls visit with what the pointer leads to in doc. A "*" that meets an
// array stands for each of its items, so visit may be called any number of times.
// Text that is not JSON is a Mismatch.
func (p Pointer) Walk(doc []byte, visit func(value []byte, state State)) {
	doc = bytes.TrimSpace(doc)
	switch {
	case len(p) == 0:
		visit(doc, Found)
	case len(doc) == 0 || doc[0] == 'n':
		visit(nil, Absent)
	case doc[0] == '{':
		p.inObject(doc, visit)
	case doc[0] == '[':
		p.inArray(doc, visit)
	default:
		visit(nil, Mismatch)
	}
}

func (p Pointer) inObject(doc []byte, visit func([]byte, State)) {
	var found []byte
	state := Absent
	ok := Members(doc, func(key, value []byte) {
		switch {
		case string(key) == p[0] && state == Absent:
			found, state = value, Found
		case len(key) <= 3*len(p[0]) && strings.EqualFold(string(key), p[0]):
			state = Twin
		}
	})
	switch {
	case !ok:
		visit(nil, Mismatch)
	case state == Found:
		p[1:].Walk(found, visit)
	default:
		visit(nil, state)
	}
}

func (p Pointer) inArray(doc []byte, visit func([]byte, State)) {
	want, err := strconv.Atoi(p[0])
	if p[0] != "*" && (err != nil || want < 0 || strconv.Itoa(want) != p[0]) {
		visit(nil, Mismatch)
		return
	}
	count := 0
	ok := Members(doc, func(_, item []byte) {
		if p[0] == "*" || count == want {
			p[1:].Walk(item, visit)
		}
		count++
	})
	if !ok {
		visit(nil, Mismatch)
	} else if p[0] != "*" && want >= count {
		visit(nil, Absent)
	}
}

type reader struct {
	in  bytes.Buffer
	dec jsontext.Decoder
}

var readers = sync.Pool{New: func() any { return new(reader) }}

// Members calls visit for each member of an object, or with a nil key for each
// item of an array, and reports whether doc was one.
func Members(doc []byte, visit func(key, value []byte)) bool {
	r := readers.Get().(*reader)
	defer readers.Put(r)
	r.in = *bytes.NewBuffer(doc)
	r.dec.Reset(&r.in, jsontext.AllowDuplicateNames(true))
	next := func() ([]byte, bool) {
		raw, err := r.dec.ReadValue()
		if err != nil {
			return nil, false
		}
		end := int(r.dec.InputOffset())
		return doc[end-len(raw) : end], true
	}
	open, err := r.dec.ReadToken()
	kind := open.Kind()
	if err != nil || kind != '{' && kind != '[' {
		return false
	}
	for r.dec.PeekKind() != '}' && r.dec.PeekKind() != ']' {
		var key []byte
		value, ok := next()
		if ok && kind == '{' {
			key, _ = Text(value)
			value, ok = next()
		}
		if !ok {
			return false
		}
		visit(key, value)
	}
	return true
}

// Text returns the text of a JSON string, and reports whether value is one.
func Text(value []byte) ([]byte, bool) {
	if len(value) < 2 || value[0] != '"' {
		return nil, false
	}
	if bytes.IndexByte(value, '\\') < 0 {
		return value[1 : len(value)-1], true
	}
	text, err := jsontext.AppendUnquote(nil, value)
	return text, err == nil
}
