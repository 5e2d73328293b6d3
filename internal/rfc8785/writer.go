// Package rfc8785 produces canonical JSON in two ways: [Append] rewrites JSON
// text, and a [Writer] encodes a record whose member order is known in advance.
package rfc8785

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/gowebpki/jcs"
)

// maxPooled keeps one huge document from pinning its buffer for good.
const maxPooled = 256 << 10

// maxExactInt is the bound up to which a double holds every integer.
const maxExactInt = 1 << 53

var (
	errNotUTF8 = errors.New("text is not valid UTF-8")
	errYear    = errors.New("time lies outside the years 0 to 9999")
)

// A Writer appends canonical JSON to a pooled buffer. The caller writes members
// in RFC 8785 order, and their names need no escaping. An empty name writes an
// array item or the top-level value. Methods that start with Opt write nothing
// for an empty value.
type Writer struct {
	// Buf is the output so far. It is valid until Release.
	Buf []byte
	// Err is the first value that JSON cannot hold, named by its member.
	Err error
}

var writers = sync.Pool{New: func() any { return &Writer{Buf: make([]byte, 0, 4096)} }}

// NewWriter returns an empty Writer from the pool.
func NewWriter() *Writer { return writers.Get().(*Writer) }

// Release hands the Writer back to the pool.
func (w *Writer) Release() {
	if cap(w.Buf) <= maxPooled {
		w.Buf, w.Err = w.Buf[:0], nil
		writers.Put(w)
	}
}

func (w *Writer) fail(name string, err error) {
	if w.Err == nil {
		w.Err = &Fault{Pointer: "/" + name, Err: err}
	}
}

func (w *Writer) name(name string) {
	b := w.Buf
	if n := len(b); n > 0 && b[n-1] != '{' && b[n-1] != '[' {
		b = append(b, ',')
	}
	if name != "" {
		b = append(append(append(b, '"'), name...), '"', ':')
	}
	w.Buf = b
}

// Object opens an object, which EndObject closes.
func (w *Writer) Object(name string) { w.name(name); w.Buf = append(w.Buf, '{') }

// EndObject closes the innermost object.
func (w *Writer) EndObject() { w.Buf = append(w.Buf, '}') }

// Array opens an array, which EndArray closes.
func (w *Writer) Array(name string) { w.name(name); w.Buf = append(w.Buf, '[') }

// EndArray closes the innermost array.
func (w *Writer) EndArray() { w.Buf = append(w.Buf, ']') }

// Raw writes a value that is already canonical.
func (w *Writer) Raw(name string, value []byte) { w.name(name); w.Buf = append(w.Buf, value...) }

// String writes a string.
func (w *Writer) String(name, value string) {
	if plainASCII(value) {
		w.plain(name, value)
		return
	}
	w.name(name)
	if !utf8.ValidString(value) {
		w.fail(name, errNotUTF8)
	}
	w.Buf, _ = jsontext.AppendQuote(w.Buf, value) // its only error is the one just recorded
}

// plain writes a string that needs no escape, growing the buffer once.
func (w *Writer) plain(name, value string) {
	at := len(w.Buf)
	if room := len(`,"":""`) + len(name) + len(value); cap(w.Buf)-at < room {
		w.Buf = slices.Grow(w.Buf, room)
	}
	b := w.Buf[:cap(w.Buf)]
	if at > 0 && b[at-1] != '{' && b[at-1] != '[' {
		b[at] = ','
		at++
	}
	if name != "" {
		b[at] = '"'
		at += 1 + copy(b[at+1:], name)
		b[at], b[at+1] = '"', ':'
		at += 2
	}
	b[at] = '"'
	at += 1 + copy(b[at+1:], value)
	b[at] = '"'
	w.Buf = w.Buf[:at+1]
}

