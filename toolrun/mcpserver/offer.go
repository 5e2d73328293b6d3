package mcpserver

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/toolrun"
)

// An offer is a tool as clients see it.
type offer struct {
	tool   toolrun.Definition
	name   string
	schema map[string]json.RawMessage
	// wrapped is set for a tool whose input is no object, which MCP's arguments
	// must be. Its input is then their member "input".
	wrapped bool
}

// unfitForNames matches what model APIs refuse in the name of a tool.
var unfitForNames = regexp.MustCompile(`[^A-Za-z0-9_-]`)

// offersOf keeps a tool's own name, unless another namespace has it too.
func offersOf(tools []toolrun.Definition) ([]offer, error) {
	uses := map[string]int{}
	for _, tool := range tools {
		uses[tool.Name]++
	}
	var offers []offer
	taken := map[string]string{}
	for _, tool := range tools {
		name := tool.Name
		if uses[name] > 1 {
			name = tool.Namespace + "__" + name
		}
		name = unfitForNames.ReplaceAllString(name, "_")
		if other, clash := taken[name]; clash {
			return nil, fmt.Errorf("the tools %q and %q would both be served as %q; rename one", other, tool.Name, name)
		}
		taken[name] = tool.Name
		schema, wrapped := argumentsSchema(tool.InputSchema)
		offers = append(offers, offer{tool, name, schema, wrapped})
	}
	return offers, nil
}

// argumentsSchema returns an input's schema as that of an object.
func argumentsSchema(input json.RawMessage) (schema map[string]json.RawMessage, wrapped bool) {
	if json.Unmarshal(input, &schema) != nil || schema == nil {
		schema = map[string]json.RawMessage{} // none, or true
	}
	if !admitsObjects(schema["type"]) {
		schema = wrap(schema)
		wrapped = true
	}
	schema["type"] = json.RawMessage(`"object"`)
	if schema["properties"] == nil {
		schema["properties"] = json.RawMessage(`{}`) // some model APIs insist on it
	}
	return schema, wrapped
}

// wrap makes a schema that of the member "input". Its definitions move to the new
// root, where references look for them.
func wrap(inner map[string]json.RawMessage) map[string]json.RawMessage {
	outer := map[string]json.RawMessage{"required": json.RawMessage(`["input"]`)}
	for _, keyword := range []string{"$schema", "$id", "$defs", "definitions"} {
		if value, has := inner[keyword]; has {
			outer[keyword] = value
			delete(inner, keyword)
		}
	}
	outer["properties"], _ = json.Marshal(map[string]map[string]json.RawMessage{"input": inner}) // made of decoded JSON
	return outer
}

func admitsObjects(types json.RawMessage) bool {
	var one string
	if json.Unmarshal(types, &one) == nil {
		return one == "object"
	}
	var several []string
	return json.Unmarshal(types, &several) != nil || slices.Contains(several, "object")
}

// listing claims nothing of the tool's effects: a manifest that is silent counts as
// reading, and clients skip their own prompts for a tool that only reads.
func (o offer) listing() *mcp.Tool {
	return &mcp.Tool{Name: o.name, Description: o.tool.Description, InputSchema: o.schema}
}

// input returns the text that the tool gets for a call's arguments.
func (o offer) input(arguments json.RawMessage) (string, error) {
	if len(arguments) == 0 || string(arguments) == "null" {
		arguments = json.RawMessage("{}")
	}
	if arguments[0] != '{' {
		return "", errors.New("the arguments must be an object")
	}
	if !o.wrapped {
		return string(arguments), nil
	}
	var members map[string]json.RawMessage
	if canon.Unmarshal(arguments, &members) != nil || members["input"] == nil {
		return "", errors.New(`the arguments must have one member "input"`)
	}
	var text string
	if json.Unmarshal(members["input"], &text) != nil {
		text = string(members["input"])
	}
	if objectStart.MatchString(strings.TrimSpace(text)) {
		return "", errors.New(`"input" must not start as a JSON object, which this tool does not take`)
	}
	return text, nil
}

// objectStart matches an input that the runtime has judged by its own members. A
// rule on /input would not see it.
var objectStart = regexp.MustCompile(`^[\s\x00\x{feff}]*\{[\s\x00\x{feff}]*["}]`)
