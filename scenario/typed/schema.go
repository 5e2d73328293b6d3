package typed

import (
	"regexp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// maxRefDepth is how many references may lead on from each other.
const maxRefDepth = 48

// schemaCost is what a schema counts for against the limit, beside its keywords.
const schemaCost = 32

// resolve follows the references of an object that is not a schema.
func (r *reader) resolve(n node) node {
	var open []string
	for n.text("$ref") != "" {
		target, ok := r.step(n, open)
		if !ok {
			return node{}
		}
		n, open = target, append(open, target.place())
	}
	return n
}

// step follows one reference, and reports a finding if it cannot.
func (r *reader) step(n node, open []string) (node, bool) {
	target, code, cause := r.follow(n)
	if code == "" && (len(open) > maxRefDepth || slices.Contains(open, target.place())) {
		code, cause = "ref.cycle", "the reference leads back to itself, so it cannot be inlined"
	}
	if code != "" {
		r.find(code, n, "%s", cause)
		r.broken = true
	}
	return target, code == ""
}

// schema returns an OpenAPI schema as a self-contained one of draft 2020-12.
// No property that is marked with absent, readOnly or writeOnly, is required.
func (r *reader) schema(n node, absent string) any {
	r.broken, r.absent = false, absent
	return r.convert(n, nil)
}

// convert reads nullable as its authors mean it, also beside a reference or an allOf.
func (r *reader) convert(n node, open []string) any {
	schema := r.inline(n, open)
	if !r.oas30 || n.get("nullable").value != true {
		return schema
	}
	if object, ok := schema.(map[string]any); ok && n.text("type") != "" && n.text("$ref") == "" &&
		object["allOf"] == nil && object["anyOf"] == nil && object["oneOf"] == nil {
		object["type"] = []any{n.text("type"), "null"}
		return object
	}
	return map[string]any{"anyOf": []any{schema, map[string]any{"type": "null"}}}
}

func (r *reader) inline(n node, open []string) any {
	if allowed, ok := n.value.(bool); ok {
		return allowed
	}
	out := map[string]any{}
	if r.broken || !r.spend(schemaCost) { // one finding is enough; a web of cycles has no end of them
		return out
	}
	isRef := n.text("$ref") != ""
	if !isRef || !r.oas30 { // 3.0 ignores the siblings of a reference
		for keyword, member := range n.members() {
			if value, keep := r.keyword(keyword, member, open); keep {
				out[keyword] = value
			}
		}
	}
	modernizeBounds(out)
	r.relax(out)
	if !isRef {
		return out
	}
	target, ok := r.step(n, open)
	if !ok {
		return out
	}
	inlined := r.convert(target, append(open, target.place()))
	if delete(out, "description"); len(out) == 0 {
		return inlined
	}
	all, _ := out["allOf"].([]any)
	out["allOf"] = append(all, inlined)
	if kind, ok := document.Lookup(inlined, []string{"type"}); ok && out["type"] == nil {
		out["type"] = kind // so that comparators can be chosen
	}
	return out
}

func (r *reader) keyword(keyword string, n node, open []string) (value any, keep bool) {
	switch keyword {
	case "$ref", "$id", "$schema", "$anchor", "$defs", "definitions", "nullable", "discriminator", "xml", "externalDocs", "example", "examples":
		return nil, false
	case "items", "not", "additionalProperties", "contains", "if", "then", "else", "propertyNames", "unevaluatedItems", "unevaluatedProperties":
		return r.convert(n, open), true
	case "allOf", "anyOf", "oneOf", "prefixItems":
		var list []any
		for _, item := range n.members() {
			list = append(list, r.convert(item, open))
		}
		return list, list != nil
	case "properties", "patternProperties", "dependentSchemas":
		object := map[string]any{}
		for name, member := range n.members() {
			r.spend(len(name))
			object[name] = r.convert(member, open)
		}
		return object, true
	case "required": // a flag here is a common slip, and means nothing
		if _, isList := n.value.([]any); !isList {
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
	return n.value, r.spend(len(literal))
}

// relax stops requiring the properties that do not travel in this direction.
func (r *reader) relax(out map[string]any) {
	if names, ok := out["required"].([]any); ok {
		out["required"] = slices.DeleteFunc(slices.Clone(names), func(name any) bool {
			text, _ := name.(string)
			marked, _ := document.Lookup(out, []string{"properties", text, r.absent})
			return marked == true
		})
	}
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
