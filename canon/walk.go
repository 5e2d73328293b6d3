package canon

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

const (
	// maxGrowth bounds the memory of a document's lists, in times its size limit.
	// Three bytes of "{}," can stand for a struct of hundreds.
	maxGrowth = 12
	// A document with fewItems cannot take much more than leastRoom, and is not measured.
	fewItems, leastRoom = 64 << 10, 64 << 20
)

// A walk reads a document beside the type that it is to be decoded into.
type walk struct {
	dec        *jsontext.Decoder
	used, room int64
}

func newWalk(text []byte, l Limits) *walk {
	return &walk{dec: jsontext.NewDecoder(bytes.NewBuffer(text)), room: max(min(l.MaxBytes, math.MaxInt64/maxGrowth)*maxGrowth, leastRoom)}
}

// charge counts the memory of one more item of a list or a map.
func (w *walk) charge(item reflect.Type) error {
	if w.used += int64(item.Size()); item.Kind() == reflect.Pointer {
		w.used += int64(item.Elem().Size())
	}
	if w.used <= w.room {
		return nil
	}
	return &rfc8785.Fault{
		Offset: w.dec.InputOffset(), Pointer: string(w.dec.StackPointer()),
		Err: fmt.Errorf("%w: the lists have so many items that they would take over %d MiB of memory", ErrLimit, w.room>>20),
	}
}

// value reads one value as type t. It refuses a key that matches a field only
// when letter case is ignored, and lists that outgrow their room.
func (w *walk) value(t reflect.Type) error {
	dec := w.dec
	for t != nil && t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t == nil || decodesItself(t) {
		return dec.SkipValue()
	}
	kind := dec.PeekKind()
	object := kind == '{' && (t.Kind() == reflect.Struct || t.Kind() == reflect.Map)
	if !object && (kind != '[' || t.Kind() != reflect.Slice && t.Kind() != reflect.Array) {
		return dec.SkipValue()
	}
	if _, err := dec.ReadToken(); err != nil {
		return err
	}
	for dec.PeekKind() != '}' && dec.PeekKind() != ']' {
		item, err := nextItem(dec, t)
		if err == nil && t.Kind() != reflect.Struct {
			err = w.charge(item)
		}
		if err == nil {
			err = w.value(item)
		}
		if err != nil {
			return err
		}
	}
	_, err := dec.ReadToken()
	return err
}

// nextItem reads a key, if t has keys, and returns the type of the value that
// follows, or nil for an unknown member.
func nextItem(dec *jsontext.Decoder, t reflect.Type) (reflect.Type, error) {
	if t.Kind() == reflect.Slice || t.Kind() == reflect.Array {
		return t.Elem(), nil
	}
	token, err := dec.ReadToken()
	if err != nil {
		return nil, err
	}
	if t.Kind() == reflect.Map {
		return t.Elem(), nil
	}
	key, fields := token.String(), fieldsOf(t)
	item, known := fields[key]
	if !known {
		for name := range fields {
			if strings.EqualFold(name, key) {
				return nil, &rfc8785.Fault{
					Offset: dec.InputOffset(), Pointer: string(dec.StackPointer()),
					Err: fmt.Errorf("%w: key %q differs from the field %q only in letter case", ErrAmbiguous, key, name),
				}
			}
		}
	}
	return item, nil
}

var fieldCache sync.Map // reflect.Type → map[string]reflect.Type

func fieldsOf(t reflect.Type) map[string]reflect.Type {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.(map[string]reflect.Type)
	}
	fields := map[string]reflect.Type{}
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name == "" && !f.Anonymous {
			name = f.Name
		}
		if f.IsExported() && name != "" && name != "-" {
			fields[name] = f.Type
		}
	}
	fieldCache.Store(t, fields)
	return fields
}
