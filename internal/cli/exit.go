package cli

import (
	"errors"
	"io/fs"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/sign"
)

// An ExitCode is a program's exit status.
type ExitCode int

// The exit codes, which docs/gait.md explains.
const (
	ExitOK           ExitCode = 0
	ExitInternal     ExitCode = 1
	ExitVerification ExitCode = 2
	ExitBlocked      ExitCode = 3
	ExitApproval     ExitCode = 4
	ExitRegress      ExitCode = 5
	ExitInvalid      ExitCode = 6
	ExitDependency   ExitCode = 7
	ExitUnsafe       ExitCode = 8

	// exitHookFailed is the one exit code that stops an agent's call.
	exitHookFailed ExitCode = 2
)

// ExitFor returns the exit code of a verdict.
func ExitFor(verdict gate.Verdict) ExitCode {
	switch verdict {
	case gate.Allow, gate.DryRun:
		return ExitOK
	case gate.RequireApproval:
		return ExitApproval
	default:
		return ExitBlocked
	}
}

// names returns the error_code and the error_category of an exit code.
func (c ExitCode) names() (code, category string) {
	switch c {
	case ExitVerification:
		return "verification_failed", "verification_failed"
	case ExitBlocked:
		return "policy_blocked", "policy_blocked"
	case ExitApproval:
		return "approval_required", "approval_required"
	case ExitRegress:
		return "regress_failed", "internal_failure"
	case ExitInvalid:
		return "invalid_input", "invalid_input"
	case ExitDependency:
		return "dependency_missing", "dependency_missing"
	case ExitUnsafe:
		return "unsafe_operation", "internal_failure"
	default:
		return "internal_failure", "internal_failure"
	}
}

// A Failure is an error with an exit code other than the one its kind implies,
// or with advice.
type Failure struct {
	Exit   ExitCode
	Err    error
	Code   string // the error_code, if not the exit code's own
	Hint   string
	Fields any // a struct whose members join the JSON answer
}

// Error returns the cause's message.
func (f *Failure) Error() string { return f.Err.Error() }

// Unwrap returns the cause.
func (f *Failure) Unwrap() error { return f.Err }

// Classify goes by an error's type, since a message may be reworded. What it
// does not know is bad input.
func Classify(err error) *Failure {
	if failure, ok := errors.AsType[*Failure](err); ok {
		return failure
	}
	_, writing := errors.AsType[*durable.WriteError](err)
	if writing && errors.Is(err, fs.ErrExist) {
		return &Failure{Exit: ExitInternal, Err: err, Hint: "nothing was replaced"}
	}
	if writing {
		return &Failure{Exit: ExitInternal, Err: err, Hint: "check the folder's permissions and free space"}
	}
	if errors.Is(err, sign.ErrVerification) {
		return &Failure{Exit: ExitVerification, Err: err, Hint: "the file is damaged, altered or signed by another key; do not trust it"}
	}
	return &Failure{Exit: ExitInvalid, Err: err}
}
