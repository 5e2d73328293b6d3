package document

import (
	"maps"
	"reflect"
)

// A Schema is a JSON Schema.
type Schema = map[string]any

// A Describer writes the JSON Schema of exactly what [Decode] accepts.
type Describer struct {
	// Opaque has the schemas of the types that decode themselves.
	Opaque map[reflect.Type]Schema
	// Members has descriptions, by the name of the member.
	Members map[string]string
}

// Describe returns a self-contained schema for a struct type. Only a type that
// contains itself becomes a reference.
func (d Describer) Describe(t reflect.Type) Schema {
	w := &schemaWriter{Describer: d, open: map[reflect.Type]bool{}, defs: Schema{}}
	schema := w.schema(t)
	if len(w.defs) > 0 {
		schema["$defs"] = w.defs
	}
	return schema
}

type schemaWriter struct {
	Describer
	open map[reflect.Type]bool
	defs Schema
}

func (w *schemaWriter) schema(t reflect.Type) Schema {
	switch zero := reflect.Zero(t); {
	case w.Opaque[t] != nil:
		return maps.Clone(w.Opaque[t])
	case t == rawType:
		return Schema{}
	case enums[t] != nil:
		return Schema{"type": "string", "enum": enums[t]}
	case zero.CanUint():
		return Schema{"type": "integer", "minimum": 0}
	case zero.CanInt():
		return Schema{"type": "integer"}
	}
	switch t.Kind() {
	case reflect.Pointer:
		return w.schema(t.Elem())
	case reflect.Bool:
		return Schema{"type": "boolean"}
	case reflect.Slice:
		return Schema{"type": "array", "items": w.schema(t.Elem())}
	case reflect.Map:
		return Schema{"type": "object", "additionalProperties": w.schema(t.Elem())}
	case reflect.Struct:
		if t.NumField() == 1 && t.Field(0).Tag.Get("wire") == "form" {
			return w.schema(t.Field(0).Type)
		}
		return w.structure(t)
	}
	return Schema{"type": "string"}
}

func (w *schemaWriter) structure(t reflect.Type) Schema {
	ref := Schema{"$ref": "#/$defs/" + t.Name()}
	if w.open[t] {
		w.defs[t.Name()] = true
		return ref
	}
	w.open[t] = true
	defer delete(w.open, t)
	fields := fieldsOf(t)
	var schema Schema
	if isUnion(fields) {
		var variants []Schema
		for _, kind := range enums[fields[0].typ] {
			object := w.object(fields, kind)
			object["properties"].(Schema)[fields[0].name] = Schema{"const": kind}
			variants = append(variants, object)
		}
		schema = Schema{"oneOf": variants}
	} else {
		schema = w.object(fields, "")
	}
	if w.defs[t.Name()] == nil {
		return schema
	}
	w.defs[t.Name()] = schema
	return ref
}

func (w *schemaWriter) object(fields []field, kind string) Schema {
	properties, required := Schema{}, []string{}
	for _, f := range fields {
		if !f.in(kind) {
			continue
		}
		schema := w.schema(f.typ)
		if f.positive {
			schema["minimum"] = 1
		}
		if !f.optional {
			required = append(required, f.name)
		} else if f.typ != rawType {
			schema = Schema{"anyOf": []Schema{schema, {"type": "null"}}}
		}
		if text := w.Members[f.name]; text != "" {
			schema["description"] = text
		}
		properties[f.name] = schema
	}
	return Schema{"type": "object", "properties": properties, "required": required}
}
