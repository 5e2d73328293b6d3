package main

import (
	"maps"
	"reflect"
	"slices"

	"github.com/invopop/jsonschema"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/internal/typeschema"
)

func agentRunDocuments() []document {
	var events []variant
	bodies := agentrun.Bodies()
	for _, kind := range slices.Sorted(maps.Keys(bodies)) {
		events = append(events, variant{string(kind), reflect.TypeOf(bodies[kind])})
	}
	return []document{
		{name: "agentrun/event", of: reflect.TypeFor[agentrun.Header](), variants: events, optional: []string{"cursor"}},
		{name: "agentrun/state", of: reflect.TypeFor[agentrun.State](), optional: []string{"cursor", "lastEventId"}},
	}
}

// A variant is the members that a document has when its type has a certain value.
type variant struct {
	name string
	of   reflect.Type
}

// addVariants leaves a document of any other type valid, since readers ignore those.
func (d document) addVariants(s *jsonschema.Schema, r *jsonschema.Reflector) {
	for _, v := range d.variants {
		members := typeschema.Reflect(*r, v.of)
		maps.Copy(s.Definitions, members.Definitions)
		members.Version, members.Definitions = "", nil
		condition := &jsonschema.Schema{Properties: jsonschema.NewProperties(), Required: []string{"type"}}
		condition.Properties.Set("type", &jsonschema.Schema{Const: v.name})
		s.AllOf = append(s.AllOf, &jsonschema.Schema{If: condition, Then: members})
	}
}
