// Package document holds the rules by which scenario documents are read,
// checked, hashed and described. All four follow from the struct tags:
//
//	json:"name"       the member's name; a pointer or an omitted field is optional
//	wire:"optional"   optional as well
//	wire:"positive"   an integer of at least 1
//	wire:"form"       the only field of an opaque struct, whose JSON is the field's
//	kind:"a,b"        present only when the struct's first field is a or b
package document

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// A field is one member of a document.
type field struct {
	name               string
	index              []int
	typ                reflect.Type
	optional, positive bool
	kinds              []string
}

// in reports whether the field belongs to a variant of its struct.
func (f field) in(kind string) bool { return f.kinds == nil || slices.Contains(f.kinds, kind) }

var (
	fieldCache sync.Map // reflect.Type → []field
	enums      = map[reflect.Type][]string{}
	rawType    = reflect.TypeFor[json.RawMessage]()
)

// Enum declares the values of a string type, and returns them. Call it only to
// initialise a package-level variable.
func Enum[S ~string](values ...S) []S {
	t := reflect.TypeFor[S]()
	for _, v := range values {
		enums[t] = append(enums[t], string(v))
	}
	return values
}

func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for _, f := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		wire := f.Tag.Get("wire")
		item := field{
			name: name, index: f.Index, typ: f.Type, positive: wire == "positive",
			optional: wire == "optional" || options != "" || f.Type.Kind() == reflect.Pointer,
		}
		if kinds := f.Tag.Get("kind"); kinds != "" {
			item.kinds = strings.Split(kinds, ",")
		}
		fields = append(fields, item)
	}
	fieldCache.Store(t, fields)
	return fields
}

func isUnion(fields []field) bool {
	return slices.ContainsFunc(fields, func(f field) bool { return f.kinds != nil })
}

// variant returns the kind of a union, or "" for another struct.
func variant(v reflect.Value, fields []field) string {
	if !isUnion(fields) {
		return ""
	}
	return v.FieldByIndex(fields[0].index).String()
}

// opaque reports whether a type reads and checks its own JSON.
func opaque(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]())
}
