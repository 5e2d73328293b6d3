package server

import (
	"reflect"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// schemas returns the JSON Schemas of a tool's arguments and of its result.
func (t tool) schemas() (input, output document.Schema) {
	type schema = document.Schema
	pair := func(tag string, choices []string, value schema) schema {
		return schema{"type": "object", "required": []string{tag, "value"}, "properties": schema{tag: schema{"type": "string", "enum": choices}, "value": value}}
	}
	d := document.Describer{Opaque: map[reflect.Type]schema{
		reflect.TypeFor[scenario.Timestamp](): pair("kind", []string{"unix_millis", "logical"}, schema{"type": "integer"}),
		reflect.TypeFor[scenario.Digest]():    pair("algorithm", []string{"sha256"}, schema{"type": "string"}),
		reflect.TypeFor[scenario.Bytes]():     {"type": "array", "items": schema{"type": "integer", "minimum": 0, "maximum": 255}},
	}}
	output = d.Describe(t.output)
	d.Members = members
	return d.Describe(t.input), output
}

// members describes arguments. A name means the same wherever it stands.
var members = map[string]string{
	"tenant_id":                "The tenant, from 1.",
	"namespace_id":             "The namespace, from 1. Namespace 1 is open only to the server's default tenants.",
	"default_tenant_id":        "The tenant that owns the scenario. Null shares it with the namespace.",
	"scenario_id":              "The scenario's id, unique on the server.",
	"run_id":                   "The run's id, chosen by the caller and unique in the tenant and namespace.",
	"trigger_id":               "Names this request. A repeated id gets the first answer.",
	"time":                     "The time that conditions and timeouts see. The server reads no clock.",
	"started_at":               "When the first stage is entered.",
	"correlation_id":           "1 to 128 HTTP token characters, logged and passed on to providers.",
	"feedback":                 "How much to explain. The server may give less.",
	"issue_entry_packets":      "Whether to issue the first stage's packets now.",
	"dispatch_targets":         "Who the run's packets are for. The server sends nothing itself.",
	"stages":                   "The steps. A run starts in the first.",
	"gates":                    "All must be True for a run to leave the stage.",
	"requirement":              "A tree. Each node has exactly one of Condition (a condition_id), And, Or, Not and RequireGroup.",
	"advance_to":               "Where a run goes once the gates are True.",
	"on_timeout":               "What a tick does to an expired stage. Required even with no timeout.",
	"entry_packets":            "Content that is disclosed each time a run enters the stage.",
	"conditions":               "The comparisons that gates refer to.",
	"query":                    "What to look for.",
	"params":                   "As the check's params_schema demands.",
	"expected":                 "The value to compare with: none for exists and not_exists, an array for in_set.",
	"trust":                    "Demands a lane of evidence. It can only be stricter than the server.",
	"provider_id":              "The provider's name.",
	"check_id":                 "One of the provider's checks.",
	"data_shape":               "The registered schema that the payload must satisfy.",
	"payload":                  "The content. For precheck, an object of values by condition_id.",
	"schema":                   "A JSON Schema of draft 2020-12, with no outside references.",
	"cursor":                   "The next_token of the previous page.",
	"limit":                    "Items on a page, from 1 to 1000; 50 by default.",
	"output_dir":               "A folder under the server's runpack root.",
	"runpack_dir":              "A folder under the server's runpack root.",
	"manifest_name":            "The manifest's file name; manifest.json by default.",
	"manifest_path":            "The manifest's path within the folder, usually manifest.json.",
	"include_verification":     "Whether to verify the runpack and add the report to it.",
	"max_sections":             "How many sections to return; 3 by default.",
	"openapi":                  "The OpenAPI document, as a JSON object.",
	"operation_allowlist":      "The operationIds to import; at least one.",
	"credential_bindings":      "For each security scheme, the secret that it sends; {} if there are none.",
	"locator":                  "secret://NAME: a secret that the server's operator configured. Never the secret itself.",
	"openapi_source_path":      "The document's path on the server, against which references to files are read.",
	"openapi_conformance_mode": "strict refuses what is not supported; audit reports it, and cannot be activated.",
	"allow_unsafe_methods":     "Whether to import methods other than GET, HEAD and OPTIONS. Every evaluation calls them.",
	"activate":                 "Whether to make this the active version.",
	"rollback_if_active":       "Whether the version that was active before may take over.",
}
