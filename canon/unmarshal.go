package canon

import (
	"bytes"
	"errors"
	"reflect"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

// Unmarshal decodes strict JSON into the zero value that v points to, by its
// json tags and within the default limits. Unknown members are ignored, as the
// formats demand of readers, but one that differs from a field only in letter
// case is refused: a laxer reader would take it for that field. The range of
// a number is checked only where a field takes it as one. Lists of so many near-empty
// items that they would decode to over 12 times the size limit are refused.
func Unmarshal(data []byte, v any) error { return Limits{}.Unmarshal(data, v) }

// Unmarshal is the package's [Unmarshal] within these limits.
func (l Limits) Unmarshal(data []byte, v any) error {
	l = l.OrDefault()
	text, err := l.text(data)
	if err != nil {
		return err
	}
	if offset, deep := tooDeep(text, l.MaxDepth); deep {
		return locate(text, &rfc8785.Fault{Offset: offset, Err: rfc8785.TooDeep(l.MaxDepth)})
	}
	if len(text) > fewItems && bytes.Count(text, []byte(",")) > fewItems {
		if err := newWalk(text, l).value(reflect.TypeOf(v)); err != nil {
			return locate(text, err)
		}
	}
	// Most documents have no unknown member, and then one pass is enough.
	err = json.Unmarshal(text, v, json.RejectUnknownMembers(true))
	if errors.Is(err, json.ErrUnknownName) {
		reflect.ValueOf(v).Elem().SetZero()
		if err = newWalk(text, l).value(reflect.TypeOf(v)); err == nil {
			err = json.Unmarshal(text, v)
		}
	}
	if e, ok := errors.AsType[*json.SemanticError](err); ok {
		err = &rfc8785.Fault{Offset: e.ByteOffset, Pointer: string(e.JSONPointer), Err: mismatch(e)}
	}
	if err != nil {
		return locate(text, err)
	}
	return nil
}

// tooDeep finds the bracket that nests past the limit. Syntax is checked later.
func tooDeep(text []byte, limit int) (offset int64, found bool) {
	if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) <= limit {
		return 0, false
	}
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
			if c == '\\' {
				i++
			}
		case c == '{' || c == '[':
			if depth++; depth > limit {
				return int64(i), true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return 0, false
}

// mismatch says what a field wanted, without quoting what it got.
func mismatch(e *json.SemanticError) error {
	if e.GoType == nil {
		return e
	}
	if e.GoType == reflect.TypeFor[time.Time]() {
		return errors.New("want an RFC 3339 time, such as 2026-01-31T09:00:00Z")
	}
	if e.Err != nil && decodesItself(e.GoType) {
		return e.Err
	}
	switch zero := reflect.Zero(e.GoType); {
	case zero.CanInt(), zero.CanUint():
		return errors.New("want an integer that is in range, with no fraction or exponent")
	case zero.CanFloat():
		return errors.New("want a number within the range of a double")
	case zero.Kind() == reflect.String:
		return errors.New("want a string")
	case zero.Kind() == reflect.Bool:
		return errors.New("want true or false")
	case zero.Kind() == reflect.Slice, zero.Kind() == reflect.Array:
		return errors.New("want an array")
	case zero.Kind() == reflect.Struct, zero.Kind() == reflect.Map:
		return errors.New("want an object")
	}
	return e
}

func decodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Unmarshaler]()) || p.Implements(reflect.TypeFor[json.UnmarshalerFrom]())
}
