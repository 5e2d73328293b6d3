package shape

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// CutField splits "getBuild#/state" into a check's id and a JSON Pointer, which
// is empty if the id has none.
func CutField(id string) (check, pointer string) {
	check, rest, found := strings.Cut(id, "#/")
	if !found {
		return id, ""
	}
	return check, "/" + rest
}

// Field returns the schema of the scalar that keys lead to in a schema's values.
// Where that is no scalar, or the schema does not plainly say, it is [Dynamic].
func Field(schema json.RawMessage, keys []string) json.RawMessage {
	part, _ := document.Tree(schema) // no tree has no parts
	for _, key := range keys {
		part = member(part, key)
	}
	class, err := Classify(part)
	if err != nil || class[equality] != Yes {
		return json.RawMessage(Dynamic)
	}
	text, _ := document.MarshalTree(part) // made of decoded JSON
	if _, err := Compile(text); err != nil {
		return json.RawMessage(Dynamic) // it refers to the rest of the schema
	}
	return text
}

// member returns the schema of a property or an item, or nil.
func member(schema any, key string) any {
	if property, found := document.Lookup(schema, []string{"properties", key}); found {
		return property
	}
	object, _ := schema.(map[string]any)
	if slices.Contains(Types(object), "array") && object["prefixItems"] == nil {
		return object["items"]
	}
	all, _ := object["allOf"].([]any)
	for _, part := range all {
		if found := member(part, key); found != nil {
			return found
		}
	}
	// A choice says something only if it is between one schema and null.
	one, _ := object["oneOf"].([]any)
	some, _ := object["anyOf"].([]any)
	options := slices.DeleteFunc(slices.Concat(one, some), func(option any) bool {
		class, err := Classify(option)
		return err == nil && class == nullClass
	})
	if len(options) != 1 {
		return nil
	}
	return member(options[0], key)
}
