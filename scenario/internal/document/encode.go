package document

import (
	"bytes"
	stdjson "encoding/json"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// Marshal encodes v with numbers as they were written, since comparators tell
// 2 from 2.0. A nil slice is [].
func Marshal(v any) ([]byte, error) { return json.Marshal(v, json.Deterministic(true)) }

// MarshalTree encodes a [Tree] or a part of one.
func MarshalTree(tree any) ([]byte, error) {
	var out bytes.Buffer
	enc := stdjson.NewEncoder(&out) // it alone knows json.Number
	enc.SetEscapeHTML(false)
	err := enc.Encode(tree)
	return bytes.TrimSpace(out.Bytes()), err
}

// Canonical encodes v by RFC 8785, except that an integer keeps all its digits:
// ids and logical times run to 2^64-1.
func Canonical(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	data, _, err = rfc8785.Append(make([]byte, 0, len(data)), data, rfc8785.Options{ExactIntegers: true})
	return data, err
}

// Hash returns the digest of v's [Canonical] form.
func Hash[D ~string](v any) (D, error) {
	data, err := Canonical(v)
	if err != nil {
		return "", err
	}
	return D(canon.Sum(data)), nil
}

// MarshalUnion encodes the fields of a struct that belong to its kind.
func MarshalUnion(union any) ([]byte, error) {
	v := reflect.ValueOf(union)
	fields := fieldsOf(v.Type())
	kind := variant(v, fields)
	out := []byte{'{'}
	for _, f := range fields {
		if !f.in(kind) {
			continue
		}
		value, err := json.Marshal(v.FieldByIndex(f.index).Interface())
		if err != nil {
			return nil, err
		}
		if len(out) > 1 {
			out = append(out, ',')
		}
		out = append(append(strconv.AppendQuote(out, f.name), ':'), value...)
	}
	return append(out, '}'), nil
}

// Pointer joins keys into an RFC 6901 pointer.
func Pointer(keys ...string) string {
	var b strings.Builder
	for _, key := range keys {
		b.WriteString("/" + strings.ReplaceAll(strings.ReplaceAll(key, "~", "~0"), "/", "~1"))
	}
	return b.String()
}

// Lookup follows the keys of a pointer through a [Tree].
func Lookup(tree any, keys []string) (any, bool) {
	for _, key := range keys {
		found := false
		switch node := tree.(type) {
		case map[string]any:
			tree, found = node[key]
		case []any:
			i, err := strconv.Atoi(key)
			if found = err == nil && i >= 0 && i < len(node) && strconv.Itoa(i) == key; found {
				tree = node[i]
			}
		}
		if !found {
			return nil, false
		}
	}
	return tree, true
}
