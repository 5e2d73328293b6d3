package shape

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// Extension is the schema keyword that holds dynamic_type and allowed_comparators.
const Extension = "x-decision-gate"

// Dynamic is the schema of a value whose type is not known in advance.
const Dynamic = `{"` + Extension + `":{"dynamic_type":true}}`

// A Fit says how a comparator suits a schema. A lower one is more restrictive.
type Fit uint8

// The fits.
const (
	No    Fit = iota
	OptIn     // only if the schema lists the comparator
	Yes
)

// A Class holds the fit of each family of comparators.
type Class [6]Fit

// The families, which index a Class.
const (
	equality = iota
	membership
	ordering
	containment
	lexical
	deep
)

var (
	dynamicClass   = Class{Yes, Yes, Yes, Yes, Yes, Yes}
	nominalClass   = Class{equality: Yes, membership: Yes}
	orderedClass   = Class{equality: Yes, membership: Yes, ordering: Yes}
	textClass      = Class{equality: Yes, membership: Yes, containment: Yes, lexical: OptIn}
	scalarsClass   = Class{containment: Yes, deep: OptIn}
	compositeClass = Class{deep: OptIn}
	nullClass      = Class{equality: Yes}
)

// Fit returns how a known comparator suits the class.
func (c Class) Fit(comparator string) Fit {
	switch {
	case strings.HasSuffix(comparator, "exists"):
		return Yes
	case strings.HasPrefix(comparator, "lex_"):
		return c[lexical]
	case strings.HasPrefix(comparator, "deep_"):
		return c[deep]
	case strings.HasSuffix(comparator, "equals"):
		return c[equality]
	case comparator == "in_set":
		return c[membership]
	case comparator == "contains":
		return c[containment]
	}
	return c[ordering]
}

// Classify finds the class of a decoded schema. It does not look into $ref,
// allOf or const.
func Classify(schema any) (Class, error) {
	object, _ := schema.(map[string]any)
	for _, keyword := range []string{"oneOf", "anyOf"} {
		if options, ok := object[keyword].([]any); ok {
			return combine(keyword, options, Classify)
		}
	}
	return classifyPlain(object)
}

func classifyPlain(object map[string]any) (Class, error) {
	if extension, _ := object[Extension].(map[string]any); extension["dynamic_type"] == true {
		return dynamicClass, nil
	}
	if values, ok := object["enum"].([]any); ok {
		return classifyEnum(values)
	}
	return combine("type", Types(object), func(name any) (Class, error) { return classifyType(name, object) })
}

// combine keeps the most restrictive fits, and counts null only when it is alone.
func combine(keyword string, options []any, classify func(any) (Class, error)) (Class, error) {
	if len(options) == 0 {
		return Class{}, fmt.Errorf("the schema's %q is missing or empty, so no comparator is known to suit it", keyword)
	}
	combined, onlyNull := dynamicClass, true
	for _, option := range options {
		class, err := classify(option)
		if err != nil {
			return Class{}, err
		}
		if class == nullClass {
			continue
		}
		onlyNull = false
		for i := range combined {
			combined[i] = min(combined[i], class[i])
		}
	}
	if onlyNull {
		return nullClass, nil
	}
	return combined, nil
}

func classifyEnum(values []any) (Class, error) {
	if len(values) == 0 {
		return Class{}, errors.New("the schema's enum is empty")
	}
	for _, value := range values {
		_, isArray := value.([]any)
		_, isObject := value.(map[string]any)
		if isArray || isObject || reflect.TypeOf(value) != reflect.TypeOf(values[0]) {
			return Class{}, errors.New("the schema's enum must hold scalars of one type")
		}
	}
	if values[0] == nil {
		return nullClass, nil
	}
	return nominalClass, nil
}

func classifyType(name any, object map[string]any) (Class, error) {
	switch format := object["format"]; {
	case name == "null":
		return nullClass, nil
	case name == "boolean", name == "string" && format == "uuid":
		return nominalClass, nil
	case name == "integer", name == "number", name == "string" && (format == "date" || format == "date-time"):
		return orderedClass, nil
	case name == "string":
		return textClass, nil
	case name == "array" && isScalar(object["items"]):
		return scalarsClass, nil
	case name == "array", name == "object":
		return compositeClass, nil
	}
	return Class{}, fmt.Errorf("the schema has the unknown type %v", name)
}

func isScalar(schema any) bool {
	object, _ := schema.(map[string]any)
	class, err := classifyPlain(object)
	return err == nil && class != dynamicClass && class[equality] == Yes
}

// Types returns the names in a schema's "type".
func Types(object map[string]any) []any {
	if name, ok := object["type"].(string); ok {
		return []any{name}
	}
	names, _ := object["type"].([]any)
	return names
}

// Variants splits a top-level oneOf or anyOf into its options that are not null.
func Variants(schema any) ([]any, error) {
	object, _ := schema.(map[string]any)
	one, hasOne := object["oneOf"].([]any)
	some, hasSome := object["anyOf"].([]any)
	if hasOne && hasSome {
		return nil, errors.New("the shape has both oneOf and anyOf")
	}
	variants := slices.DeleteFunc(slices.Concat(one, some), func(option any) bool {
		class, err := Classify(option)
		return err == nil && class == nullClass
	})
	if len(variants) == 0 {
		return []any{schema}, nil
	}
	return variants, nil
}

// Detach returns a part of a schema together with the root's definitions, so
// that it can be compiled alone.
func Detach(part, root any) any {
	object, ok := part.(map[string]any)
	if !ok {
		return part
	}
	object = maps.Clone(object)
	whole, _ := root.(map[string]any)
	for _, keyword := range []string{"$defs", "definitions"} {
		if object[keyword] == nil && whole[keyword] != nil {
			object[keyword] = whole[keyword]
		}
	}
	return object
}

// Suited returns those of comparators that fit a schema without opting in, or
// nil for a schema that has no class.
func Suited[C ~string](schema json.RawMessage, comparators []C) []C {
	tree, _ := document.Tree(schema) // no tree has no class
	class, err := Classify(tree)
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(comparators, func(c C) bool { return class.Fit(string(c)) != Yes })
}
