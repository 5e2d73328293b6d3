// Command schemagen writes the JSON Schemas of package schemas from the structs,
// with descriptions from their comments and enums from their typed constants.
// Run it with "go generate ./schemas".
package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"log"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/invopop/jsonschema"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/typeschema"
	"github.com/toolgate/toolgate/internal/yamldoc"
	"github.com/toolgate/toolgate/sign"
)

func main() {
	files, err := generate("..")
	if err == nil {
		err = os.RemoveAll("v1")
	}
	for name, text := range files {
		file := filepath.Join("v1", name)
		if err == nil {
			err = os.MkdirAll(filepath.Dir(file), 0o755)
		}
		if err == nil {
			err = os.WriteFile(file, text, 0o644)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
}

// generate returns each schema by its path below schemas/v1. root is the module's folder.
func generate(root string) (map[string][]byte, error) {
	src, files := newSource(root), map[string][]byte{}
	for _, doc := range documents() {
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetIndent("", "  ")
		if err := encoder.Encode(doc.schema(src)); err != nil {
			return nil, err
		}
		files[doc.name+".schema.json"] = text.Bytes()
	}
	return files, src.err
}

func (d document) schema(src *source) *jsonschema.Schema {
	r := jsonschema.Reflector{
		Anonymous: true, ExpandedStruct: true, AllowAdditionalProperties: !d.yaml,
		LookupComment: src.comment,
		Namer: func(t reflect.Type) string {
			if t.Name() == "" || t.PkgPath() == "" || t.PkgPath() == d.of.PkgPath() {
				return t.Name()
			}
			return path.Base(t.PkgPath()) + "." + t.Name()
		},
		Mapper: func(t reflect.Type) *jsonschema.Schema { return special(t, src) },
	}
	if d.yaml {
		r.FieldNameTag = "yaml"
	}
	s := typeschema.Reflect(r, d.of)
	s.ID, s.Title = jsonschema.ID("urn:toolgate:schemas:v1:"+d.name), d.name
	d.addVariants(s, &r)
	relax := func(s *jsonschema.Schema) {
		s.Required = slices.DeleteFunc(s.Required, func(name string) bool { return slices.Contains(d.optional, name) })
	}
	relax(s)
	for _, def := range s.Definitions {
		relax(def)
	}
	for name, members := range d.eitherOf {
		def := s.Definitions[name]
		for _, member := range members {
			def.AnyOf = append(def.AnyOf, &jsonschema.Schema{Required: []string{member}})
		}
	}
	if d.schemaID != "" {
		s.Properties.Value("schema_id").Const = d.schemaID
		if version, ok := s.Properties.Get("schema_version"); ok {
			version.Pattern = `^` + cmp.Or(d.majors, "1") + `\.\d+\.\d+$`
		}
	}
	return s
}

// special returns the schema of a type that says more than its kind, or nil.
func special(t reflect.Type, src *source) *jsonschema.Schema {
	switch t {
	case reflect.TypeFor[canon.Digest]():
		return &jsonschema.Schema{Type: "string", Pattern: "^[a-fA-F0-9]{64}$"}
	case reflect.TypeFor[sign.KeyID]():
		return &jsonschema.Schema{Type: "string", Pattern: "^([a-f0-9]{64})?$"}
	case reflect.TypeFor[agentrun.ID]():
		return &jsonschema.Schema{Type: "string", Format: "uuid"}
	case reflect.TypeFor[agentrun.Time]():
		return &jsonschema.Schema{Type: "string", Format: "date-time"}
	case reflect.TypeFor[agentrun.Cursor]():
		return &jsonschema.Schema{Type: "string", Pattern: "^[0-9]+$"}
	case reflect.TypeFor[yamldoc.Literal]():
		return &jsonschema.Schema{Comments: "any value"}
	}
	if t.Kind() != reflect.String || slices.Contains(openEnums, t) {
		return nil
	}
	s := &jsonschema.Schema{Type: "string"}
	for _, value := range src.values(t) {
		s.Enum = append(s.Enum, value)
	}
	return s
}
