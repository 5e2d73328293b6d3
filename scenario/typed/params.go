package typed

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A param is a binding with the schema of its value.
type param struct {
	binding
	schema any
	at     node
}

var pathVariable = regexp.MustCompile(`\{([^{}]+)\}`)

// params returns an operation's bindings, and the schema of its params.
func (r *reader) params(at route) ([]binding, json.RawMessage) {
	var params []param
	for _, declared := range r.parameters(at) {
		if p, sent := r.param(declared); sent {
			p.binding = at.placed(p.binding)
			params = append(params, p)
		}
	}
	params = append(params, undeclaredVariables(at, params)...)
	if body, sent := r.body(at); sent {
		params = append(params, body)
	}
	qualifySharedNames(params)

	var bindings []binding
	properties := map[string]any{}
	required := []string{}
	for _, p := range params {
		if _, taken := properties[p.Param]; taken {
			r.find("parameter.name_collision", p.at, "two parameters are named %.100q", p.Param)
		}
		properties[p.Param] = p.schema
		bindings = append(bindings, p.binding)
		if p.Required {
			required = append(required, p.Param)
		}
	}
	schema := map[string]any{"type": "object", "additionalProperties": false, "properties": properties, "required": required}
	data, _ := document.MarshalTree(schema) // made of decoded JSON
	if bad := r.compile(schema, at.op); bad != nil && !r.spoiled() {
		r.find("parameter.schema", bad.at, "%s", bad.cause)
	}
	return bindings, data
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
			ignored := in == inHeader && (name == "accept" || name == "content-type")
			if p.value != nil && r.spend(len(name)) && !ignored {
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

// param reads a parameter, and reports whether requests can have it.
func (r *reader) param(at node) (p param, sent bool) {
	name, in := at.text("name"), location(at.text("in"))
	p.at = at
	p.binding = binding{Param: name, In: in, Name: name, Required: in == inPath || at.get("required").value == true}
	switch {
	case name == "" || stylesIn(in) == nil:
		r.find("parameter.location", at, "a parameter needs a name, and must be in the path, the query, a header or a cookie")
		return p, false
	case in == inHeader && isReserved(name):
		// OpenAPI says to ignore Authorization: a security scheme sets it.
		if p.Required && !strings.EqualFold(name, "Authorization") {
			r.find("parameter.reserved_header", at, "no param may set the header %.100q", name)
		}
		r.warn("the parameter %.100q is left out, since no param may set that header", name)
		return p, false
	}
	for name, media := range at.get("content").members() { // OpenAPI allows one
		if isJSON(name) {
			p.MediaType = mediaType(name)
		}
		p.schema = r.paramSchema(media.get("schema"))
		return p, true
	}
	p.schema = r.paramSchema(at.get("schema"))
	r.setStyle(&p)
	return p, true
}

// paramSchema leaves a schema that cannot be inlined to the API, which applies it itself.
func (r *reader) paramSchema(at node) any {
	schema, bad := r.schema(at, notInRequests)
	switch {
	case bad == nil:
		return schema
	case bad.code == codeCycle || bad.code == codeTooLarge:
		r.warn("the schema at %s is open: %s", at.place(), bad.cause)
	case strings.HasPrefix(bad.code, "ref."):
		r.find(bad.code, bad.at, "%s", bad.cause)
	default:
		r.find("parameter.schema", bad.at, "%s", bad.cause)
	}
	return true
}

// setStyle states only what differs from OpenAPI's defaults and can matter, so
// that a plain parameter's digest does not depend on how fully it is written.
func (r *reader) setStyle(p *param) {
	styles := stylesIn(p.In)
	stated := cmp.Or(style(p.at.text("style")), styles[0])
	composite := mayBeComposite(p.schema)
	if !slices.Contains(styles, stated) {
		if composite {
			r.find("parameter.style", p.at, "a parameter in the %s cannot have the style %.100q", p.In, stated)
		}
		return
	}
	if stated != styles[0] {
		p.Style = stated
	}
	explode, given := p.at.get("explode").value.(bool)
	if given && composite && explode != p.explodes() {
		p.Explode = &explode
	}
}

// mayBeComposite reports whether a schema is meant for arrays or objects, or is
// open. It looks through allOf, anyOf and oneOf, in which generators wrap a type
// to describe it or to admit null.
func mayBeComposite(schema any) bool {
	object, _ := schema.(map[string]any)
	for _, keyword := range []string{"allOf", "anyOf", "oneOf"} {
		options, _ := object[keyword].([]any)
		if slices.ContainsFunc(options, mayBeComposite) {
			return true
		}
	}
	types := shape.Types(object)
	if types == nil {
		return len(object) == 0 || object["items"] != nil || object["properties"] != nil
	}
	return slices.Contains(types, "array") || slices.Contains(types, "object")
}

// undeclaredVariables gives a param to each variable of the path that has none.
func undeclaredVariables(at route, declared []param) (added []param) {
	bound := map[string]bool{}
	for _, p := range declared {
		if p.In == inPath {
			bound[p.Name] = true
		}
	}
	path, _ := at.split()
	for _, match := range pathVariable.FindAllStringSubmatch(path, -1) {
		name := match[1]
		if !bound[name] {
			bound[name] = true
			added = append(added, param{binding{Param: name, In: inPath, Name: name, Required: true}, true, at.op})
		}
	}
	return added
}

// qualifySharedNames tells apart parameters of one name, as path.id and query.id.
func qualifySharedNames(params []param) {
	uses := map[string]int{}
	for _, p := range params {
		uses[p.Name]++
	}
	for i, p := range params {
		if uses[p.Name] > 1 && p.In != inBody {
			params[i].Param = string(p.In) + "." + p.Name
		}
	}
}

// body reads the request's body, and reports whether one is sent.
func (r *reader) body(at route) (p param, sent bool) {
	body := r.resolve(at.op.get("requestBody"))
	if body.value == nil {
		return p, false
	}
	p.at = body
	p.binding = binding{Param: "body", In: inBody, Name: "body", Required: body.get("required").value == true}
	content := body.get("content")
	kind, media := bodyMedia(content)
	switch {
	case kind != jsonType && isSafe(at.method) && (r.oas30 || !p.Required): // 3.0 says to ignore the body of a GET
		return p, false
	case kind == "":
		r.find("request.media_type", content, "the request's body is neither JSON nor a URL-encoded form")
		return p, false
	case kind != jsonType:
		p.MediaType = kind
	}
	for _, encoding := range media.get("encoding").members() {
		if kind == formType && style(encoding.text("style")) == styleDeepObject {
			p.Style = styleDeepObject
		}
	}
	p.schema = r.paramSchema(media.get("schema"))
	return p, true
}

// bodyMedia chooses the form in which a body is sent. With none, kind is empty.
func bodyMedia(content node) (kind string, media node) {
	for name, offered := range content.members() {
		switch name = mediaType(name); {
		case name == jsonType:
			return name, offered
		case isJSON(name) && !strings.Contains(name, "*"), name == formType && kind == "":
			kind, media = name, offered
		}
	}
	return kind, media
}
