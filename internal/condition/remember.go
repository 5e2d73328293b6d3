package condition

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

// maxField is the size of the largest value that is remembered.
const maxField = 64 << 10

// Additions are what an admitted call adds to its session.
type Additions struct {
	// Labels are sorted.
	Labels []string
	// Calls has one entry for each remember that covers the call, or a step of it.
	Calls []NewCall
}

// A NewCall is a call that is to be remembered.
type NewCall struct {
	// Tool is the key under tools, in lower case.
	Tool string
	// Fields are those that the arguments gave.
	Fields map[string]json.RawMessage
	// FromResult finds the others.
	FromResult Pointers
}

// Pointers say where in a JSON value each field is.
type Pointers map[string]jsonptr.Pointer

// Find returns the fields that doc has. A pointer with a * gives a list.
func (p Pointers) Find(doc []byte) map[string]json.RawMessage {
	if len(p) == 0 {
		return nil
	}
	fields := make(map[string]json.RawMessage, len(p))
	for name, pointer := range p {
		fields[name] = find(pointer, doc)
	}
	maps.DeleteFunc(fields, func(_ string, value json.RawMessage) bool { return len(value) == 0 || len(value) > maxField })
	return fields
}

// unknown is a number that no expression can read or test for, since no double holds it.
const unknown = "1e999999"

// Unknown returns the fields of a value that was not kept. An expression that
// depends on one is unknown, even if it only asks whether the field is there.
func (p Pointers) Unknown() map[string]json.RawMessage {
	fields := make(map[string]json.RawMessage, len(p))
	for name := range p {
		fields[name] = json.RawMessage(unknown)
	}
	return fields
}

// HasUnknown reports whether an item has a field that [Pointers.Unknown] gave.
func HasUnknown(item Item) bool {
	for _, value := range item.Fields {
		if string(value) == unknown {
			return true
		}
	}
	return false
}

func find(pointer jsonptr.Pointer, doc []byte) json.RawMessage {
	var values [][]byte
	size := 0
	whole := true
	pointer.Walk(doc, func(value []byte, state jsonptr.State) {
		size += len(value)
		if state != jsonptr.Found || size > maxField {
			whole = false
			return
		}
		values = append(values, value)
	})
	if !whole {
		return nil
	}
	if slices.Contains(pointer, "*") {
		return slices.Concat([]byte("["), bytes.Join(values, []byte(",")), []byte("]"))
	}
	return bytes.Clone(values[0])
}
