package main

import (
	"cmp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// proofRefs are the files that a decision left.
type proofRefs struct {
	TraceID         string `json:"trace_id"`
	TracePath       string `json:"trace_path"`
	ApprovalAudit   string `json:"approval_audit_path,omitempty"`
	DelegationAudit string `json:"delegation_audit_path,omitempty"`
	Credential      string `json:"credential_evidence_path,omitempty"`
}

type evalFields struct {
	proofRefs
	Profile      string           `json:"profile"`
	Verdict      gate.Verdict     `json:"verdict"`
	ReasonCodes  []gate.Reason    `json:"reason_codes,omitempty"`
	Violations   []gate.Violation `json:"violations,omitempty"`
	MatchedRule  string           `json:"matched_rule,omitempty"`
	Phase        intent.Phase     `json:"phase,omitempty"`
	PolicyDigest canon.Digest     `json:"policy_digest"`
	IntentDigest canon.Digest     `json:"intent_digest"`
	Warnings     []string         `json:"warnings,omitempty"`

	RequiredApprovals  int    `json:"required_approvals,omitzero"`
	ValidApprovals     int    `json:"valid_approvals,omitzero"`
	ApprovalRef        string `json:"approval_ref,omitempty"`
	DelegationRequired bool   `json:"delegation_required,omitzero"`
	ValidDelegations   int    `json:"valid_delegations,omitzero"`
	DelegationRef      string `json:"delegation_ref,omitempty"`

	ContextSetDigest    canon.Digest             `json:"context_set_digest,omitempty"`
	ContextEvidenceMode contextspec.EvidenceMode `json:"context_evidence_mode,omitempty"`
	ContextRefCount     int                      `json:"context_ref_count,omitzero"`
	ContextSource       string                   `json:"context_source,omitempty"`

	Script         bool               `json:"script,omitzero"`
	StepCount      int                `json:"step_count,omitzero"`
	ScriptHash     canon.Digest       `json:"script_hash,omitempty"`
	CompositeRisk  intent.RiskClass   `json:"composite_risk_class,omitempty"`
	StepVerdicts   []gate.StepVerdict `json:"step_verdicts,omitempty"`
	PreApproved    bool               `json:"pre_approved,omitzero"`
	PatternID      string             `json:"pattern_id,omitempty"`
	RegistryReason gate.Reason        `json:"registry_reason,omitempty"`

	FreezeWindow *gate.FreezeDecision     `json:"freeze_window,omitzero"`
	Sandbox      *gate.SandboxDecision    `json:"sandbox,omitzero"`
	KillSwitch   *gate.KillSwitchDecision `json:"kill_switch,omitzero"`

	RateScope       gate.LimitScope `json:"rate_limit_scope,omitempty"`
	RateKey         string          `json:"rate_limit_key,omitempty"`
	RateUsed        int             `json:"rate_limit_used,omitzero"`
	RateRemaining   int             `json:"rate_limit_remaining,omitzero"`
	BudgetScope     gate.LimitScope `json:"destructive_budget_scope,omitempty"`
	BudgetKey       string          `json:"destructive_budget_key,omitempty"`
	BudgetUsed      int             `json:"destructive_budget_used,omitzero"`
	BudgetRemaining int             `json:"destructive_budget_remaining,omitzero"`

	CredentialRef        string `json:"credential_ref,omitempty"`
	CredentialIssuer     string `json:"credential_issuer,omitempty"`
	CredentialSource     string `json:"credential_source,omitempty"`
	CredentialAccessType string `json:"credential_access_type,omitempty"`
	CredentialTTL        int64  `json:"credential_ttl_seconds,omitzero"`

	SimulateMode     bool          `json:"simulate_mode,omitzero"`
	WouldHaveBlocked bool          `json:"would_have_blocked,omitzero"`
	SimulatedVerdict gate.Verdict  `json:"simulated_verdict,omitempty"`
	SimulatedReasons []gate.Reason `json:"simulated_reason_codes,omitempty"`
}

// report writes a decision's files and describes it.
func (e *evaluation) report(d *toolgate.Decision, explain bool) (cli.Report, error) {
	id := d.TraceID
	if err := e.writeTrace(d, "trace_"+id+".json", "gate_eval"); err != nil {
		return cli.Report{}, err
	}
	refs := proofRefs{TraceID: id, TracePath: e.tracePath}
	if err := cmp.Or(
		writeRecord(d.ApprovalAudit, cmp.Or(e.approval.auditOut, "approval_audit_"+id+".json"), &refs.ApprovalAudit),
		writeRecord(d.DelegationAudit, cmp.Or(e.delegation.auditOut, "delegation_audit_"+id+".json"), &refs.DelegationAudit),
		writeRecord(d.Credential, cmp.Or(e.credentialOut, "credential_evidence_"+id+".json"), &refs.Credential),
	); err != nil {
		return cli.Report{}, err
	}
	rep := cli.Report{Fields: e.fields(d, refs), Text: e.text("gate eval", d), Exit: cli.ExitFor(d.Verdict)}
	if explain {
		rep.Fields = struct {
			toolgate.Explanation
			ProofRefs proofRefs `json:"proof_refs"`
		}{d.Explain(), refs}
	}
	return rep, nil
}

// writeRecord stores a record, if there is one, and notes where.
func writeRecord[T any](record *T, path string, written *string) error {
	if record == nil {
		return nil
	}
	text, err := wire.Indent(record)
	if err != nil {
		return err
	}
	*written = path
	return durable.WriteFile(path, text)
}

func (e *evaluation) fields(d *toolgate.Decision, refs proofRefs) *evalFields {
	t := d.Trace()
	f := &evalFields{
		proofRefs: refs, Profile: e.profile, Verdict: d.Verdict, ReasonCodes: d.Result.ReasonCodes, Violations: d.Result.Violations,
		MatchedRule: d.Outcome.MatchedRule(), Phase: d.Intent.Context().Phase, PolicyDigest: t.PolicyDigest, IntentDigest: t.IntentDigest,
		Warnings: e.warnings, ApprovalRef: t.ApprovalTokenRef,
		ContextSetDigest: t.ContextSetDigest, ContextEvidenceMode: t.ContextEvidenceMode, ContextRefCount: t.ContextRefCount, ContextSource: t.ContextSource,
		CompositeRisk: t.CompositeRiskClass, StepVerdicts: t.StepVerdicts, PreApproved: t.PreApproved, PatternID: t.PatternID, RegistryReason: t.RegistryReason,
		FreezeWindow: t.FreezeWindow, Sandbox: t.Sandbox, KillSwitch: t.KillSwitch,
	}
	if d.Outcome.Script != nil {
		f.Script, f.StepCount, f.ScriptHash = true, t.StepCount, t.ScriptHash
	}
	if a := d.ApprovalAudit; a != nil {
		f.RequiredApprovals, f.ValidApprovals = a.RequiredApprovals, a.ValidApprovals
	}
	if a := d.DelegationAudit; a != nil {
		f.DelegationRequired, f.ValidDelegations, f.DelegationRef = true, a.ValidDelegations, a.DelegationRef
	}
	if u := d.RateLimit; u != nil {
		f.RateScope, f.RateKey, f.RateUsed, f.RateRemaining = u.Scope, u.Key, u.Used, u.Remaining
	}
	if u := d.Budget; u != nil {
		f.BudgetScope, f.BudgetKey, f.BudgetUsed, f.BudgetRemaining = u.Scope, u.Key, u.Used, u.Remaining
	}
	if c := d.Credential; c != nil {
		f.CredentialRef, f.CredentialIssuer, f.CredentialSource = c.CredentialRef, c.CredentialIssuer, c.CredentialSource
		f.CredentialAccessType, f.CredentialTTL = c.CredentialAccessType, c.TTLSeconds
	}
	if r := d.Enforced; r != nil {
		f.SimulateMode, f.WouldHaveBlocked, f.SimulatedVerdict, f.SimulatedReasons = true, r.Verdict != d.Verdict, r.Verdict, r.ReasonCodes
	}
	return f
}
