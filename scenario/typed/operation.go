package typed

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A route is an operation where it stands in the document.
type route struct {
	method, path string
	item, op     node
}

// name is what an operation is called when it has no id of its own.
func (at route) name() string { return at.method + " " + at.path }

// split takes off what documents add to a path to tell two operations apart: a
// query, which is sent, and a fragment, which is not.
func (at route) split() (path, query string) {
	path, _, _ = strings.Cut(at.path, "#")
	path, query, _ = strings.Cut(path, "?")
	fixed, _ := url.ParseQuery(query) // what does not parse is left out
	maps.DeleteFunc(fixed, func(name string, values []string) bool {
		return strings.Contains(name+values[0], "{") // a parameter sends it
	})
	return path, fixed.Encode()
}

// placed moves the binding of a variable that stands in a path's query, as in
// "/search?q={text}", to the query.
func (at route) placed(b binding) binding {
	path, query, _ := strings.Cut(at.path, "?")
	variable := "{" + b.Name + "}"
	if b.In != inPath || strings.Contains(path, variable) {
		return b
	}
	for pair := range strings.SplitSeq(query, "&") {
		if name, value, _ := strings.Cut(pair, "="); value == variable {
			return binding{Param: b.Param, In: inQuery, Name: name, Required: true}
		}
	}
	return b
}

// A routeIndex finds operations by id, and by method and path.
type routeIndex map[string][]route

func (r *reader) routes() routeIndex {
	routes := routeIndex{}
	for path, item := range r.root.get("paths").members() {
		item, _ = r.target(item) // a path that cannot be read has no operations
		for _, method := range methods {
			at := route{method, path, item, item.get(strings.ToLower(method))}
			if at.op.value == nil {
				continue
			}
			routes[at.name()] = append(routes[at.name()], at)
			if id := at.op.text("operationId"); id != "" && id != at.name() {
				routes[id] = append(routes[id], at)
			}
		}
	}
	return routes
}

func (routes routeIndex) find(id string) (route, error) {
	found := routes[id]
	switch len(found) {
	case 0:
		nearest := spelling.Nearest(id, slices.Sorted(maps.Keys(routes)))
		return route{}, invalid("/operation_allowlist", "the document has no operation with the id %.100q; the nearest is %.100q", id, nearest)
	case 1:
		return found[0], nil
	}
	return route{}, invalid("/operation_allowlist", "the document has %d operations with the id %.100q; name one as %.200q", len(found), id, found[0].name())
}

// A callable is an operation without findings, all but the schema of its reply.
type callable struct {
	op          operation
	check       scenario.Check
	reply       node
	projections []operation
}

// read returns an operation, or nil if it has findings.
func (r *reader) read(id string, at route) *callable {
	r.operation = id
	if r.version == "" {
		r.find("openapi.version.unsupported", r.root.get("openapi"), "only OpenAPI 3.0, 3.1 and 3.2 are read")
		return nil
	}
	if !isSafe(at.method) && !r.opts.AllowUnsafeMethods {
		r.find("method.unsafe", at.op, "%s may change state; set allow_unsafe_methods", at.method)
	}
	path, query := at.split()
	op := operation{
		CheckID: id, OperationID: id, Method: at.method, Target: r.server(at) + path, Query: query,
		Auth: r.auth(at.op), Extraction: extraction{Kind: extractBody},
	}
	bindings, params := r.params(at)
	success := r.success(at.op.get("responses"))
	op.Bindings = bindings
	op.AllowedStatusCodes = success.statuses
	op.ContentTypes = success.types
	projections := r.projections(op, at)
	if r.spoiled() {
		return nil
	}
	if err := op.validate(); err != nil {
		r.find("operation.invalid", at.op, "%v", err)
		return nil
	}
	check := scenario.Check{
		Description:    cmp.Or(at.op.text("summary"), at.op.text("description"), at.name()),
		Determinism:    scenario.External,
		ParamsRequired: slices.ContainsFunc(bindings, func(b binding) bool { return b.Required }),
		ParamsSchema:   params,
		AnchorTypes:    []string{anchorType},
		ContentTypes:   op.ContentTypes,
	}
	encoded, _ := document.Marshal(op) // made of decoded JSON
	size := len(encoded) + len(check.Description)
	r.spend(size + len(projections)*(size+len(params)))
	return &callable{op, check, success.schema, projections}
}

// projections returns the further checks that a document gives an operation.
func (r *reader) projections(op operation, at route) (projections []operation) {
	for name, member := range at.op.get("x-toolgate-projections").members() {
		pointer, isText := member.value.(string)
		if _, err := jsonptr.Parse(pointer); err != nil || !isText {
			r.find("operation.invalid", member, "a projection must be a JSON Pointer")
		}
		op.CheckID = op.OperationID + "." + name
		op.Extraction = extraction{extractPointer, pointer}
		projections = append(projections, op)
	}
	return projections
}

// add appends the checks of an operation.
func (a *Artifacts) add(c *callable, result json.RawMessage) {
	a.addCheck(c.check, c.op, result)
	for _, op := range c.projections {
		a.addCheck(c.check, op, json.RawMessage(shape.Dynamic))
	}
}

func (a *Artifacts) addCheck(check scenario.Check, op operation, result json.RawMessage) {
	check.CheckID = op.CheckID
	check.ResultSchema = result
	check.AllowedComparators = shape.Suited(result, scenario.Comparators())
	a.Contract.Checks = append(a.Contract.Checks, check)
	a.Profile.fields.Operations = append(a.Profile.fields.Operations, op)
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

// auth keeps the alternatives whose schemes are all supported and bound.
func (r *reader) auth(op node) (ways auth) {
	requirements := op.get("security")
	if requirements.value == nil {
		requirements = r.root.get("security")
	}
	before := len(r.findings)
	for _, requirement := range requirements.members() {
		r.spend(0)
		known := len(r.findings)
		way := alternative{Kind: authNone}
		for id, at := range requirement.members() {
			r.spend(len(id))
			way.Kind = authAllOf
			way.Schemes = append(way.Schemes, r.scheme(id, at))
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
	s := scheme{SchemeID: id, In: inHeader, Name: "Authorization", Locator: credential.Locator, ValueRender: credential.render()}
	supported := false
	switch declared.text("type") {
	case "http":
		s.Type = schemeType(strings.ToLower(declared.text("scheme")))
		supported = s.Type == schemeBearer || s.Type == schemeBasic
	case "oauth2", "openIdConnect":
		s.Type = schemeOAuth2
		supported = true
	case "apiKey":
		s.Type = schemeAPIKey
		s.In = location(declared.text("in"))
		s.Name = declared.text("name")
		supported = s.In == inHeader || s.In == inQuery || s.In == inCookie
	}
	switch {
	case !supported:
		r.find("security.scheme_unsupported", at, "the scheme %.100q is not bearer, basic, OAuth2, OpenID Connect or an apiKey", id)
	case !bound:
		r.find("security.binding_missing", at, "credential_bindings has no entry for the scheme %.100q", id)
	}
	return s
}
