package gaitgate

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A FrameworkCall is a tool call in one framework's format, and what it is judged with.
type FrameworkCall struct {
	Settings
	Format  intent.Format
	File    string // or "-" for Stdin
	Stdin   io.Reader
	RunID   string // in place of the call's own
	JobRoot string

	Delegations Tokens
	Credential  Credential
}

// Proxy judges a framework's call, with no approvals, and writes the trace and the
// audit records. It also returns the id of the call's run.
func Proxy(ctx context.Context, c FrameworkCall) (result Result, runID string, err error) {
	s, err := c.load()
	if err != nil {
		return Result{}, "", err
	}
	call, err := c.read()
	if err != nil {
		return Result{}, "", err
	}
	if s.profile == toolgate.Production {
		if err := call.CheckProduction(); err != nil {
			return Result{}, "", fmt.Errorf("%s: %w", c.File, err)
		}
	}
	if err := s.useBroker(c.Credential); err != nil {
		return Result{}, "", err
	}
	s.options.DelegationKeys, err = c.Delegations.keys()
	if err != nil {
		return Result{}, "", err
	}
	delegations, badDelegation := c.Delegations.read()
	s.call = append(s.call, toolgate.WithDelegations(delegations...), toolgate.WithCredential(c.Credential.Ref, c.Credential.Scopes...))
	strict := isStrict(s.profile, call.StatedRisk)
	if err := s.useKillSwitch(ctx, c.KillSwitchFile, time.Now(), strict); err != nil {
		return Result{}, "", err
	}
	server := toolgate.WithoutServer()
	if call.Server != nil {
		server = toolgate.WithServer(*call.Server)
	}
	s.call = append(s.call, server, toolgate.WithoutApproval())
	s.options.JobRoot = c.JobRoot

	result, err = s.decide(ctx, call.Request, c.File)
	if err != nil {
		return Result{}, "", cmp.Or(badDelegation, err)
	}
	runID, err = safeRunID(cmp.Or(tidy.Trim(c.RunID), call.RunID), call.Request)
	if err != nil {
		return Result{}, "", err
	}
	stamp := time.Now().UTC().Format("20060102T150405.000000000")
	result.Files, err = c.writeTrace(result.Decision, "trace_"+runID+"_"+stamp+".json", "mcp_proxy")
	if err != nil {
		return Result{}, "", err
	}
	err = result.Files.writeAuthority(result.Decision, c.Delegations.AuditFile, c.Credential.RecordFile)
	return result, runID, err
}

func (c FrameworkCall) read() (intent.ToolCall, error) {
	parse := func(data []byte) (intent.ToolCall, error) { return intent.ParseCall(c.Format, data) }
	if c.File != "-" {
		return textfile.Load(c.File, canon.DefaultMaxBytes, parse)
	}
	data, err := io.ReadAll(io.LimitReader(c.Stdin, canon.DefaultMaxBytes+1))
	if err != nil {
		return intent.ToolCall{}, err
	}
	return parse(data)
}

// safeRunID makes a run id that is safe in a file's name.
func safeRunID(given string, request intent.Request) (string, error) {
	const safe = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"
	words := strings.FieldsFunc(given, func(r rune) bool { return !strings.ContainsRune(safe, r) })
	id := strings.Trim(strings.Join(words, "_"), "_")
	if id != "" {
		return "run_" + strings.TrimPrefix(id, "run_"), nil
	}
	normalized, err := intent.Normalize(request)
	if err != nil {
		return "", err
	}
	return "run_mcp_" + string(normalized.Digest()[:12]), nil
}