// Ref writes the object {"id": id, "kind": kind}, of which a trace has eight.
func (w *Writer) Ref(name, id, kind string) {
	if !plainASCII(id) || !plainASCII(kind) {
		w.Object(name)
		w.String("id", id)
		w.String("kind", kind)
		w.EndObject()
		return
	}
	w.name(name)
	b := append(append(w.Buf, `{"id":"`...), id...)
	b = append(append(b, `","kind":"`...), kind...)
	b = append(b, `"}`...)
	w.Buf = b
}

// OptString writes a string unless it is empty.
func (w *Writer) OptString(name, value string) {
	if value != "" {
		w.String(name, value)
	}
}

// Strings writes an array of strings.
func Strings[S ~string](w *Writer, name string, values []S) {
	w.Array(name)
	failed := w.Err != nil
	for _, v := range values {
		w.String("", string(v))
	}
	if !failed && w.Err != nil {
		w.Err = &Fault{Pointer: "/" + name, Err: errNotUTF8}
	}
	w.EndArray()
}

// OptStrings writes an array of strings unless it is empty.
func OptStrings[S ~string](w *Writer, name string, values []S) {
	if len(values) > 0 {
		Strings(w, name, values)
	}
}

// OptBool writes true, or nothing.
func (w *Writer) OptBool(name string, value bool) {
	if value {
		w.name(name)
		w.Buf = append(w.Buf, "true"...)
	}
}

// Int writes an integer, rounded to a double as RFC 8785 demands.
func (w *Writer) Int(name string, value int64) {
	if value < -maxExactInt || value > maxExactInt {
		w.OptFloat(name, float64(value))
		return
	}
	w.name(name)
	w.Buf = strconv.AppendInt(w.Buf, value, 10)
}

// OptInt writes an integer unless it is zero.
func (w *Writer) OptInt(name string, value int64) {
	if value != 0 {
		w.Int(name, value)
	}
}

// OptFloat writes a number unless it is zero.
func (w *Writer) OptFloat(name string, value float64) {
	if value == 0 {
		return
	}
	w.name(name)
	if size := math.Abs(value); size >= 1e-6 && size < maxExactInt { // RFC 8785 writes these with no exponent
		w.Buf = strconv.AppendFloat(w.Buf, value, 'f', -1, 64)
		return
	}
	text, err := jcs.NumberToJSON(value)
	if err != nil {
		w.fail(name, err)
	}
	w.Buf = append(w.Buf, text...)
}

// Time writes a time as RFC 3339 with trailing zeros cut, the zero time too.
func (w *Writer) Time(name string, value time.Time) {
	w.name(name)
	b, err := value.AppendText(append(w.Buf, '"'))
	if err != nil {
		w.fail(name, errYear)
		return
	}
	b = append(b, '"')
	w.Buf = b
}

// plainASCII reports whether s is ASCII that needs no escape. It tests eight
// bytes at a time, since most of a record is digests.
func plainASCII(s string) bool {
	if len(s) < 8 {
		var x uint64 = ones * 'a'
		for i := range len(s) {
			x = x<<8 | uint64(s[i])
		}
		return awkward(x)&(ones<<7) == 0
	}
	found := awkward(word(s[len(s)-8:])) // the last word may overlap the one before
	for ; len(s) > 8; s = s[8:] {
		found |= awkward(word(s))
	}
	return found&(ones<<7) == 0
}

const ones = 0x0101010101010101

func word(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s[:8])) }

// awkward sets the high bit of some byte if one of the eight needs care.
func awkward(x uint64) uint64 {
	return x | (x - ones*' ') | ((x ^ (ones * '"')) - ones) | ((x ^ (ones * '\\')) - ones)
}

// OptValue writes a value that is too rare to deserve an encoder of its own,
// by its json tags, unless it is nil.
func OptValue[T any](w *Writer, name string, value *T) {
	if value != nil {
		w.value(name, value)
	}
}

func (w *Writer) value(name string, value any) {
	w.name(name)
	text, err := json.Marshal(value)
	if err == nil {
		w.Buf, _, err = Append(w.Buf, text, Options{})
	}
	if err != nil {
		w.fail(name, err)
	}
}
