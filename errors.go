package toolgate

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// Denied is the error of [Guard.Do] and [Guard.Begin] for every verdict but allow.
type Denied struct {
	*Decision
}

// Error is the decision's String.
func (e *Denied) Error() string {
	if e.Decision == nil || e.Intent == nil {
		return "toolgate: the call is not allowed"
	}
	return e.String()
}

// Unwrap returns the decision's Fault.
func (e *Denied) Unwrap() error {
	if e.Decision == nil {
		return nil
	}
	return e.Fault
}

func (e *Denied) aboutCall() {}

// Refused returns the refusal in an error of [Guard.Do], [Guard.Begin] or
// [Permit.End], if the call itself was refused and so did not run. A tool such as
// a sub-agent may pass on the refusal of a call of its own. [errors.As] finds
// that one too, and Refused does not.
func Refused(err error) (denied *Denied, refused bool) {
	outermost, _ := errors.AsType[callError](err)
	denied, refused = outermost.(*Denied)
	return denied, refused
}

// A callError says what became of one call. The outermost in a chain is about
// the call that the host made.
type callError interface {
	error
	aboutCall()
}

// A toolError is the error of a tool that ran, where it could be taken for the Guard's.
type toolError struct{ cause error }

func (e *toolError) Error() string { return e.cause.Error() }
func (e *toolError) Unwrap() error { return e.cause }
func (e *toolError) aboutCall()    {}

// fromTool returns a tool's error as it is, unless it tells of another guarded call.
func fromTool(err error) error {
	if _, inner := errors.AsType[callError](err); inner {
		return &toolError{err}
	}
	return err
}

// A PanicError stands for a panic in a tool, or in a hook such as a signer.
type PanicError struct {
	// Value is what was passed to panic. Error leaves it out, since it may hold arguments.
	Value any
	// Stack is where it happened.
	Stack []byte

	where string
}

// Error says what panicked.
func (e *PanicError) Error() string {
	if err, ok := e.Value.(interface{ RuntimeError() }); ok {
		return fmt.Sprintf("toolgate: %s panicked: %v", e.where, err)
	}
	return fmt.Sprintf("toolgate: %s panicked with a %T", e.where, e.Value)
}

// catch turns a panic into an error. It must be deferred directly.
func catch(err *error, where string) {
	if value := recover(); value != nil {
		*err = &PanicError{Value: value, Stack: debug.Stack(), where: where}
	}
}

// An unreadableError is why a call could not be judged.
type unreadableError struct{ cause error }

func (e *unreadableError) Error() string { return e.cause.Error() }
func (e *unreadableError) Unwrap() error { return e.cause }
func (e *unreadableError) aboutCall()    {}

// A misfitError is why a tool could not decode arguments that were allowed.
type misfitError struct{ cause error }

func (e *misfitError) Error() string {
	return "toolgate: the arguments do not fit the tool: " + e.cause.Error()
}

func (e *misfitError) Unwrap() error { return e.cause }
