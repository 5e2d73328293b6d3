package typed

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A route is an operation where it stands in the document.
type route struct {
	method, path string
	item, op     node
}

// routes indexes the operations by id.
func (r *reader) routes() map[string][]route {
	routes := map[string][]route{}
	for path, item := range r.root.get("paths").members() {
		item = r.resolve(item)
		for _, method := range methods {
			if op := item.get(strings.ToLower(method)); op.value != nil {
				id := op.text("operationId")
				routes[id] = append(routes[id], route{method, path, item, op})
			}
		}
	}
	r.findings = nil // a path that cannot be read has no chosen operation
	return routes
}

// add appends an operation's checks to the artifacts, unless it has findings.
func (r *reader) add(a *Artifacts, id string, at route) error {
	r.operation = id
	before := len(r.findings)
	if r.version == "" {
		r.find("openapi.version.unsupported", r.root.get("openapi"), "only OpenAPI 3.0 and 3.1 are read")
		return nil
	}
	if !isSafe(at.method) && !r.opts.AllowUnsafeMethods {
		r.find("method.unsafe", at.op, "%s may change state; set allow_unsafe_methods", at.method)
	}
	for range at.op.get("callbacks").members() {
		r.find("operation.callbacks", at.op.get("callbacks"), "callbacks are not supported")
	}
	op := operation{
		CheckID: id, OperationID: id, Method: at.method, Target: r.server(at) + at.path,
		Auth: r.auth(at.op), Extraction: extraction{Kind: extractBody},
	}
	params := r.params(at, &op)
	result := r.result(at.op.get("responses"), &op)
	if len(r.findings) > before {
		return nil
	}
	if err := op.validate(); err != nil {
		return invalid("/openapi"+at.op.pointer, "%v", err)
	}
	check := scenario.Check{
		Description: cmp.Or(at.op.text("summary"), at.op.text("description"), at.method+" "+at.path), Determinism: scenario.External,
		ParamsRequired: slices.ContainsFunc(op.Bindings, func(b binding) bool { return b.Required }), ParamsSchema: params,
		AnchorTypes: []string{anchorType}, ContentTypes: op.ContentTypes,
	}
	encoded, _ := document.Marshal(op) // made of decoded JSON
	size := len(encoded) + len(check.Description)
	r.spend(size)
	a.addCheck(check, op, result)
	for name, member := range at.op.get("x-toolgate-projections").members() {
		pointer, isText := member.value.(string)
		if _, err := jsonptr.Parse(pointer); err != nil || !isText {
			return invalid("/openapi"+member.pointer, "must be a JSON Pointer")
		}
		op.CheckID, op.Extraction = id+"."+name, extraction{extractPointer, pointer}
		r.spend(size + len(params))
		a.addCheck(check, op, json.RawMessage(shape.Dynamic))
	}
	return nil
}

func (a *Artifacts) addCheck(check scenario.Check, op operation, result json.RawMessage) {
	check.CheckID, check.ResultSchema, check.AllowedComparators = op.CheckID, result, shape.Suited(result, scenario.Comparators())
	a.Contract.Checks, a.Profile.fields.Operations = append(a.Contract.Checks, check), append(a.Profile.fields.Operations, op)
}

// server returns the nearest first server, with its variables at their defaults.
func (r *reader) server(at route) string {
	for _, owner := range []node{at.op, at.item, r.root} {
		server := owner.get("servers").get("0")
		if address := server.text("url"); address != "" && r.spend(len(address)) {
			for name, variable := range server.get("variables").members() {
				value, _ := scalarText(variable.get("default").value)
				if r.spend(len(address) + len(value)*strings.Count(address, "{"+name+"}")) {
					address = strings.ReplaceAll(address, "{"+name+"}", value)
				}
			}
			return strings.TrimRight(address, "/")
		}
	}
	return ""
}

