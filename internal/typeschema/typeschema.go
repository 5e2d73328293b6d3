// Package typeschema derives the same JSON Schema from a Go type under versions 0.13
// and 0.14 of invopop/jsonschema. Importers choose the version: Genkit compiles only
// with the first, and Anthropic's SDK only with the second. The first ignores the
// json tag's options omitzero and string.
package typeschema

import (
	"reflect"
	"slices"
	"strings"

	"github.com/invopop/jsonschema"
)

// Reflect returns the schema of t, as r gives it under version 0.14.
func Reflect(r jsonschema.Reflector, t reflect.Type) *jsonschema.Schema {
	r.AdditionalFields = quotedFields
	schema := r.ReflectFromType(t)
	w := walk{tag: "json", definitions: schema.Definitions, seen: map[*jsonschema.Schema]bool{}}
	if r.FieldNameTag != "" {
		w.tag = r.FieldNameTag
	}
	w.visit(t, schema)
	return schema
}

// quotedFields returns, as strings, the numbers and booleans that JSON holds in quotes.
// They replace the fields of the same names.
func quotedFields(t reflect.Type) (quoted []reflect.StructField) {
	for field := range t.Fields() {
		options := strings.Split(field.Tag.Get("json"), ",")[1:]
		zero := reflect.Zero(withoutPointers(field.Type))
		isScalar := zero.CanInt() || zero.CanUint() || zero.CanFloat() || zero.Kind() == reflect.Bool
		if isScalar && slices.Contains(options, "string") {
			field.Type = reflect.TypeFor[string]()
			quoted = append(quoted, field)
		}
	}
	return quoted
}

func withoutPointers(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t
}

// A walk follows a type and its schema together, and makes omitzero members optional.
type walk struct {
	tag         string
	definitions jsonschema.Definitions
	seen        map[*jsonschema.Schema]bool
}

type (
	aliased    interface{ JSONSchemaAlias() any }
	redirected interface{ JSONSchemaProperty(name string) any }
	handMade   interface{ JSONSchema() *jsonschema.Schema }
)

func (w walk) visit(t reflect.Type, s *jsonschema.Schema) {
	if s == nil {
		return
	}
	t = withoutPointers(t)
	zero := reflect.Zero(t).Interface()
	if alias, ok := zero.(aliased); ok {
		w.visit(reflect.TypeOf(alias.JSONSchemaAlias()), s)
		return
	}
	if _, ok := zero.(handMade); ok || w.seen[s] {
		return
	}
	w.seen[s] = true
	if name, ok := strings.CutPrefix(s.Ref, "#/$defs/"); ok {
		w.visit(t, w.definitions[name])
	}
	for _, choice := range s.OneOf { // a nullable member
		w.visit(t, choice)
	}
	switch t.Kind() {
	case reflect.Slice, reflect.Array:
		w.visit(t.Elem(), s.Items)
	case reflect.Map:
		w.visit(t.Elem(), s.AdditionalProperties)
		for _, value := range s.PatternProperties {
			w.visit(t.Elem(), value)
		}
	case reflect.Struct:
		if s.Properties != nil {
			w.visitFields(t, s)
		}
	}
}

func (w walk) visitFields(t reflect.Type, s *jsonschema.Schema) {
	for field := range t.Fields() {
		tags := strings.Split(field.Tag.Get(w.tag), ",")
		name, options := tags[0], tags[1:]
		inner := withoutPointers(field.Type)
		isEmbedded := field.Anonymous && name == "" || slices.Contains(options, "inline")
		if isEmbedded && inner.Kind() == reflect.Struct {
			w.visitFields(inner, s)
			continue
		}
		if name == "" {
			name = field.Name
		}
		if other, ok := reflect.Zero(t).Interface().(redirected); ok && other.JSONSchemaProperty(name) != nil {
			inner = reflect.TypeOf(other.JSONSchemaProperty(name))
		}
		w.visit(inner, s.Properties.Value(name))

		isDemanded := slices.Contains(strings.Split(field.Tag.Get("jsonschema"), ","), "required")
		if slices.Contains(options, "omitzero") && !isDemanded {
			s.Required = slices.DeleteFunc(s.Required, func(required string) bool { return required == name })
		}
	}
}
