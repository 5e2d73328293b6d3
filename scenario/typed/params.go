package typed

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// params sets the operation's bindings, and returns the schema of its params.
func (r *reader) params(at route, op *operation) json.RawMessage {
	properties, required := map[string]any{}, []string{}
	bind := func(b binding, schema any, place node) {
		if _, taken := properties[b.Param]; taken {
			r.find("parameter.name_collision", place, "two parameters are named %.100q", b.Param)
		}
		if properties[b.Param], op.Bindings = schema, append(op.Bindings, b); b.Required {
			required = append(required, b.Param)
		}
	}
	unbound := at.path
	for _, p := range r.parameters(at) {
		b := binding{p.text("name"), location(p.text("in")), p.text("name"), p.get("required").value == true}
		if b.In == inPath {
			b.Required, unbound = true, strings.ReplaceAll(unbound, "{"+b.Name+"}", "")
		}
		schema := r.schema(p.get("schema"), "readOnly")
		r.checkParameter(p, b, schema)
		bind(b, schema, p)
	}
	if strings.Contains(unbound, "{") {
		r.find("parameter.location", at.op, "a variable of the path %.200s has no parameter", at.path)
	}
	if body := r.resolve(at.op.get("requestBody")); body.value != nil {
		content := body.get("content")
		switch schema, found := jsonSchema(content); {
		case found:
			bind(binding{"body", inBody, "body", body.get("required").value == true}, r.schema(schema, "readOnly"), body)
		case !r.oas30 || !isSafe(at.method): // 3.0 says to ignore the body of a GET
			r.find("request.media_type", content, "the request's body is not application/json")
		}
	}
	data, _ := document.MarshalTree(map[string]any{ // made of decoded JSON
		"type": "object", "additionalProperties": false, "properties": properties, "required": required,
	})
	return data
}

// parameters returns the path's parameters, replaced by the operation's, by name.
func (r *reader) parameters(at route) []node {
	merged := map[string]node{}
	for _, owner := range []node{at.item, at.op} {
		for _, p := range owner.get("parameters").members() {
			p = r.resolve(p)
			name, in := p.text("name"), location(p.text("in"))
			if in == inHeader {
				name = strings.ToLower(name)
			}
			// OpenAPI says to ignore these two: the media types set them.
			if p.value != nil && r.spend(len(name)) && (in != inHeader || name != "accept" && name != "content-type") {
				merged[name+"\x00"+string(in)] = p
			}
		}
	}
	var sorted []node
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		sorted = append(sorted, merged[key])
	}
	return sorted
}

func (r *reader) checkParameter(p node, b binding, schema any) {
	style, known := map[location]string{inPath: "simple", inHeader: "simple", inQuery: "form"}[b.In]
	object, _ := schema.(map[string]any)
	items, _ := object["items"].(map[string]any)
	list := slices.Contains(shape.Types(object), "array")
	nested := slices.ContainsFunc(shape.Types(items), func(t any) bool { return t == "array" || t == "object" })
	switch {
	case !known || b.Name == "":
		r.find("parameter.location", p, "a parameter needs a name, and must be in the path, the query or a header")
	case b.In == inHeader && isReserved(b.Name):
		r.find("parameter.reserved_header", p, "no param may set the header %.100q", b.Name)
	case p.text("style") != "" && p.text("style") != style, p.get("content").value != nil, slices.Contains(shape.Types(object), "object"),
		list && (b.In != inQuery || nested), b.In == inQuery && p.get("explode").value == false && mayBeArray(schema):
		r.find("parameter.style", p, "only scalars, and query arrays that repeat their name, can be sent")
	}
}

// mayBeArray looks through allOf, anyOf and oneOf, in which generators wrap a
// type to describe it or to admit null.
func mayBeArray(schema any) bool {
	object, _ := schema.(map[string]any)
	for _, keyword := range []string{"allOf", "anyOf", "oneOf"} {
		if options, _ := object[keyword].([]any); slices.ContainsFunc(options, mayBeArray) {
			return true
		}
	}
	return slices.Contains(shape.Types(object), "array")
}

// jsonSchema returns the schema of a body's application/json form, and whether it has one.
func jsonSchema(content node) (node, bool) {
	for name, media := range content.members() {
		if mediaType(name) == jsonType {
			return media.get("schema"), true
		}
	}
	return node{}, false
}
