package rfc8785

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/gowebpki/jcs"

	"github.com/toolgate/toolgate/internal/exact"
)

// DefaultDepth is the nesting limit when Options names none.
const DefaultDepth = 256

// Options varies what [Append] writes. The zero value gives plain RFC 8785.
type Options struct {
	// MaxDepth limits nesting; zero means DefaultDepth.
	MaxDepth int
	// Trim removes white space around keys and strings. A key that is then empty
	// or repeated is a fault.
	Trim bool
	// ExactIntegers keeps integer literals digit for digit, and spells out any other
	// number beyond 2^53 that a double would change.
	ExactIntegers bool
	// Omit names a member of the top-level object to leave out.
	Omit string
	// Watch sees each key, and may return a Check for the strings that stand
	// under it, directly or in arrays.
	Watch func(key []byte) Check
}

// A Check may refuse a string value.
type Check func(value []byte) error

// Changes says how the output differs in value from the input.
type Changes struct {
	// Trimmed is set when a key or a string lost white space.
	Trimmed bool
	// Rounded is set when an integer literal became another integer.
	Rounded bool
	// Blurred is set when that befell a number beyond 2^53 with a fraction or an exponent.
	Blurred bool
}

// A member is one key and its value, already written to the output.
type member struct {
	name       []byte
	start, end int
	offset     int64
}

type rewriter struct {
	Options
	changes Changes
	src     []byte
	in      bytes.Buffer
	dec     jsontext.Decoder
	out     []byte
	members []member // a stack, shared by all open objects
	scratch []byte
}

var rewriters = sync.Pool{New: func() any { return new(rewriter) }}

// Append appends the canonical form of the JSON text src to dst. Its error is a *Fault.
func Append(dst, src []byte, opts Options) ([]byte, Changes, error) {
	r := rewriters.Get().(*rewriter)
	r.Options, r.changes, r.src, r.out = opts, Changes{}, src, dst
	r.MaxDepth = cmp.Or(r.MaxDepth, DefaultDepth)
	r.in = *bytes.NewBuffer(src)
	// Sorting finds repeated keys for free, so the tokenizer need not track them.
	r.dec.Reset(&r.in, jsontext.AllowDuplicateNames(true))

	fault := r.value(0, nil)
	if fault == nil {
		end := r.dec.InputOffset()
		if _, err := r.dec.ReadToken(); !errors.Is(err, io.EOF) {
			fault = &Fault{Offset: end, Err: errors.New("more data follows the JSON value")}
		}
	}
	out, changes := r.out, r.changes
	if fault != nil {
		return dst, Changes{}, fault
	}
	if len(src) <= maxPooled {
		r.src, r.out = nil, nil
		rewriters.Put(r)
	}
	return out, changes, nil
}

func (r *rewriter) fault(err error) *Fault {
	return &Fault{Offset: r.dec.InputOffset(), Pointer: string(r.dec.StackPointer()), Err: err}
}

func (r *rewriter) value(depth int, check Check) *Fault {
	kind := r.dec.PeekKind()
	if kind == '{' || kind == '[' {
		if depth == r.MaxDepth {
			return r.fault(TooDeep(r.MaxDepth))
		}
		if _, err := r.dec.ReadToken(); err != nil {
			return Syntax(err)
		}
		if kind == '{' {
			return r.object(depth + 1)
		}
		return r.array(depth+1, check)
	}
	raw, err := r.dec.ReadValue()
	if err != nil {
		return Syntax(err)
	}
	switch kind {
	case '"':
		var text []byte
		if text, err = r.text(raw, r.scratch[:0]); err == nil && check != nil {
			err = check(text)
		}
	case '0':
		err = r.number(raw)
	default:
		r.out = append(r.out, raw...)
	}
	if err != nil {
		return r.fault(err)
	}
	return nil
}

func (r *rewriter) array(depth int, check Check) *Fault {
	r.out = append(r.out, '[')
	for first := true; r.dec.PeekKind() != ']'; first = false {
		if !first {
			r.out = append(r.out, ',')
		}
		if f := r.value(depth, check); f != nil {
			return f
		}
	}
	r.out = append(r.out, ']')
	if _, err := r.dec.ReadToken(); err != nil {
		return Syntax(err)
	}
	return nil
}

