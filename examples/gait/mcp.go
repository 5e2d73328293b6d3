package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/gaitgate"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
)

func mcpCommands() []cli.Command {
	notExecuted := struct {
		Executed bool `json:"executed"`
	}{}
	return []cli.Command{
		{Name: "mcp verify", Summary: "Check an MCP server against the policy's trust snapshot.", Setup: mcpVerify},
		{Name: "mcp proxy", Operands: "[POLICY CALL]", Summary: "Judge one framework's tool call; run nothing.", Always: notExecuted, Setup: mcpProxy},
		{Name: "mcp bridge", Operands: "[POLICY CALL]", Summary: "Another name for mcp proxy.", Always: notExecuted, Setup: mcpProxy},
	}
}

type serverFields struct {
	ServerID     string              `json:"server_id,omitempty"`
	ServerName   string              `json:"server_name,omitempty"`
	TrustModel   string              `json:"trust_model,omitempty"`
	SnapshotPath string              `json:"snapshot_path,omitempty"`
	Verdict      gate.Verdict        `json:"verdict"`
	ReasonCodes  []gate.Reason       `json:"reason_codes,omitempty"`
	Violations   []gate.Violation    `json:"violations,omitempty"`
	Trust        *gate.TrustDecision `json:"mcp_trust,omitzero"`
}

func mcpVerify(flags *flag.FlagSet) cli.Action {
	policyPath := flags.String("policy", "", "policy `file`")
	serverPath := flags.String("server", "", "JSON `file` with the server's server_id or server_name")
	risk := flags.String("risk-class", "", "risk `class` to check for (default: one that needs trust)")
	return func(*cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "policy", "server"); err != nil {
			return cli.Report{}, err
		}
		policy, err := gate.LoadPolicy(*policyPath)
		if err != nil {
			return cli.Report{}, err
		}
		server, err := textfile.Load(*serverPath, canon.DefaultMaxBytes, parseServer)
		if err != nil {
			return cli.Report{}, err
		}
		guard, err := toolgate.New(policy, toolgate.Options{})
		if err != nil {
			return cli.Report{}, err
		}
		defer guard.Close()
		outcome := guard.CheckServer(server, intent.RiskClass(*risk))
		fields := serverFields{
			ServerID:     tidy.Trim(server.ID),
			ServerName:   tidy.Trim(server.Name),
			SnapshotPath: policy.TrustSnapshotPath(),
			Verdict:      outcome.Verdict,
			ReasonCodes:  outcome.Reasons(),
			Violations:   outcome.Violations(),
			Trust:        outcome.Trust,
		}
		if outcome.Trust != nil {
			fields.ServerID = outcome.Trust.ServerID
			fields.ServerName = outcome.Trust.ServerName
			fields.TrustModel = "local_snapshot"
		}
		reasons := cmp.Or(tidy.Join(fields.ReasonCodes, ","), "none; the policy has no mcp_trust")
		text := fmt.Sprintf("mcp verify: verdict=%s\nreasons: %s", outcome.Verdict, reasons)
		return cli.Report{Fields: fields, Text: text, Exit: cli.ExitFor(outcome.Verdict), NotOK: outcome.Verdict != gate.Allow}, nil
	}
}

func parseServer(data []byte) (intent.Server, error) {
	var server intent.Server
	if err := canon.Unmarshal(data, &server); err != nil {
		return intent.Server{}, err
	}
	if tidy.Trim(server.ID+server.Name) == "" {
		return intent.Server{}, errors.New("server_id or server_name is required")
	}
	return server, nil
}

