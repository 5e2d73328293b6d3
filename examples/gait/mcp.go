package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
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
		server, err := textfile.Load(*serverPath, canon.DefaultMaxBytes, func(data []byte) (s intent.Server, err error) {
			if err = canon.Unmarshal(data, &s); err == nil && tidy.Trim(s.ID+s.Name) == "" {
				err = errors.New("server_id or server_name is required")
			}
			return s, err
		})
		if err != nil {
			return cli.Report{}, err
		}
		guard, err := toolgate.New(policy, toolgate.Options{})
		if err != nil {
			return cli.Report{}, err
		}
		defer guard.Close()
		out := guard.CheckServer(server, intent.RiskClass(*risk))
		f := struct {
			ServerID     string              `json:"server_id,omitempty"`
			ServerName   string              `json:"server_name,omitempty"`
			TrustModel   string              `json:"trust_model,omitempty"`
			SnapshotPath string              `json:"snapshot_path,omitempty"`
			Verdict      gate.Verdict        `json:"verdict"`
			ReasonCodes  []gate.Reason       `json:"reason_codes,omitempty"`
			Violations   []gate.Violation    `json:"violations,omitempty"`
			Trust        *gate.TrustDecision `json:"mcp_trust,omitzero"`
		}{tidy.Trim(server.ID), tidy.Trim(server.Name), "", policy.TrustSnapshotPath(), out.Verdict, out.Reasons(), out.Violations(), out.Trust}
		if out.Trust != nil {
			f.ServerID, f.ServerName, f.TrustModel = out.Trust.ServerID, out.Trust.ServerName, "local_snapshot"
		}
		text := fmt.Sprintf("mcp verify: verdict=%s\nreasons: %s", out.Verdict, cmp.Or(tidy.Join(f.ReasonCodes, ","), "none; the policy has no mcp_trust"))
		return cli.Report{Fields: f, Text: text, Exit: cli.ExitFor(out.Verdict), NotOK: out.Verdict != gate.Allow}, nil
	}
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
	LatencyMS      int64                    `json:"decision_latency_ms,omitzero"`
	KillSwitch     *gate.KillSwitchDecision `json:"kill_switch,omitzero"`
	Trust          *gate.TrustDecision      `json:"mcp_trust,omitzero"`
	Warnings       []string                 `json:"warnings,omitempty"`
}

func mcpProxy(flags *flag.FlagSet) cli.Action {
	d := deciderFlags(flags)
	callPath := flags.String("call", "", "`file` with the call, or - for standard input")
	adapter := flags.String("adapter", "mcp", "the call's `format`: mcp, openai, anthropic, langchain or claude_code")
	runID := flags.String("run-id", "", "`label` for the run")
	flags.StringVar(&d.options.JobRoot, "job-root", filepath.Join("gait-out", "jobs"), "`folder` of jobs, for emergency stops")
	return func(inv *cli.Invocation) (cli.Report, error) {
		rest := inv.Operands
		for _, path := range []*string{&d.policyPath, callPath} {
			if *path == "" && len(rest) > 0 {
				*path, rest = rest[0], rest[1:]
			}
		}
		if len(rest) > 0 {
			return cli.Report{}, fmt.Errorf("unexpected argument %q", rest[0])
		}
		if err := cli.Require(flags, "policy", "call"); err != nil {
			return cli.Report{}, err
		}
		if err := d.load(); err != nil {
			return cli.Report{}, err
		}
		call, err := readCall(inv, intent.Format(*adapter), *callPath)
		if err != nil {
			return cli.Report{}, err
		}
		decision, err := d.decideCall(call, *callPath)
		if err != nil {
			return cli.Report{}, err
		}
		label, err := runLabel(cmp.Or(tidy.Trim(*runID), call.RunID), call.Request)
		if err != nil {
			return cli.Report{}, err
		}
		t, c := decision.Trace(), decision.Intent.Context()
		if err := d.writeTrace(decision, "trace_"+label+"_"+time.Now().UTC().Format("20060102T150405.000000000")+".json", "mcp_proxy"); err != nil {
			return cli.Report{}, err
		}
		f := proxyFields{
			cmp.Or(tidy.Lower(*adapter), "mcp"), label, c.JobID, c.Phase, c.SessionID, t.ToolName, t.Verdict, decision.Result.ReasonCodes, t.Violations,
			t.PolicyDigest, t.PolicyID, t.PolicyVersion, t.MatchedRuleIDs, t.IntentDigest, t.TraceID, t.Relationship,
			d.tracePath, int64(t.LatencyMS), t.KillSwitch, t.MCPTrust, d.warnings,
		}
		return cli.Report{Fields: f, Text: d.text("mcp proxy", decision), Exit: cli.ExitFor(decision.Verdict)}, nil
	}
}

func readCall(inv *cli.Invocation, format intent.Format, path string) (intent.ToolCall, error) {
	parse := func(data []byte) (intent.ToolCall, error) { return intent.ParseCall(format, data) }
	if path != "-" {
		return textfile.Load(path, canon.DefaultMaxBytes, parse)
	}
	data, err := io.ReadAll(io.LimitReader(inv.Stdin, canon.DefaultMaxBytes+1))
	if err != nil {
		return intent.ToolCall{}, err
	}
	return parse(data)
}

func (d *decider) decideCall(call intent.ToolCall, file string) (*toolgate.Decision, error) {
	if d.production() {
		if d.policy.DefaultVerdict() == gate.Allow {
			return nil, d.policy.CheckProduction(false)
		}
		if err := call.CheckProduction(); err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
	}
	if err := d.assess(call.StatedRisk); err != nil {
		return nil, err
	}
	server := toolgate.WithoutServer()
	if call.Server != nil {
		server = toolgate.WithServer(*call.Server)
	}
	d.call = append(d.call, server, toolgate.WithoutApproval())
	return d.decide(call.Request, file)
}

// runLabel makes a run id that is safe in a file's name.
func runLabel(given string, r intent.Request) (string, error) {
	words := strings.FieldsFunc(given, func(r rune) bool {
		return r != '_' && r != '-' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	})
	if label := strings.Trim(strings.Join(words, "_"), "_"); label != "" {
		return "run_" + strings.TrimPrefix(label, "run_"), nil
	}
	in, err := intent.Normalize(r)
	if err != nil {
		return "", err
	}
	return "run_mcp_" + string(in.Digest()[:12]), nil
}
