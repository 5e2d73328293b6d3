package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strconv"
	"unicode/utf8"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

// MaxDepth is how deep a request may nest.
const MaxDepth = 128

var errRequired = errors.New("is required")

// Decode reads strict JSON into the zero value that v points to. It drops
// unknown members, and refuses missing ones and all that [Check] refuses. Its
// error is a *canon.Error.
func Decode(data []byte, v any) error {
	return DecodeWithin(canon.Limits{MaxDepth: MaxDepth}, data, v)
}

// DecodeWithin is [Decode] with other limits.
func DecodeWithin(limits canon.Limits, data []byte, v any) error {
	if err := limits.Unmarshal(data, v); err != nil {
		return err
	}
	text, _ := textfile.UTF8(data) // Unmarshal has accepted it
	tree, err := Tree(text)
	if err != nil {
		return &canon.Error{Err: err}
	}
	if err := present(tree, reflect.TypeOf(v).Elem()); err != nil {
		return err
	}
	return Check(v)
}

// Tree decodes valid JSON into maps, slices and scalars, with numbers as written.
func Tree(data []byte) (tree any, err error) {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	err = dec.Decode(&tree)
	return tree, err
}

// IsNull reports whether a raw value is absent or null.
func IsNull(raw []byte) bool {
	raw = bytes.TrimSpace(raw)
	return len(raw) == 0 || string(raw) == "null"
}

// present finds the first required member that a decoded tree lacks.
func present(tree any, t reflect.Type) *canon.Error {
	switch {
	case t == rawType:
		return nil
	case tree == nil:
		return &canon.Error{Err: errors.New("must not be null")}
	case t.Kind() == reflect.Pointer:
		return present(tree, t.Elem())
	case opaque(t):
		return nil
	}
	switch tree := tree.(type) {
	case []any:
		for i, item := range tree {
			if err := present(item, t.Elem()); err != nil {
				return under(strconv.Itoa(i), err)
			}
		}
	case map[string]any:
		if t.Kind() == reflect.Struct {
			return presentMembers(tree, fieldsOf(t))
		}
		for key, item := range tree {
			if err := present(item, t.Elem()); err != nil {
				return under(key, err)
			}
		}
	}
	return nil
}

func presentMembers(object map[string]any, fields []field) *canon.Error {
	var kind string
	if isUnion(fields) {
		kind, _ = object[fields[0].name].(string)
	}
	for _, f := range fields {
		member, given := object[f.name]
		if !f.in(kind) || f.optional && member == nil {
			continue
		}
		if !given {
			return under(f.name, &canon.Error{Err: errRequired})
		}
		if err := present(member, f.typ); err != nil {
			return under(f.name, err)
		}
	}
	return nil
}

// Check refuses a Go value that no valid document decodes to: an unknown enum
// value, a zero id, text that is not UTF-8, raw JSON that is not strict. Its
// error is a *canon.Error.
func Check(v any) error {
	if err := check(reflect.ValueOf(v), 0); err != nil {
		return err
	}
	return nil
}

func check(v reflect.Value, depth int) *canon.Error {
	var err error
	switch t := v.Type(); {
	case depth > canon.DefaultMaxDepth:
		err = rfc8785.TooDeep(canon.DefaultMaxDepth)
	case t == rawType:
		return checkRaw(v.Bytes())
	case t.Kind() == reflect.Pointer && !v.IsNil():
		return check(v.Elem(), depth)
	case opaque(t):
		if v.IsZero() && t.Kind() != reflect.Slice {
			err = errRequired
		}
	case enums[t] != nil:
		err = wire.OneOf(v.String(), enums[t]...)
	case t.Kind() == reflect.String && !utf8.ValidString(v.String()):
		err = errors.New("is not UTF-8")
	case t.Kind() == reflect.Struct:
		return checkMembers(v, depth+1)
	case t.Kind() == reflect.Slice:
		for i := range v.Len() {
			if err := check(v.Index(i), depth+1); err != nil {
				return under(strconv.Itoa(i), err)
			}
		}
	case t.Kind() == reflect.Map:
		for key, item := range v.Seq2() {
			if err := check(item, depth+1); err != nil {
				return under(key.String(), err)
			}
		}
	}
	if err != nil {
		return &canon.Error{Err: err}
	}
	return nil
}

func checkMembers(v reflect.Value, depth int) *canon.Error {
	fields := fieldsOf(v.Type())
	kind := variant(v, fields)
	for _, f := range fields {
		member := v.FieldByIndex(f.index)
		if !f.in(kind) || f.optional && member.IsZero() {
			continue
		}
		if number := reflect.Indirect(member); f.positive && (number.IsZero() || number.CanInt() && number.Int() < 0) {
			return under(f.name, &canon.Error{Err: errors.New("must be at least 1")})
		}
		if err := check(member, depth); err != nil {
			return under(f.name, err)
		}
	}
	return nil
}

func checkRaw(raw []byte) *canon.Error {
	if len(raw) == 0 {
		return &canon.Error{Err: errRequired}
	}
	_, _, err := rfc8785.Append(nil, raw, rfc8785.Options{MaxDepth: MaxDepth})
	if fault, ok := errors.AsType[*rfc8785.Fault](err); ok {
		return &canon.Error{Pointer: fault.Pointer, Err: fault.Err}
	}
	return nil
}

func under(key string, err *canon.Error) *canon.Error {
	err.Pointer = Pointer(key) + err.Pointer
	return err
}