type proxyFields struct {
	Adapter        string                   `json:"adapter"`
	RunID          string                   `json:"run_id"`
	JobID          string                   `json:"job_id,omitempty"`
	Phase          intent.Phase             `json:"phase"`
	SessionID      string                   `json:"session_id,omitempty"`
	ToolName       string                   `json:"tool_name"`
	Verdict        gate.Verdict             `json:"verdict"`
	ReasonCodes    []gate.Reason            `json:"reason_codes,omitempty"`
	Violations     []gate.Violation         `json:"violations,omitempty"`
	PolicyDigest   canon.Digest             `json:"policy_digest"`
	PolicyID       string                   `json:"policy_id"`
	PolicyVersion  string                   `json:"policy_version"`
	MatchedRuleIDs []string                 `json:"matched_rule_ids,omitempty"`
	IntentDigest   canon.Digest             `json:"intent_digest"`
	TraceID        string                   `json:"trace_id"`
	Relationship   *relationship.Envelope   `json:"relationship,omitzero"`
	TracePath      string                   `json:"trace_path"`
	DelegationPath string                   `json:"delegation_audit_path,omitempty"`
	CredentialPath string                   `json:"credential_evidence_path,omitempty"`
	CredentialRef  string                   `json:"credential_ref,omitempty"`
	LatencyMS      int64                    `json:"decision_latency_ms,omitzero"`
	KillSwitch     *gate.KillSwitchDecision `json:"kill_switch,omitzero"`
	Trust          *gate.TrustDecision      `json:"mcp_trust,omitzero"`
	Warnings       []string                 `json:"warnings,omitempty"`
}

func mcpProxy(flags *flag.FlagSet) cli.Action {
	var call gaitgate.FrameworkCall
	settingsFlags(flags, &call.Settings)
	flags.StringVar(&call.File, "call", "", "`file` with the call, or - for standard input")
	flags.StringVar((*string)(&call.Format), "adapter", "mcp", "the call's `format`: mcp, openai, anthropic, langchain or claude_code")
	flags.StringVar(&call.RunID, "run-id", "", "`label` for the run")
	flags.StringVar(&call.JobRoot, "job-root", filepath.Join(outDir, "jobs"), "`folder` of jobs, for emergency stops")
	delegations := tokenFlags(flags, "delegation")
	credential := credentialFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := fillBlanks(inv.Operands, &call.PolicyFile, &call.File); err != nil {
			return cli.Report{}, err
		}
		if err := cli.Require(flags, "policy", "call"); err != nil {
			return cli.Report{}, err
		}
		if err := confineFlags(flags, "trace-out", "context-envelope", "delegation-audit-out", "credential-evidence-out"); err != nil {
			return cli.Report{}, err
		}
		call.Stdin = inv.Stdin
		call.PolicyWarnings = inv.Stderr
		call.Delegations = delegations()
		call.Credential = credential()
		result, runID, err := gaitgate.Proxy(context.Background(), call)
		if err != nil {
			return cli.Report{}, undecided(err)
		}
		return cli.Report{
			Fields: proxyFieldsOf(result, call.Format, runID),
			Text:   decisionText("mcp proxy", result),
			Exit:   cli.ExitFor(result.Decision.Verdict),
		}, nil
	}
}

// fillBlanks hands the operands, in order, to the values that no flag has set.
func fillBlanks(operands []string, values ...*string) error {
	for _, value := range values {
		if *value == "" && len(operands) > 0 {
			*value = operands[0]
			operands = operands[1:]
		}
	}
	if len(operands) > 0 {
		return fmt.Errorf("unexpected argument %q", operands[0])
	}
	return nil
}

func proxyFieldsOf(result gaitgate.Result, format intent.Format, runID string) proxyFields {
	record := result.Decision.Trace()
	callContext := result.Decision.Intent.Context()
	return proxyFields{
		Adapter:        cmp.Or(tidy.Lower(string(format)), "mcp"),
		RunID:          runID,
		JobID:          callContext.JobID,
		Phase:          callContext.Phase,
		SessionID:      callContext.SessionID,
		ToolName:       record.ToolName,
		Verdict:        record.Verdict,
		ReasonCodes:    result.Decision.Result.ReasonCodes,
		Violations:     record.Violations,
		PolicyDigest:   record.PolicyDigest,
		PolicyID:       record.PolicyID,
		PolicyVersion:  record.PolicyVersion,
		MatchedRuleIDs: record.MatchedRuleIDs,
		IntentDigest:   record.IntentDigest,
		TraceID:        record.TraceID,
		Relationship:   record.Relationship,
		TracePath:      result.Files.Trace,
		DelegationPath: result.Files.DelegationAudit,
		CredentialPath: result.Files.Credential,
		CredentialRef:  record.BrokerCredentialRef,
		LatencyMS:      int64(record.LatencyMS),
		KillSwitch:     record.KillSwitch,
		Trust:          record.MCPTrust,
		Warnings:       result.Warnings,
	}
}
