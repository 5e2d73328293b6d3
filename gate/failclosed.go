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
	f.RiskClasses = tidy.LowerSet(f.RiskClasses)
	if f.Enabled && f.RiskClasses == nil {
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

func (f *failClosed) judge(r *reading) []Finding {
	if !f.covers(r.context.RiskClass) {
		return nil
	}
	var findings []Finding
	for _, field := range f.RequiredFields {
		if !r.hasField(field) {
			findings = append(findings, missingField(string(field)))
		}
	}
	for _, field := range f.RequiredHighRiskFields {
		i := slices.Index(field.Values(), field)
		if !contextFieldsSet(&r.context)[i] {
			findings = append(findings, missingField(string(field)))
		}
	}
	if r.hasUnknownClass() {
		findings = append(findings, Finding{Check: CheckFailClosed, Reason: ReasonFailClosedEndpointClassUnknown, Violation: "endpoint_class_unknown"})
	}
	return findings
}

func missingField(name string) Finding {
	reason := Reason("fail_closed_missing_" + name)
	if name == string(fieldContextEvidence) {
		reason = ReasonContextEvidenceMissing
	}
	return Finding{Check: CheckFailClosed, Reason: reason, Violation: Violation("missing_" + name)}
}

func (r *reading) hasField(field requiredField) bool {
	switch field {
	case fieldTargets:
		return r.in.Call().NumTargets() > 0
	case fieldProvenance:
		return r.in.Call().Sources() != nil
	case fieldEndpointClass:
		return !r.hasUnknownClass()
	case fieldDelegation:
		return r.in.Delegation() != nil
	case fieldContextEvidence:
		return isEvidence(r.facts.Envelope)
	}
	return false
}

// hasUnknownClass reports whether a target is of class other. The second reading
// also looks at steps, whose targets a script's own may hide.
func (r *reading) hasUnknownClass() bool {
	inAction := func(action *intent.Action) bool {
		c := call{reading: r, action: action}
		return c.anyTarget(func(t intent.Target) bool { return t.EndpointClass == intent.ClassOther })
	}
	if inAction(r.in.Call()) {
		return true
	}
	return r.resolved && slices.ContainsFunc(r.in.Steps(), inAction)
}
