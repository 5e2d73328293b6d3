// Package provider has the built-in evidence providers: [Time], [Env], [JSON]
// and [HTTP]. All answer in the verified lane, unsigned.
package provider

import (
	"encoding/json"
	"fmt"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

const jsonType = "application/json"

// object returns the schema of a closed object.
func object(properties string, required ...string) json.RawMessage {
	names, _ := document.Marshal(required) // strings always encode
	return fmt.Appendf(nil, `{"type":"object","additionalProperties":false,"properties":{%s},"required":%s}`, properties, names)
}

// suited returns the comparators that suit a result schema.
func suited(schema string) []scenario.Comparator {
	return shape.Suited(json.RawMessage(schema), scenario.Comparators())
}

func example(description, params, result string) []scenario.CheckExample {
	return []scenario.CheckExample{{Description: description, Params: json.RawMessage(params), Result: json.RawMessage(result)}}
}

func readParams(q scenario.Query, params any) error {
	if err := document.Decode(q.Params, params); err != nil {
		return fmt.Errorf("the params of %s.%s: %w", q.ProviderID, q.CheckID, err)
	}
	return nil
}

func noCheck(q scenario.Query) error {
	return fmt.Errorf("the provider %q has no check %.100q", q.ProviderID, q.CheckID)
}

// found completes evidence with a value.
func found(e scenario.Evidence, value any, contentType string) (scenario.Evidence, error) {
	data, err := document.MarshalTree(value)
	e.Lane, e.Value, e.ContentType = scenario.Verified, scenario.JSONValue(data), &contentType
	return e, err
}
