package toolrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A Code classifies a failure. Tools may add their own.
type Code string

// The canonical codes.
const (
	CodeInvalidInput           Code = "invalid_input"
	CodeUnsupportedTool        Code = "unsupported_tool"
	CodeRuntimePolicyInvalid   Code = "runtime_policy_invalid"
	CodeIsolationUnavailable   Code = "isolation_unavailable"
	CodePermissionDenied       Code = "permission_denied"
	CodeSecretResolutionFailed Code = "secret_resolution_failed"
	CodeTimeout                Code = "timeout"
	CodeCanceled               Code = "canceled"
	CodeExecutionFailed        Code = "execution_failed"
	CodeAuthInvalid            Code = "auth_invalid"
	CodeAuthForbidden          Code = "auth_forbidden"
	CodeAuthExpired            Code = "auth_expired"
	CodeApprovalPending        Code = "approval_pending"
	CodeApprovalDenied         Code = "approval_denied"
	CodeApprovalTimeout        Code = "approval_timeout"
)

// An Error is a failed or refused call. A backend or a tool returns one, perhaps
// wrapped, to classify its failure; any other error is a retryable execution_failed.
type Error struct {
	// Code is the class of failure.
	Code Code `json:"code"`
	// Reason is the canonical reason of the code, or the tool's own.
	Reason string `json:"reason"`
	// Retryable says that the same call may succeed later.
	Retryable bool `json:"retryable"`
	// Message is for people. It holds no secret.
	Message string `json:"message"`
	// Details are facts for programs, such as field, http_status, limit and violation.
	Details map[string]string `json:"details,omitempty"`

	// Denied makes the response's status denied, in place of error.
	Denied bool `json:"-"`
	// NotRun says that the tool never started, so a repeated delivery tries afresh.
	NotRun bool `json:"-"`
}

// Errorf returns an error with the canonical reason and flags of its code. An
// execution_failed starts out as not retryable.
func Errorf(code Code, format string, args ...any) *Error {
	e := &Error{Code: code, Reason: code.reason(), Message: fmt.Sprintf(format, args...)}
	switch code {
	case CodeTimeout, CodeAuthExpired:
		e.Retryable = true
	case CodePermissionDenied, CodeApprovalPending, CodeApprovalDenied, CodeApprovalTimeout:
		e.Denied = true
	case CodeUnsupportedTool, CodeRuntimePolicyInvalid, CodeIsolationUnavailable, CodeSecretResolutionFailed:
		e.NotRun = true
	}
	return e
}

func (c Code) reason() string {
	switch c {
	case CodeUnsupportedTool:
		return "tool_unsupported"
	case CodeTimeout, CodeCanceled:
		return "tool_execution_" + string(c)
	case CodeInvalidInput, CodeRuntimePolicyInvalid, CodeIsolationUnavailable, CodePermissionDenied, CodeSecretResolutionFailed,
		CodeAuthInvalid, CodeAuthForbidden, CodeAuthExpired, CodeApprovalPending, CodeApprovalDenied, CodeApprovalTimeout:
		return "tool_" + string(c)
	}
	return "tool_backend_failure"
}

func (c Code) canonical() bool {
	return c == CodeExecutionFailed || c.reason() != CodeExecutionFailed.reason()
}

// With sets one of e's details, and returns e.
func (e *Error) With(key, value string) *Error {
	if e.Details == nil {
		e.Details = map[string]string{}
	}
	e.Details[key] = value
	return e
}

// Retry marks e as retryable, and returns it.
func (e *Error) Retry() *Error {
	e.Retryable = true
	return e
}

// Error returns the contract's text form: the status, code, reason and retryable
// flag, then the message, then the details in order of key.
func (e *Error) Error() string {
	var b strings.Builder
	fmt.Fprintf(&b, "tool_status=%s tool_code=%s tool_reason=%s retryable=%t message=%s", e.status(), e.Code, e.Reason, e.Retryable, e.Message)
	for _, key := range slices.Sorted(maps.Keys(e.Details)) {
		fmt.Fprintf(&b, " %s=%s", key, e.Details[key])
	}
	return b.String()
}

// Is matches a timeout to [context.DeadlineExceeded], a cancellation to
// [context.Canceled], and too much input, output or memory to [canon.ErrLimit].
func (e *Error) Is(target error) bool {
	switch e.Code {
	case CodeTimeout:
		return target == context.DeadlineExceeded
	case CodeCanceled:
		return target == context.Canceled
	case CodeInvalidInput, CodeExecutionFailed:
		return target == canon.ErrLimit && e.Details["limit"] != ""
	}
	return false
}

func (e *Error) status() Status {
	switch {
	case e == nil:
		return StatusOK
	case e.Denied:
		return StatusDenied
	}
	return StatusError
}

// classify makes a complete Error of whatever a backend returned, with each text
// passed through clean. It goes by type alone, and leaves err as it is.
func classify(err error, clean func(string) string) *Error {
	given, typed := errors.AsType[*Error](err)
	switch {
	case typed && given != nil:
	case typed:
		given = Errorf(CodeExecutionFailed, "the tool returned a nil *toolrun.Error as its error")
	case errors.Is(err, context.DeadlineExceeded):
		given = Errorf(CodeTimeout, "%v", err)
	case errors.Is(err, context.Canceled):
		given = Errorf(CodeCanceled, "%v", err)
	default:
		given = Errorf(CodeExecutionFailed, "%v", err).Retry()
	}
	e := new(*given)
	// The contract's own words give nothing away, and a secret such as the client
	// id "tool" must not change a failure's class.
	if e.Code = tidy.Lower(e.Code); !e.Code.canonical() {
		e.Code = Code(tidy.Lower(clean(string(given.Code))))
	}
	if e.Reason = tidy.Lower(e.Reason); e.Reason != e.Code.reason() {
		e.Reason = tidy.Lower(clean(given.Reason))
	}
	e.Message, e.Details = clean(e.Message), nil
	for _, key := range slices.Sorted(maps.Keys(given.Details)) {
		if name, value := clean(key), clean(given.Details[key]); name != "" && value != "" {
			e = e.With(name, value)
		}
	}
	e.complete()
	return e
}

func (e *Error) complete() {
	switch {
	case e.Code == CodePermissionDenied, e.Denied && e.Code == "":
		e.Code, e.Reason, e.Denied, e.Retryable = CodePermissionDenied, CodePermissionDenied.reason(), true, false
	case e.Denied && e.Reason == "" && e.Code.reason() == CodeExecutionFailed.reason():
		e.Reason = CodePermissionDenied.reason()
	}
	e.Code = cmp.Or(e.Code, CodeExecutionFailed)
	e.Reason = cmp.Or(e.Reason, e.Code.reason())
	e.Message = cmp.Or(e.Message, "the tool gave no message")
}

// interrupted is the failure of a call whose caller's context has ended.
func interrupted(ctx context.Context) *Error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return Errorf(CodeTimeout, "the caller's deadline passed")
	}
	return Errorf(CodeCanceled, "the caller canceled the call")
}
