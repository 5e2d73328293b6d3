// Package tracewatch runs a program that prints a line trace_path=FILE for each
// of its decisions, and counts their verdicts. It enforces nothing.
package tracewatch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/trace"
)

// A Failure says why a run has no result to rely on.
type Failure string

// The failures, by Gait's names.
const (
	StartFailed Failure = "child_start_failed"
	TimedOut    Failure = "child_timed_out"
	WaitFailed  Failure = "child_wait_failed"
	NoTrace     Failure = "missing_trace_reference"
)

// A Result is what a program did, under Gait's names.
type Result struct {
	Command      []string           `json:"command,omitempty"`
	Dir          string             `json:"cwd,omitempty"`
	Failure      Failure            `json:"failure_reason,omitempty"`
	ExitCode     int                `json:"child_exit_code,omitzero"`
	TimedOut     bool               `json:"timed_out,omitzero"`
	DurationMS   int64              `json:"duration_ms,omitzero"`
	Verdicts     gate.VerdictCounts `json:"verdict_counts,omitempty"`
	TracePaths   []string           `json:"trace_paths,omitempty"`
	RunpackPaths []string           `json:"runpack_paths,omitempty"`
	Stdout       string             `json:"stdout,omitempty"`
	Stderr       string             `json:"stderr,omitempty"`
	Warnings     []string           `json:"warnings,omitempty"`
}

// Run runs a command line in dir. Beside an error, the result holds the Failure
// and all that is known. An exit code other than 0 is no error.
func Run(ctx context.Context, argv []string, dir string, timeout time.Duration) (Result, error) {
	result, err := execute(ctx, argv, dir, timeout)
	output := result.Stdout + "\n" + result.Stderr
	result.TracePaths = valuesOf(output, "trace_path")
	result.RunpackPaths = valuesOf(output, "runpack_path")
	for _, path := range result.TracePaths {
		record, err := trace.Load(path)
		if err != nil {
			result.Warnings = append(result.Warnings, err.Error())
			continue
		}
		result.Verdicts.Add(record.Verdict)
	}
	if err == nil && len(result.TracePaths) == 0 {
		result.Failure = NoTrace
		return result, errors.New("the program printed no trace_path= line")
	}
	return result, err
}

func execute(ctx context.Context, argv []string, dir string, timeout time.Duration) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stdout := &procgroup.Buffer{Limit: canon.DefaultMaxBytes}
	stderr := &procgroup.Buffer{Limit: canon.DefaultMaxBytes}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GAIT_WRAPPER_MODE=trace")
	cmd.Stdout = stdout
	cmd.Stderr = stderr
	procgroup.Contain(cmd)

	result := Result{Command: argv, Dir: dir}
	start := time.Now()
	if err := cmd.Start(); err != nil {
		result.Failure = StartFailed
		return result, err
	}
	err := cmd.Wait()
	result.DurationMS = time.Since(start).Milliseconds()
	result.Stdout = string(stdout.Bytes())
	result.Stderr = string(stderr.Bytes())
	if stdout.Overflowed() || stderr.Overflowed() {
		result.Warnings = []string{"output past 16 MiB was dropped, with any trace_path= line in it"}
	}
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		result.Failure = TimedOut
		result.TimedOut = true
		return result, fmt.Errorf("the program ran for more than %s", timeout)
	}
	result.ExitCode = max(cmd.ProcessState.ExitCode(), 0) // a signal gives -1
	if err != nil && result.ExitCode == 0 {
		result.Failure = WaitFailed
		return result, err
	}
	return result, nil
}

// valuesOf returns the distinct values of the lines NAME=VALUE.
func valuesOf(output, name string) []string {
	var values []string
	for line := range strings.Lines(output) {
		value, found := strings.CutPrefix(strings.TrimSpace(line), name+"=")
		if found {
			values = append(values, value)
		}
	}
	return tidy.Set(values)
}
