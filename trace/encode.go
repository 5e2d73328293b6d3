package trace

import (
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/relationship"
)

// encode writes r in RFC 8785 form without its signature, and returns the offset
// at which that member belongs. A property test holds it equal to canon.Marshal.
func (r *Record) encode(w *rfc8785.Writer) (signatureAt int) {
	w.Object("")
	w.OptString("agent_action_bom_ref", r.AgentActionBOMRef)
	w.OptString("agent_id", r.AgentID)
	rfc8785.OptValue(w, "agent_identity", r.AgentIdentity)
	w.OptString("approval_ref", r.ApprovalRef)
	w.OptString("approval_token_ref", r.ApprovalTokenRef)
	w.String("args_digest", string(r.ArgsDigest))
	w.OptString("broker_credential_access_type", r.BrokerCredentialAccessType)
	w.OptString("broker_credential_issuer", r.BrokerCredentialIssuer)
	w.OptString("broker_credential_ref", r.BrokerCredentialRef)
	w.OptString("broker_credential_source", r.BrokerCredentialSource)
	w.OptString("broker_job_binding", r.BrokerJobBinding)
	w.OptString("broker_request_digest", string(r.BrokerRequestDigest))
	w.OptString("broker_run_binding", r.BrokerRunBinding)
	w.OptString("broker_target_binding", r.BrokerTargetBinding)
	w.OptString("composite_risk_class", string(r.CompositeRiskClass))
	w.OptString("context_evidence_mode", string(r.ContextEvidenceMode))
	w.OptInt("context_ref_count", int64(r.ContextRefCount))
	w.OptString("context_set_digest", string(r.ContextSetDigest))
	w.OptString("context_source", r.ContextSource)
	w.OptString("correlation_id", r.CorrelationID)
	w.Time("created_at", r.CreatedAt)
	w.OptString("credential_access_type", string(r.CredentialAccessType))
	w.OptString("credential_issuer", r.CredentialIssuer)
	w.OptString("credential_job_binding", r.CredentialJobBinding)
	w.OptString("credential_owner", r.CredentialOwner)
	w.OptString("credential_ref", r.CredentialRef)
	w.OptString("credential_run_binding", r.CredentialRunBinding)
	w.OptString("credential_source", string(r.CredentialSource))
	w.OptString("credential_subject", r.CredentialSubject)
	w.OptString("credential_target_binding", r.CredentialTargetBinding)
	w.OptInt("credential_ttl_seconds", r.CredentialTTLSeconds)
	rfc8785.OptValue(w, "delegation_ref", r.DelegationRef)
	w.OptString("environment", r.Environment)
	w.OptString("event_id", r.EventID)
	rfc8785.OptValue(w, "freeze_window", r.FreezeWindow)
	w.String("intent_digest", string(r.IntentDigest))
	rfc8785.OptValue(w, "kill_switch", r.KillSwitch)
	w.OptFloat("latency_ms", r.LatencyMS)
	rfc8785.OptStrings(w, "matched_rule_ids", r.MatchedRuleIDs)
	rfc8785.OptValue(w, "mcp_trust", r.MCPTrust)
	w.Time("observed_at", r.ObservedAt)
	w.OptString("pattern_id", r.PatternID)
	w.String("policy_digest", string(r.PolicyDigest))
	w.OptString("policy_id", r.PolicyID)
	w.OptString("policy_version", r.PolicyVersion)
	w.OptBool("pre_approved", r.PreApproved)
	w.String("producer_version", r.ProducerVersion)
	w.OptString("registry_reason", string(r.RegistryReason))
	encodeRelationship(w, r.Relationship)
	w.OptString("repo", r.Repo)
	w.OptString("run_id", r.RunID)
	rfc8785.OptValue(w, "sandbox", r.Sandbox)
	w.String("schema_id", r.SchemaID)
	w.String("schema_version", r.SchemaVersion)
	w.OptBool("script", r.Script)
	w.OptString("script_hash", string(r.ScriptHash))
	w.OptBool("shadow_mode", r.ShadowMode)
	w.OptString("shadow_verdict", string(r.ShadowVerdict))
	signatureAt = len(w.Buf)
	rfc8785.OptValue(w, "skill_provenance", r.SkillProvenance)
	w.OptInt("step_count", int64(r.StepCount))
	if len(r.StepVerdicts) > 0 {
		rfc8785.OptValue(w, "step_verdicts", &r.StepVerdicts)
	}
	w.String("tool_name", r.ToolName)
	w.String("trace_id", r.TraceID)
	w.String("verdict", string(r.Verdict))
	rfc8785.OptStrings(w, "violations", r.Violations)
	w.OptString("workflow_id", r.WorkflowID)
	w.OptString("wrkr_inventory_ref", r.WrkrInventoryRef)
	w.EndObject()
	return signatureAt
}

func encodeRelationship(w *rfc8785.Writer, e *relationship.Envelope) {
	if e == nil {
		return
	}
	w.Object("relationship")
	if len(e.AgentChain) > 0 {
		w.Array("agent_chain")
		for _, link := range e.AgentChain {
			w.Object("")
			w.String("identity", link.Identity)
			w.String("role", string(link.Role))
			w.EndObject()
		}
		w.EndArray()
	}
	if len(e.AgentLineage) > 0 {
		rfc8785.OptValue(w, "agent_lineage", &e.AgentLineage)
	}
	if len(e.Edges) > 0 {
		w.Array("edges")
		for i := range e.Edges {
			w.Object("")
			encodeRef(w, "from", &e.Edges[i].From)
			w.String("kind", string(e.Edges[i].Kind))
			encodeRef(w, "to", &e.Edges[i].To)
			w.EndObject()
		}
		w.EndArray()
	}
	if len(e.EntityRefs) > 0 {
		w.Array("entity_refs")
		for i := range e.EntityRefs {
			encodeRef(w, "", &e.EntityRefs[i])
		}
		w.EndArray()
	}
	w.OptString("parent_record_id", e.ParentRecordID)
	if e.ParentRef != nil {
		encodeRef(w, "parent_ref", e.ParentRef)
	}
	if p := e.PolicyRef; p != nil {
		w.Object("policy_ref")
		rfc8785.OptStrings(w, "matched_rule_ids", p.MatchedRuleIDs)
		w.OptString("policy_digest", p.PolicyDigest)
		w.OptString("policy_id", p.PolicyID)
		w.OptString("policy_version", p.PolicyVersion)
		w.EndObject()
	}
	rfc8785.OptStrings(w, "related_entity_ids", e.RelatedEntityIDs)
	rfc8785.OptStrings(w, "related_record_ids", e.RelatedRecordIDs)
	w.EndObject()
}

func encodeRef(w *rfc8785.Writer, name string, ref *relationship.Ref) {
	w.Object(name)
	w.String("id", ref.ID)
	w.String("kind", string(ref.Kind))
	w.EndObject()
}
