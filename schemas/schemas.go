// Package schemas holds a JSON Schema for each document that toolgate reads or
// writes, for editors and for programs in other languages.
//
// The schemas are generated from the Go structs, and describe documents in their
// normal form: toolgate's own readers also take other letter case and surrounding
// space. All but the policy's tolerate unknown members, as the contracts demand.
package schemas

//go:generate go run ../internal/schemagen

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/canon"
)

//go:embed v1
var files embed.FS

var (
	// ErrUnknown is in the chain of the error for a name or a schema_id that has no schema.
	ErrUnknown = errors.New("schemas: there is no schema")
	// ErrInvalid is in the chain of the error for a document that breaks its schema.
	// Broken or ambiguous JSON gives a *[canon.Error] instead.
	ErrInvalid = errors.New("schemas: not valid")
)

const suffix = ".schema.json"

// A Name is a schema's path below v1, without its ending, such as "gate/trace_record".
type Name string

// Names lists the schemas, in order.
func Names() []Name {
	paths, _ := fs.Glob(files, "v1/*/*"+suffix) // the pattern is well formed
	names := make([]Name, len(paths))
	for i, path := range paths {
		names[i] = Name(strings.TrimSuffix(strings.TrimPrefix(path, "v1/"), suffix))
	}
	return names
}

// Read returns a schema's text.
func Read(name Name) ([]byte, error) {
	text, err := files.ReadFile("v1/" + string(name) + suffix)
	if err != nil {
		return nil, fmt.Errorf("%w %.80q", ErrUnknown, name)
	}
	return text, nil
}

var bySchemaID = sync.OnceValue(func() map[string]Name {
	index := map[string]Name{}
	for _, name := range Names() {
		var schema struct {
			Properties struct {
				SchemaID struct {
					Const string `json:"const"`
				} `json:"schema_id"`
			} `json:"properties"`
		}
		if text, err := Read(name); err == nil && json.Unmarshal(text, &schema) == nil && schema.Properties.SchemaID.Const != "" {
			index[schema.Properties.SchemaID.Const] = name
		}
	}
	return index
})

// Validate checks a JSON document against the schema that its schema_id names. It
// also takes a policy in YAML, which needs no schema_id.
func Validate(document []byte) error {
	var header struct {
		SchemaID string `json:"schema_id"`
	}
	err := canon.Unmarshal(document, &header)
	if err != nil && looksLikeYAML(document) {
		return ValidateAs(policy, document)
	}
	if err != nil {
		return fmt.Errorf("schemas: %w", err)
	}
	name, known := bySchemaID()[header.SchemaID]
	if !known {
		return fmt.Errorf("%w for the schema_id %.80q", ErrUnknown, header.SchemaID)
	}
	return ValidateAs(name, document)
}

// ValidateAs checks a JSON document against a schema; a policy may also be YAML.
// Its error gives the places at fault, up to ten.
func ValidateAs(name Name, document []byte) error {
	schema, err := compile(name)
	if err != nil {
		return err
	}
	source, err := read(name, document)
	if err != nil {
		return fmt.Errorf("schemas: %w", err)
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(source.json))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		return fmt.Errorf("schemas: %w", err)
	}
	err = schema.Validate(value)
	if invalid, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		return fmt.Errorf("%w as %s: %s", ErrInvalid, name, strings.Join(faults(invalid, source), "; "))
	}
	return err
}

func faults(e *jsonschema.ValidationError, in source) (found []string) {
	const most = 10
	if len(e.Causes) == 0 {
		return []string{fmt.Sprintf("at %s: %s", in.place(e.InstanceLocation), e.Message)}
	}
	for _, cause := range e.Causes {
		found = append(found, faults(cause, in)...)
		if len(found) >= most {
			return found[:most]
		}
	}
	if strings.HasSuffix(e.KeywordLocation, "/anyOf") {
		return []string{strings.Join(found, ", or ")}
	}
	return found
}

var compiled sync.Map // Name → *jsonschema.Schema

func compile(name Name) (*jsonschema.Schema, error) {
	if schema, ok := compiled.Load(name); ok {
		return schema.(*jsonschema.Schema), nil
	}
	text, err := Read(name)
	if err != nil {
		return nil, err
	}
	const url = "urn:toolgate:schema"
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	if err := compiler.AddResource(url, bytes.NewReader(text)); err != nil {
		return nil, err
	}
	schema, err := compiler.Compile(url)
	if err == nil {
		compiled.Store(name, schema)
	}
	return schema, err
}
