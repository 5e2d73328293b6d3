package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tracewatch"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

func traceCommands() []cli.Command {
	contract := struct {
		Mode     string `json:"mode"`
		Boundary string `json:"boundary_contract"`
		Required bool   `json:"trace_reference_required"`
	}{"trace", "explicit_trace_reference", true}
	return []cli.Command{
		{Name: "trace verify", Operands: "TRACE", Summary: "Check a trace's signature.", Setup: traceVerify},
		{
			Name: "trace", Operands: "-- PROGRAM [ARGS...]", Child: true, Always: contract, Setup: traceChild,
			Summary: "Run a program that prints trace_path=FILE lines, and count their verdicts. It enforces nothing.",
		},
	}
}

func traceVerify(flags *flag.FlagSet) cli.Action {
	pathFlag := flags.String("path", "", "trace `file`")
	keyFlags := cli.TrustFlags(flags, "")
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, pathErr := inv.Operand(*pathFlag, "trace file")
		keys, keyErr := keyFlags.Load()
		if err := cmp.Or(pathErr, keyErr); err != nil {
			return cli.Report{}, err
		}
		data, err := textfile.Read(path, canon.DefaultMaxBytes)
		if err != nil {
			return cli.Report{}, err
		}
		record, err := trace.Verify(data, keys)
		if err == nil {
			return verifiedTrace(path, record), nil
		}
		err = fmt.Errorf("%s: %w", path, err)
		if !errors.Is(err, sign.ErrVerification) {
			return cli.Report{}, err
		}
		claimed := new(trace.Record)
		_ = canon.Unmarshal(data, claimed) // as far as it can be read
		fields := traceFieldsOf(path, claimed, "failed")
		if !errors.Is(err, sign.ErrForged) {
			return cli.Report{Fields: fields}, err
		}
		fields.KeyID = claimed.Signature.KeyID
		return cli.Report{Fields: fields, Text: "trace verify: " + err.Error(), Exit: cli.ExitVerification, NotOK: true}, nil
	}
}

type traceFields struct {
	Path    string       `json:"path"`
	TraceID string       `json:"trace_id,omitempty"`
	Verdict gate.Verdict `json:"verdict,omitempty"`
	Shadow  bool         `json:"shadow_mode,omitzero"`
	Status  string       `json:"signature_status"`
	KeyID   sign.KeyID   `json:"key_id,omitempty"`
}

func traceFieldsOf(path string, record *trace.Record, status string) traceFields {
	return traceFields{Path: path, TraceID: record.TraceID, Verdict: record.Verdict, Shadow: record.ShadowMode, Status: status}
}

func verifiedTrace(path string, record *trace.Record) cli.Report {
	fields := traceFieldsOf(path, record, "verified")
	fields.KeyID = record.Signature.KeyID
	text := fmt.Sprintf("trace verify: ok\ntool: %q\nverdict: %s\nkey: %s", record.ToolName, record.Verdict, fields.KeyID)
	if record.ShadowMode {
		text += "\nshadow mode: the policy was not enforced, and would have said " + string(record.ShadowVerdict)
	}
	return cli.Report{Fields: fields, Text: text}
}

func traceChild(flags *flag.FlagSet) cli.Action {
	cwd := flags.String("cwd", ".", "the program's working `folder`")
	timeout := flags.Duration("timeout", 30*time.Second, "how long it may run")
	return func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Child) == 0 || *timeout <= 0 {
			return cli.Report{}, errors.New("name a program after --, and a timeout above zero")
		}
		// The child has a process group of its own, so an interrupt must be passed on.
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		result, err := tracewatch.Run(ctx, inv.Child, *cwd, *timeout)
		report := cli.Report{Fields: result, Text: childText(result), Exit: cli.ExitCode(result.ExitCode), NotOK: result.ExitCode != 0}
		if result.Failure == tracewatch.NoTrace {
			return report, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: "have it print trace_path=FILE for each decision"}
		}
		if err != nil {
			return report, &cli.Failure{Exit: cli.ExitInternal, Err: err}
		}
		return report, nil
	}
}

func childText(result tracewatch.Result) string {
	text := fmt.Sprintf("%s%strace: exit=%d traces=%d", result.Stdout, result.Stderr, result.ExitCode, len(result.TracePaths))
	for _, count := range result.Verdicts {
		text += fmt.Sprintf(" %s=%d", count.Verdict, count.Count)
	}
	return withWarnings(text, result.Warnings)
}

func withWarnings(text string, warnings []string) string {
	for _, warning := range warnings {
		text += "\nwarning: " + warning
	}
	return text
}
