package gate

import (
	"cmp"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A requiredField is a part of an intent that fail_closed can demand.
type requiredField string

const (
	fieldTargets         requiredField = "targets"
	fieldProvenance      requiredField = "arg_provenance"
	fieldEndpointClass   requiredField = "endpoint_class"
	fieldDelegation      requiredField = "delegation"
	fieldContextEvidence requiredField = "context_evidence"
)

// A contextField is a field of an intent's context that fail_closed can demand.
type contextField string

// Values lists the fields, in the order of contextFieldsSet.
func (contextField) Values() []contextField {
	return []contextField{
		"agent_id", "agent_identity", "run_id", "workflow_id", "repo", "environment",
		"credential_ref", "credential_source", "credential_access_type", "credential_issuer", "credential_ttl_seconds",
		"approval_ref", "wrkr_inventory_ref", "agent_action_bom_ref",
	}
}

func contextFieldsSet(c *intent.Context) []bool {
	return []bool{
		c.AgentID != "", c.AgentIdentity != nil, c.RunID != "", c.WorkflowID != "", c.Repo != "", c.Environment != "",
		c.CredentialRef != "", c.CredentialSource != "", c.CredentialAccessType != "", c.CredentialIssuer != "", c.CredentialTTLSeconds != 0,
		c.ApprovalRef != "", c.WrkrInventoryRef != "", c.AgentActionBOMRef != "",
	}
}

// failClosed blocks a risky call that says too little about itself, before any
// rule is tried.
type failClosed struct {
	// Enabled turns the checks on. A target of class other then always blocks.
	Enabled bool `yaml:"enabled,omitempty"`
	// RiskClasses are those that are checked; critical and high unless given.
	RiskClasses []intent.RiskClass `yaml:"risk_classes,omitempty"`
	// RequiredFields lists parts that the intent must have.
	RequiredFields []requiredField `yaml:"required_fields,omitempty"`
	// RequiredHighRiskFields lists fields that its context must have.
	RequiredHighRiskFields []contextField `yaml:"required_high_risk_fields,omitempty" json:",omitempty"`
}

func highRisks() []intent.RiskClass { return []intent.RiskClass{intent.RiskCritical, intent.RiskHigh} }

func (f *failClosed) compile() error {
	if f.RiskClasses = tidy.LowerSet(f.RiskClasses); f.Enabled && f.RiskClasses == nil {
		f.RiskClasses = highRisks()
	}
	return cmp.Or(
		enumSet("required_fields", &f.RequiredFields,
			[]requiredField{fieldTargets, fieldProvenance, fieldEndpointClass, fieldDelegation, fieldContextEvidence}),
		enumSet("required_high_risk_fields", &f.RequiredHighRiskFields, contextField("").Values()),
	)
}

func (f *failClosed) covers(risk intent.RiskClass) bool {
	return f.Enabled && tidy.Has(f.RiskClasses, risk)
}

func (f *failClosed) judge(r *reading) (findings []Finding) {
	if !f.covers(r.context.RiskClass) {
		return nil
	}
	add := func(reason Reason, violation Violation) {
		findings = append(findings, Finding{Check: CheckFailClosed, Reason: reason, Violation: violation})
	}
	missing := func(name string) { add(Reason("fail_closed_missing_"+name), Violation("missing_"+name)) }

	hasUnknownClass := func(a *intent.Action) bool {
		c := call{reading: r, action: a}
		return c.some(func(t intent.Target) bool { return t.EndpointClass == intent.ClassOther })
	}
	top := r.in.Call()
	unknownClass := hasUnknownClass(top) || r.resolved && slices.ContainsFunc(r.in.Steps(), hasUnknownClass)
	for _, field := range f.RequiredFields {
		switch {
		case field == fieldTargets && top.NumTargets() == 0, field == fieldProvenance && top.Sources() == nil,
			field == fieldDelegation && r.in.Delegation() == nil, field == fieldEndpointClass && unknownClass:
			missing(string(field))
		case field == fieldContextEvidence && r.facts.Envelope == nil:
			add(ReasonContextEvidenceMissing, "missing_context_evidence")
		}
	}
	for _, field := range f.RequiredHighRiskFields {
		if !contextFieldsSet(&r.context)[slices.Index(field.Values(), field)] {
			missing(string(field))
		}
	}
	if unknownClass {
		add(ReasonFailClosedEndpointClassUnknown, "endpoint_class_unknown")
	}
	return findings
}
