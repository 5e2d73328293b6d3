package main

import (
	"reflect"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/gaitdoc"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/trace"
)

// A document is one schema to generate.
type document struct {
	name     string // its path below schemas/v1, without the ending
	schemaID string // "" if it has none
	// majors is a pattern for its major versions, if it has more than version 1.
	majors string
	of     reflect.Type
	// optional names members, at any depth, that we always write and a reader does not need.
	optional []string
	// eitherOf gives, for a definition, members of which it needs at least one.
	eitherOf map[string][]string
	// yaml marks a file that people write: its keys are yaml tags, and an unknown one is an error.
	yaml bool
	// variants are the further members of the document, by the value of its member "type".
	variants []variant
}

// documents lists every schema. Each group of documents has a file of its own.
func documents() (all []document) {
	for _, group := range [][]document{
		gateDocuments(),
		sessionDocuments(),
		agentRunDocuments(),
		evidenceDocuments(),
		toolrunDocuments(),
	} {
		all = append(all, group...)
	}
	return all
}

// openEnums are the string types whose constants are only the usual values.
// The constants of any other string type become an enum.
var openEnums = []reflect.Type{
	reflect.TypeFor[intent.RiskClass](),
	reflect.TypeFor[gate.Reason](),
	reflect.TypeFor[gate.Violation](),
	reflect.TypeFor[toolrun.Code](),
	reflect.TypeFor[toolrun.Profile](),
	reflect.TypeFor[runpack.Status](),
}

func gateDocuments() []document {
	policy, _ := reflect.TypeFor[gate.Policy]().FieldByName("doc")
	lifetimes := []string{"issued_at", "approved_at", "expires_at"}
	decisions := append([]string{"observed_at", "evaluated_at", "window_start", "window_end", "updated_at"}, lifetimes...)
	return []document{
		{name: "common/relationship_envelope", of: reflect.TypeFor[relationship.Envelope]()},
		{name: "gate/intent_request", schemaID: intent.SchemaID, of: reflect.TypeFor[intent.Request](), optional: lifetimes},
		{name: "gate/gate_result", schemaID: gate.ResultSchemaID, of: reflect.TypeFor[gate.Result]()},
		{name: "gate/trace_record", schemaID: trace.SchemaID, of: reflect.TypeFor[trace.Record](), optional: decisions},
		{
			name: "gate/policy", schemaID: gate.PolicySchemaID, of: policy.Type, yaml: true,
			eitherOf: map[string][]string{"rule": {"effect", "action"}},
		},
		{name: "gate/policy_explain", schemaID: "gait.gate.policy_explain", of: reflect.TypeFor[gaitdoc.Explanation](), optional: decisions},
		{name: "gate/approval_token", schemaID: grant.ApprovalSchemaID, of: reflect.TypeFor[grant.Approval]()},
		{name: "gate/delegation_token", schemaID: grant.DelegationSchemaID, of: reflect.TypeFor[grant.Delegation]()},
		{name: "gate/approved_script_entry", schemaID: grant.ScriptSchemaID, of: reflect.TypeFor[grant.Script]()},
		{name: "gate/approval_audit_record", schemaID: grant.ApprovalAuditSchemaID, of: reflect.TypeFor[grant.ApprovalAudit]()},
		{name: "gate/delegation_audit_record", schemaID: grant.DelegationAuditSchemaID, of: reflect.TypeFor[grant.DelegationAudit]()},
		{name: "gate/broker_credential_record", schemaID: broker.RecordSchemaID, of: reflect.TypeFor[broker.Record](), optional: lifetimes},
		{
			name: "gate/kill_switch_state", schemaID: gate.KillSwitchSchemaID, of: reflect.TypeFor[gate.KillSwitchState](),
			optional: []string{"entry_id", "enabled", "producer_version"},
		},
		{name: "policytest/policy_test_result", schemaID: "gait.policytest.result", of: reflect.TypeFor[gate.TestResult]()},
	}
}
