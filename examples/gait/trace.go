package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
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
	pathFlag, keyFlags := flags.String("path", "", "trace `file`"), cli.TrustFlags(flags, "")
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
		if err != nil {
			if err = fmt.Errorf("%s: %w", path, err); !errors.Is(err, sign.ErrVerification) {
				return cli.Report{}, err
			}
			record = new(trace.Record)
			_ = canon.Unmarshal(data, record) // what it claims, as far as that can be read
		}
		f := struct {
			Path    string       `json:"path"`
			TraceID string       `json:"trace_id,omitempty"`
			Verdict gate.Verdict `json:"verdict,omitempty"`
			Shadow  bool         `json:"shadow_mode,omitzero"`
			Status  string       `json:"signature_status"`
			KeyID   sign.KeyID   `json:"key_id,omitempty"`
		}{Path: path, TraceID: record.TraceID, Verdict: record.Verdict, Shadow: record.ShadowMode, Status: "failed"}
		switch {
		case errors.Is(err, sign.ErrForged):
			f.KeyID = record.Signature.KeyID
			return cli.Report{Fields: f, Text: "trace verify: " + err.Error(), Exit: cli.ExitVerification, NotOK: true}, nil
		case err != nil:
			return cli.Report{Fields: f}, err
		}
		f.Status, f.KeyID = "verified", record.Signature.KeyID
		text := fmt.Sprintf("trace verify: ok\ntool: %q\nverdict: %s\nkey: %s", record.ToolName, f.Verdict, f.KeyID)
		if f.Shadow {
			text += "\nshadow mode: the policy was not enforced, and would have said " + string(record.ShadowVerdict)
		}
		return cli.Report{Fields: f, Text: text}, nil
	}
}

type childFields struct {
	Command       []string           `json:"command,omitempty"`
	Cwd           string             `json:"cwd,omitempty"`
	FailureReason string             `json:"failure_reason,omitempty"`
	ExitCode      int                `json:"child_exit_code,omitzero"`
	TimedOut      bool               `json:"timed_out,omitzero"`
	DurationMS    int64              `json:"duration_ms,omitzero"`
	Verdicts      gate.VerdictCounts `json:"verdict_counts,omitempty"`
	TracePaths    []string           `json:"trace_paths,omitempty"`
	RunpackPaths  []string           `json:"runpack_paths,omitempty"`
	Stdout        string             `json:"stdout,omitempty"`
	Stderr        string             `json:"stderr,omitempty"`
	Warnings      []string           `json:"warnings,omitempty"`
}

func traceChild(flags *flag.FlagSet) cli.Action {
	cwd := flags.String("cwd", ".", "the program's working `folder`")
	timeout := flags.Duration("timeout", 30*time.Second, "how long it may run")
	return func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Child) == 0 || *timeout <= 0 {
			return cli.Report{}, errors.New("name a program after --, and a timeout above zero")
		}
		f := &childFields{Command: inv.Child, Cwd: *cwd}
		err := f.run(inv, *timeout)
		f.collect()
		if err == nil && f.TracePaths == nil {
			f.FailureReason = "missing_trace_reference"
			err = &cli.Failure{Exit: cli.ExitInvalid, Err: errors.New("the program printed no trace_path= line"), Hint: "have it print trace_path=FILE for each decision"}
		}
		text := fmt.Sprintf("%s%strace: exit=%d traces=%d", f.Stdout, f.Stderr, f.ExitCode, len(f.TracePaths))
		for _, c := range f.Verdicts {
			text += fmt.Sprintf(" %s=%d", c.Verdict, c.Count)
		}
		return cli.Report{Fields: f, Text: strings.Join(append([]string{text}, f.Warnings...), "\nwarning: "), Exit: cli.ExitCode(f.ExitCode), NotOK: f.ExitCode != 0}, err
	}
}

func (f *childFields) run(inv *cli.Invocation, timeout time.Duration) error {
	// The child has a process group of its own, so an interrupt must be passed on.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stdout, stderr := &procgroup.Buffer{Limit: canon.DefaultMaxBytes}, &procgroup.Buffer{Limit: canon.DefaultMaxBytes}
	cmd := exec.CommandContext(ctx, inv.Child[0], inv.Child[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = f.Cwd, append(os.Environ(), "GAIT_WRAPPER_MODE=trace"), stdout, stderr
	procgroup.Contain(cmd)
	fail := func(reason string, err error) error {
		f.FailureReason = reason
		return &cli.Failure{Exit: cli.ExitInternal, Err: err}
	}
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return fail("child_start_failed", err)
	}
	err := cmd.Wait()
	f.DurationMS, f.Stdout, f.Stderr = time.Since(start).Milliseconds(), string(stdout.Bytes()), string(stderr.Bytes())
	if stdout.Overflowed() || stderr.Overflowed() {
		f.Warnings = append(f.Warnings, "output past 16 MiB was dropped, with any trace_path= line in it")
	}
	if f.TimedOut = err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded); f.TimedOut {
		return fail("child_timed_out", fmt.Errorf("the program ran for more than %s", timeout))
	}
	if f.ExitCode = max(cmd.ProcessState.ExitCode(), 0); err != nil && f.ExitCode == 0 {
		return fail("child_wait_failed", err)
	}
	return nil
}

// collect reads the traces that the child named.
func (f *childFields) collect() {
	for line := range strings.Lines(f.Stdout + "\n" + f.Stderr) {
		switch name, path, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "trace_path":
			f.TracePaths = append(f.TracePaths, path)
		case "runpack_path":
			f.RunpackPaths = append(f.RunpackPaths, path)
		}
	}
	f.TracePaths, f.RunpackPaths = tidy.Set(f.TracePaths), tidy.Set(f.RunpackPaths)
	for _, path := range f.TracePaths {
		if record, err := trace.Load(path); err != nil {
			f.Warnings = append(f.Warnings, err.Error())
		} else {
			f.Verdicts.Add(record.Verdict)
		}
	}
}
