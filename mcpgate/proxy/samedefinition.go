package proxy

import (
	"bytes"
	"slices"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// maxSchemaDepth is how far down a schema is put in order. Below it, order counts.
const maxSchemaDepth = 64

// sameDefinition takes two definitions in canonical form. Many servers build the
// lists of a schema from a map, and so give them in another order at each start.
func sameDefinition(a, b []byte) bool {
	return bytes.Equal(a, b) || bytes.Equal(inOrder(a), inOrder(b))
}

// inOrder returns a definition with each list sorted whose order means nothing.
func inOrder(definition []byte) []byte {
	return mapMembers(definition, func(key string, value []byte) []byte {
		if key == "inputSchema" || key == "outputSchema" {
			return schemaInOrder(value, maxSchemaDepth)
		}
		return value
	})
}

// schemaInOrder goes by keyword, so that it leaves data alone, such as a default.
func schemaInOrder(schema []byte, depth int) []byte {
	if depth == 0 {
		return schema
	}
	below := func(_ string, value []byte) []byte { return schemaInOrder(value, depth-1) }
	return mapMembers(schema, func(keyword string, value []byte) []byte {
		switch keyword {
		case "required":
			if string(value) == "[]" {
				return nil
			}
			return sortedItems(value)
		case "enum", "type":
			return sortedItems(value)
		case "anyOf", "oneOf", "allOf":
			return sortedItems(mapMembers(value, below))
		case "dependentRequired":
			return mapMembers(value, func(_ string, names []byte) []byte { return sortedItems(names) })
		case "properties", "patternProperties", "dependentSchemas", "$defs", "definitions", "prefixItems":
			return mapMembers(value, below)
		case "items", "additionalProperties", "unevaluatedProperties", "unevaluatedItems", "propertyNames", "contains", "not", "if", "then", "else":
			return below(keyword, value)
		}
		return value
	})
}

// mapMembers rewrites each member of an object or item of an array, and drops one
// that becomes nil. It returns any other value as it is.
func mapMembers(value []byte, rewrite func(key string, value []byte) []byte) []byte {
	var parts [][]byte
	isContainer := jsonptr.Members(value, func(key, old []byte) {
		part := rewrite(string(key), old)
		if part == nil {
			return
		}
		if value[0] == '{' {
			part = slices.Concat(govern.Quote(string(key)), []byte(":"), part)
		}
		parts = append(parts, part)
	})
	if !isContainer {
		return value
	}
	return slices.Concat(value[:1], bytes.Join(parts, []byte(",")), value[len(value)-1:])
}

func sortedItems(array []byte) []byte {
	if !bytes.HasPrefix(array, []byte("[")) {
		return array
	}
	var items [][]byte
	jsonptr.Members(array, func(_, item []byte) { items = append(items, item) })
	slices.SortFunc(items, bytes.Compare)
	return arrayOf(items)
}

func arrayOf(items [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(items, []byte(",")), []byte("]"))
}
