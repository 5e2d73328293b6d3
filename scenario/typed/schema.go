package typed

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

const (
	// schemaCost is what a schema counts for against the limit, beside its keywords.
	schemaCost = 32
	// maxSchemaSteps ends a conversion whose result would be too large to compile.
	maxSchemaSteps = 30_000
	// maxSchemaDepth leaves room for the contract around a schema.
	maxSchemaDepth = document.MaxDepth - 4
	// maxDiscarded bounds the work that one import spends on schemas that it cannot keep.
	maxDiscarded = 4 * maxInlined
)

// The marks of the properties that do not travel in one direction.
const (
	notInRequests = "readOnly"
	notInReplies  = "writeOnly"
)

// A flaw is why a part of a document cannot be used as it is written.
type flaw struct {
	code  string
	at    node
	cause string
}

// The codes of the flaws that say nothing against a schema but that it cannot be inlined.
const (
	codeCycle    = "ref.cycle"
	codeTooLarge = "schema.too_large"
)

// A converter makes one self-contained schema of draft 2020-12.
type converter struct {
	*source
	oas30  bool
	absent string // no property with this mark is required
	steps  int
	flaw   *flaw // the first, which ends the work
}

// schema converts an OpenAPI schema. One with a flaw costs the import nothing.
func (r *reader) schema(n node, absent string) (any, *flaw) {
	tooLarge := &flaw{codeTooLarge, n, "it is too large with its references inlined"}
	if r.discarded > maxDiscarded {
		return nil, tooLarge
	}
	before := r.spent
	c := converter{source: &r.source, oas30: r.oas30, absent: absent}
	schema := c.convert(n, nil)
	if c.flaw == nil && (c.steps > maxSchemaSteps || r.spent > maxInlined) {
		c.flaw = tooLarge
	}
	if c.flaw == nil {
		c.flaw = r.compile(schema, n)
	}
	if c.flaw != nil {
		r.discarded += r.spent - before
		r.spent = before
		return nil, c.flaw
	}
	return schema, nil
}

// compile tries a converted schema as the engine will use it.
func (r *reader) compile(schema any, at node) *flaw {
	text, _ := document.MarshalTree(schema) // made of decoded JSON
	digest := canon.Sum(text)
	err, tried := r.compiled[digest]
	if !tried {
		err = shape.Usable(text, maxSchemaDepth)
		r.compiled[digest] = err
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, canon.ErrLimit):
		return &flaw{codeTooLarge, at, err.Error()}
	}
	return &flaw{"schema.invalid", at, fmt.Sprintf("the schema is invalid: %.300v", err)}
}

// convert reads nullable as its authors mean it, also beside a reference or an allOf.
func (c *converter) convert(n node, open []string) any {
	schema := c.inline(n, open)
	if !c.oas30 || n.get("nullable").value != true {
		return schema
	}
	object, isObject := schema.(map[string]any)
	combined := object["allOf"] != nil || object["anyOf"] != nil || object["oneOf"] != nil
	if isObject && !combined && n.text("type") != "" && n.text("$ref") == "" {
		object["type"] = []any{n.text("type"), "null"}
		return object
	}
	return map[string]any{"anyOf": []any{schema, map[string]any{"type": "null"}}}
}

func (c *converter) inline(n node, open []string) any {
	if allowed, ok := n.value.(bool); ok {
		return allowed
	}
	out := map[string]any{}
	c.steps++
	if c.flaw != nil || c.steps > maxSchemaSteps || !c.spend(schemaCost) {
		return out
	}
	isRef := n.text("$ref") != ""
	if !isRef || !c.oas30 { // 3.0 ignores the siblings of a reference
		for keyword, member := range n.members() {
			if value, keep := c.keyword(keyword, member, open); keep {
				out[keyword] = value
			}
		}
	}
	modernizeBounds(out)
	c.trimRequired(out)
	if !isRef || c.flaw != nil {
		return out
	}
	target, broken := c.step(n, open)
	if broken != nil {
		c.flaw = broken
		return out
	}
	inlined := c.convert(target, append(open, target.place()))
	delete(out, "description")
	if len(out) == 0 {
		return inlined
	}
	all, _ := out["allOf"].([]any)
	out["allOf"] = append(all, inlined)
	if kind, ok := document.Lookup(inlined, []string{"type"}); ok && out["type"] == nil {
		out["type"] = kind // so that comparators can be chosen
	}
	return out
}

func (c *converter) keyword(keyword string, n node, open []string) (value any, keep bool) {
	switch keyword {
	case "$ref", "$id", "$schema", "$anchor", "$defs", "definitions", "nullable", "discriminator", "xml", "externalDocs", "example", "examples":
		return nil, false
	case "items", "not", "additionalProperties", "contains", "if", "then", "else", "propertyNames", "unevaluatedItems", "unevaluatedProperties":
		return c.convert(n, open), true
	case "allOf", "anyOf", "oneOf", "prefixItems":
		var list []any
		for _, item := range n.members() {
			list = append(list, c.convert(item, open))
		}
		return list, list != nil
	case "properties", "patternProperties", "dependentSchemas":
		object := map[string]any{}
		for name, member := range n.members() {
			c.spend(len(name))
			object[name] = c.convert(member, open)
		}
		return object, true
	case "required": // a flag here is a common slip, and means nothing
		if _, isList := n.value.([]any); !isList {
			return nil, false
		}
	case "title", "description", "format": // YAML reads an empty one as null
		if _, isText := n.value.(string); !isText {
			return nil, false
		}
	case "pattern": // Go has no look-around; the API still applies such a pattern itself
		pattern, _ := n.value.(string)
		if _, err := regexp.Compile(pattern); err != nil {
			return nil, false
		}
	}
	if strings.HasPrefix(keyword, "x-") {
		return nil, false
	}
	literal, _ := document.MarshalTree(n.value)
	return n.value, c.spend(len(literal))
}

// trimRequired drops repeated names, and those of the properties that do not
// travel in this direction.
func (c *converter) trimRequired(out map[string]any) {
	names, ok := out["required"].([]any)
	if !ok {
		return
	}
	seen := map[string]bool{}
	out["required"] = slices.DeleteFunc(slices.Clone(names), func(name any) bool {
		text, _ := name.(string)
		repeated := seen[text]
		seen[text] = true
		marked, _ := document.Lookup(out, []string{"properties", text, c.absent})
		return repeated || marked == true
	})
}

// modernizeBounds rewrites the flags of OpenAPI 3.0, which many 3.1 documents still have.
func modernizeBounds(out map[string]any) {
	for flag, bound := range map[string]string{"exclusiveMinimum": "minimum", "exclusiveMaximum": "maximum"} {
		exclusive, isFlag := out[flag].(bool)
		if isFlag {
			delete(out, flag)
		}
		if exclusive && out[bound] != nil {
			out[flag] = out[bound]
			delete(out, bound)
		}
	}
}
