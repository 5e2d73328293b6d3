package main

import (
	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/gaitgate"
)

type evalFields struct {
	gaitgate.Files
	Profile      toolgate.Profile `json:"profile"`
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

func evalReport(result gaitgate.Result, explain bool) cli.Report {
	report := cli.Report{Text: decisionText("gate eval", result), Exit: cli.ExitFor(result.Decision.Verdict)}
	if explain {
		report.Fields = struct {
			toolgate.Explanation
			Files gaitgate.Files `json:"proof_refs"`
		}{result.Decision.Explain(), result.Files} //nolint:staticcheck // the document is Gait's, and this is its command
	} else {
		report.Fields = evalFieldsOf(result)
	}
	return report
}

func evalFieldsOf(result gaitgate.Result) *evalFields {
	decision := result.Decision
	record := decision.Trace()
	f := &evalFields{
		Files:               result.Files,
		Profile:             result.Profile,
		Verdict:             decision.Verdict,
		ReasonCodes:         decision.Result.ReasonCodes,
		Violations:          decision.Result.Violations,
		MatchedRule:         decision.Outcome.MatchedRule(),
		Phase:               decision.Intent.Context().Phase,
		PolicyDigest:        record.PolicyDigest,
		IntentDigest:        record.IntentDigest,
		Warnings:            result.Warnings,
		ApprovalRef:         record.ApprovalTokenRef,
		ContextSetDigest:    record.ContextSetDigest,
		ContextEvidenceMode: record.ContextEvidenceMode,
		ContextRefCount:     record.ContextRefCount,
		ContextSource:       record.ContextSource,
		CompositeRisk:       record.CompositeRiskClass,
		StepVerdicts:        record.StepVerdicts,
		PreApproved:         record.PreApproved,
		PatternID:           record.PatternID,
		RegistryReason:      record.RegistryReason,
		FreezeWindow:        record.FreezeWindow,
		Sandbox:             record.Sandbox,
		KillSwitch:          record.KillSwitch,
	}
	if decision.Outcome.Script != nil {
		f.Script = true
		f.StepCount = record.StepCount
		f.ScriptHash = record.ScriptHash
	}
	if enforced := decision.Enforced; enforced != nil {
		f.SimulateMode = true
		f.WouldHaveBlocked = enforced.Verdict != decision.Verdict
		f.SimulatedVerdict = enforced.Verdict
		f.SimulatedReasons = enforced.ReasonCodes
	}
	f.addAuthority(decision)
	f.addLimits(decision)
	return f
}

func (f *evalFields) addAuthority(decision *toolgate.Decision) {
	if audit := decision.ApprovalAudit; audit != nil {
		f.RequiredApprovals = audit.RequiredApprovals
		f.ValidApprovals = audit.ValidApprovals
	}
	if audit := decision.DelegationAudit; audit != nil {
		f.DelegationRequired = true
		f.ValidDelegations = audit.ValidDelegations
		f.DelegationRef = audit.DelegationRef
	}
	if credential := decision.Credential; credential != nil {
		f.CredentialRef = credential.CredentialRef
		f.CredentialIssuer = credential.CredentialIssuer
		f.CredentialSource = credential.CredentialSource
		f.CredentialAccessType = credential.CredentialAccessType
		f.CredentialTTL = credential.TTLSeconds
	}
}

func (f *evalFields) addLimits(decision *toolgate.Decision) {
	if usage := decision.RateLimit; usage != nil {
		f.RateScope = usage.Scope
		f.RateKey = usage.Key
		f.RateUsed = usage.Used
		f.RateRemaining = usage.Remaining
	}
	if usage := decision.Budget; usage != nil {
		f.BudgetScope = usage.Scope
		f.BudgetKey = usage.Key
		f.BudgetUsed = usage.Used
		f.BudgetRemaining = usage.Remaining
	}
}
