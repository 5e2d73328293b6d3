// Package freeform handles the JSON objects whose members belong to the user,
// such as a call's arguments, inside documents that are digested.
package freeform

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

// ErrRounded means that two different integers would share one digest.
var ErrRounded = errors.New("an integer is too large for canonical JSON to hold exactly; write it as a string")

// ErrNotObject is the error for any other kind of value.
var ErrNotObject = errors.New("want an object")

// Canonical returns the RFC 8785 form of an object, and nil for null or nothing.
func Canonical(raw json.RawMessage) (json.RawMessage, error) {
	return canonical(raw, rfc8785.Options{})
}

// Exact is Canonical with every integer kept digit for digit. It is for what has
// already happened, such as a tool's result, where a refusal would lose the record.
func Exact(raw json.RawMessage) (json.RawMessage, error) {
	return canonical(raw, rfc8785.Options{ExactIntegers: true})
}

func canonical(raw json.RawMessage, opts rfc8785.Options) (json.RawMessage, error) {
	if Absent(raw) {
		return nil, nil
	}
	out, changes, err := rfc8785.Append(make([]byte, 0, len(raw)), raw, opts)
	switch {
	case err != nil:
		return nil, err
	case out[0] != '{':
		return nil, ErrNotObject
	case changes.Rounded && !opts.ExactIntegers:
		return nil, fmt.Errorf("at %s: %w", rfc8785.Shorten(firstRounded(raw)), ErrRounded)
	}
	return out, nil
}

// Absent reports whether raw is null or nothing.
func Absent(raw json.RawMessage) bool {
	raw = bytes.TrimSpace(raw)
	return len(raw) == 0 || string(raw) == "null"
}

// Stored is Canonical with {} as nil too, since the formats leave it out.
func Stored(raw json.RawMessage) (json.RawMessage, error) {
	out, err := Canonical(raw)
	if string(out) == "{}" {
		return nil, nil
	}
	return out, err
}

func firstRounded(raw []byte) (pointer string) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(raw))
	for {
		token, err := dec.ReadToken()
		if err != nil {
			return ""
		}
		if token.Kind() == '0' {
			if _, changes, _ := rfc8785.Append(nil, []byte(token.String()), rfc8785.Options{}); changes.Rounded {
				return string(dec.StackPointer())
			}
		}
	}
}
