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
func (r *reader) schema(n node) any {
	r.broken = false
	return r.convert(n, nil)
}

func (r *reader) convert(n node, open []string) any {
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
	if r.oas30 && !isRef {
		modernize(out, n)
	}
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

// modernize rewrites the keywords whose meaning changed after OpenAPI 3.0.
func modernize(out map[string]any, n node) {
	if name := n.text("type"); name != "" && n.get("nullable").value == true {
		out["type"] = []any{name, "null"}
	}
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