// result sets the statuses and media types of success, and returns the schema
// of the lowest status.
func (r *reader) result(responses node, op *operation) json.RawMessage {
	var schema any
	for status, response := range responses.members() { // sorted, so 2XX comes last
		codes := successCodes(status)
		if codes == nil {
			continue
		}
		lowest := op.AllowedStatusCodes == nil
		op.AllowedStatusCodes = append(op.AllowedStatusCodes, codes...)
		content := r.resolve(response).get("content")
		types, body := r.media(content)
		if op.ContentTypes = append(op.ContentTypes, types...); lowest && body.value != nil {
			schema = r.schema(body, "writeOnly")
		}
	}
	if op.AllowedStatusCodes == nil {
		r.find("response.no_success", responses, "the operation declares no 2xx response")
	}
	slices.Sort(op.AllowedStatusCodes)
	slices.Sort(op.ContentTypes)
	op.AllowedStatusCodes, op.ContentTypes = slices.Compact(op.AllowedStatusCodes), slices.Compact(op.ContentTypes)
	if _, err := shape.Classify(schema); err != nil {
		if schema == nil {
			return json.RawMessage(shape.Dynamic)
		}
		schema = map[string]any{"allOf": []any{schema}, shape.Extension: map[string]any{"dynamic_type": true}}
	}
	data, _ := document.MarshalTree(schema) // made of decoded JSON
	return data
}

func successCodes(status string) (codes []int) {
	for code := 200; code < 300; code++ {
		if status == strconv.Itoa(code) || strings.EqualFold(status, "2XX") {
			codes = append(codes, code)
		}
	}
	return codes
}

// media returns the types of a response that are read, and its JSON schema.
func (r *reader) media(content node) (types []string, schema node) {
	declared := false
	for name, media := range content.members() {
		if !r.spend(len(name)) {
			break
		}
		if kind := mediaType(name); !r.opts.AllMedia && (kind == "*/*" || kind == "application/*") {
			name = jsonType // generators write a range where the code names no type
		}
		if declared = true; isJSON(name) && schema.value == nil {
			schema = media.get("schema")
		}
		if mediaType(name) != "" && (isJSON(name) || r.opts.AllMedia) {
			types = append(types, mediaType(name))
		}
	}
	if declared && types == nil {
		r.find("response.media_type", content, "the response is not JSON; set media_support_mode to all_media")
	}
	return types, schema
}

// auth keeps the alternatives whose schemes are all supported and bound.
func (r *reader) auth(op node) (ways auth) {
	requirements := op.get("security")
	if requirements.value == nil {
		requirements = r.root.get("security")
	}
	before := len(r.findings)
	for _, requirement := range requirements.members() {
		r.spend(0)
		way, known := alternative{Kind: authNone}, len(r.findings)
		for id, at := range requirement.members() {
			r.spend(len(id))
			way.Kind, way.Schemes = authAllOf, append(way.Schemes, r.scheme(id, at))
		}
		if len(r.findings) == known {
			ways.Alternatives = append(ways.Alternatives, way)
		}
	}
	if ways.Alternatives != nil {
		r.findings = r.findings[:before] // one way in is enough
	} else if len(r.findings) == before {
		ways.Alternatives = []alternative{{Kind: authNone}}
	}
	return ways
}

func (r *reader) scheme(id string, at node) scheme {
	declared := r.resolve(r.root.get("components").get("securitySchemes").get(id))
	credential, bound := r.opts.Credentials[id]
	s := scheme{id, schemeType(strings.ToLower(declared.text("scheme"))), inHeader, "Authorization", credential.Locator, credential.render()}
	supported := declared.text("type") == "http" && (s.Type == schemeBearer || s.Type == schemeBasic)
	if declared.text("type") == "apiKey" {
		s.Type, s.In, s.Name = schemeAPIKey, location(declared.text("in")), declared.text("name")
		supported = s.In == inHeader || s.In == inQuery
	}
	switch {
	case !supported:
		r.find("security.scheme_unsupported", at, "the scheme %.100q is not bearer, basic, or an apiKey in a header or the query", id)
	case !bound:
		r.find("security.binding_missing", at, "credential_bindings has no entry for the scheme %.100q", id)
	}
	return s
}
