// Package shape compiles JSON Schemas, and says which comparators suit the
// values that a schema describes.
package shape

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

const address = "mem:///schema.json"

// A Schema is a compiled schema of draft 2020-12, with formats not asserted.
type Schema struct {
	compiled *jsonschema.Schema
	meter    *meter
}

// Compile reads a schema. It opens no file and no connection for a reference.
func Compile(raw json.RawMessage) (schema Schema, err error) {
	defer recovered(&err)
	// Canonical numbers are short, which keeps the validator's arithmetic cheap.
	text, err := document.Canonical(raw)
	if err != nil {
		return Schema{}, err
	}
	if err := checkSize(text); err != nil {
		return Schema{}, err
	}
	c := jsonschema.NewCompiler()
	schema.meter = new(meter)
	c.RegisterExtension("meter", nil, schema.meter)
	c.Draft = jsonschema.Draft2020
	c.LoadURL = func(url string) (io.ReadCloser, error) {
		return nil, fmt.Errorf("the reference %q leaves the schema, and is not fetched", rfc8785.Shorten(url))
	}
	if err = c.AddResource(address, bytes.NewReader(text)); err == nil {
		schema.compiled, err = c.Compile(address)
	}
	if e, ok := errors.AsType[*jsonschema.SchemaError](err); ok && e.Err != nil {
		err = e.Err
	}
	return schema, innermost(err)
}

// Usable returns why a schema cannot be compiled, or is nested deeper than maxDepth.
func Usable(raw json.RawMessage, maxDepth int) error {
	if _, _, err := rfc8785.Append(nil, raw, rfc8785.Options{MaxDepth: maxDepth}); err != nil {
		return err
	}
	_, err := Compile(raw)
	return err
}

// Validate checks a JSON value. A mismatch is a *canon.Error with its place.
func (s Schema) Validate(value json.RawMessage) (err error) {
	defer recovered(&err)
	text, err := document.Canonical(value)
	if err != nil {
		return err
	}
	tree, err := document.Tree(text)
	if err != nil {
		return err
	}
	defer s.meter.start(len(text))()
	return innermost(s.compiled.Validate(tree))
}

// recovered turns the validator's panics, which hostile schemas cause, into errors.
func recovered(err *error) {
	switch r := recover().(type) {
	case nil:
	case error:
		*err = fmt.Errorf("the schema cannot be applied: %w", r)
	default:
		*err = fmt.Errorf("the schema cannot be applied: %v", r)
	}
}

func innermost(err error) error {
	e, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	for len(e.Causes) > 0 {
		e = e.Causes[0]
	}
	return &canon.Error{Pointer: e.InstanceLocation, Err: errors.New(e.Message)}
}

// A Cache remembers compiled schemas. The zero value is ready for concurrent use.
type Cache struct {
	mu      sync.Mutex
	schemas map[canon.Digest]Schema
}

// Validate checks a value against a schema that it compiles at most once.
func (c *Cache) Validate(schema, value json.RawMessage) error {
	const capacity = 256
	key := canon.Sum(schema)
	c.mu.Lock()
	compiled, known := c.schemas[key]
	c.mu.Unlock()
	if !known {
		var err error
		if compiled, err = Compile(schema); err != nil {
			return fmt.Errorf("the schema is invalid: %s", err.Error()) // its pointer is not into the value
		}
		c.mu.Lock()
		if c.schemas == nil || len(c.schemas) == capacity {
			c.schemas = map[canon.Digest]Schema{}
		}
		c.schemas[key] = compiled
		c.mu.Unlock()
	}
	return compiled.Validate(value)
}