func (r *rewriter) object(depth int) *Fault {
	r.out = append(r.out, '{')
	body, base, asWritten := len(r.out), len(r.members), true
	for r.dec.PeekKind() != '}' {
		raw, err := r.dec.ReadValue()
		if err != nil {
			return Syntax(err)
		}
		if len(r.members) > base {
			r.out = append(r.out, ',')
		}
		end := r.dec.InputOffset()
		m := member{start: len(r.out), offset: end - int64(len(raw))}
		// The name must outlive the tokenizer's next read, so take it from the source.
		if m.name, err = r.text(r.src[m.offset:end], nil); err != nil {
			return r.fault(err)
		}
		if r.Trim && len(m.name) == 0 {
			return r.fault(errors.New("a key is empty"))
		}
		r.out = append(r.out, ':')
		var check Check
		if r.Watch != nil {
			check = r.Watch(m.name)
		}
		if f := r.value(depth, check); f != nil {
			return f
		}
		m.end = len(r.out)
		if r.omits(depth, m.name) || len(r.members) > base && compareUTF16(r.members[len(r.members)-1].name, m.name) >= 0 {
			asWritten = false
		}
		r.members = append(r.members, m)
	}
	if _, err := r.dec.ReadToken(); err != nil {
		return Syntax(err)
	}
	if !asWritten {
		if f := r.reorder(r.members[base:], body, depth); f != nil {
			return f
		}
	}
	r.members = r.members[:base]
	r.out = append(r.out, '}')
	return nil
}

func (r *rewriter) omits(depth int, name []byte) bool {
	return depth == 1 && r.Omit != "" && string(name) == r.Omit
}

// reorder rewrites the object whose members start at body in canonical order.
func (r *rewriter) reorder(members []member, body, depth int) *Fault {
	slices.SortFunc(members, func(a, b member) int { return compareUTF16(a.name, b.name) })
	r.scratch = append(r.scratch[:0], r.out[body:]...)
	r.out = r.out[:body]
	for i, m := range members {
		if i > 0 && bytes.Equal(members[i-1].name, m.name) {
			err := repeated(string(m.name))
			if r.changes.Trimmed {
				err = fmt.Errorf("%w, once white space is trimmed", err)
			}
			pointer := r.dec.StackPointer().AppendToken(string(m.name))
			return &Fault{Offset: max(m.offset, members[i-1].offset), Pointer: string(pointer), Err: err}
		}
		if r.omits(depth, m.name) {
			continue
		}
		if len(r.out) > body {
			r.out = append(r.out, ',')
		}
		r.out = append(r.out, r.scratch[m.start-body:m.end-body]...)
	}
	return nil
}

// text writes the string token raw and returns its text, unescaped into buf if need be.
func (r *rewriter) text(raw, buf []byte) (text []byte, err error) {
	text = raw[1 : len(raw)-1]
	escaped := bytes.IndexByte(text, '\\') >= 0
	if escaped {
		if text, err = jsontext.AppendUnquote(buf, raw); err != nil {
			return nil, err
		}
	}
	if r.Trim {
		trimmed := bytes.TrimSpace(text)
		r.changes.Trimmed = r.changes.Trimmed || len(trimmed) != len(text)
		text = trimmed
	}
	if escaped {
		r.out, err = jsontext.AppendQuote(r.out, text)
		return text, err
	}
	r.out = append(append(append(r.out, '"'), text...), '"')
	return text, nil
}

func (r *rewriter) number(raw []byte) error {
	const safeDigits = 15
	integer := !bytes.ContainsAny(raw, ".eE")
	if integer && len(raw) <= safeDigits && string(raw) != "-0" {
		r.out = append(r.out, raw...)
		return nil
	}
	f, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || math.IsInf(f, 0) {
		return errors.New("number is beyond the range of a double")
	}
	if integer && r.ExactIntegers {
		r.out = append(r.out, raw...)
		return nil
	}
	if integer {
		r.scratch = strconv.AppendFloat(r.scratch[:0], f, 'f', -1, 64)
		r.changes.Rounded = r.changes.Rounded || !bytes.Equal(r.scratch, raw)
	}
	text, err := jcs.NumberToJSON(f)
	if !integer && math.Abs(f) >= maxExactInt && !exact.Equal(raw, []byte(text)) {
		if n, ok := exact.ParseNumber(string(raw)); ok && r.ExactIntegers {
			text = n.String()
		} else {
			r.changes.Blurred = true
		}
	}
	r.out = append(r.out, text...)
	return err
}

// compareUTF16 orders UTF-8 strings by their UTF-16 code units. That is byte
// order, except that surrogate pairs (lead byte F0 and up) sort before U+E000
// to U+FFFF (lead byte EE or EF).
func compareUTF16(a, b []byte) int {
	for i := range min(len(a), len(b)) {
		x, y := a[i], b[i]
		if x == y {
			continue
		}
		if x >= 0xEE && y >= 0xEE && (x >= 0xF0) != (y >= 0xF0) {
			x, y = y, x
		}
		return int(x) - int(y)
	}
	return len(a) - len(b)
}
