package canon

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
)

var (
	// ErrLimit is in the chain of every error for input past a limit.
	ErrLimit = rfc8785.ErrLimit
	// ErrAmbiguous is in the chain of the errors for a repeated key and for a
	// field name in another letter case.
	ErrAmbiguous = rfc8785.ErrAmbiguous
)

// An Error says where a JSON text is wrong, and why.
type Error struct {
	// Line and Column count from 1. They are 0 when the whole text is at fault.
	Line, Column int
	// Pointer is the RFC 6901 pointer to the value at fault.
	Pointer string
	// Err is the cause.
	Err error
}

// Error gives the place and the cause.
func (e *Error) Error() string {
	cause := (&rfc8785.Fault{Pointer: e.Pointer, Err: e.Err}).Error()
	if e.Line == 0 {
		return cause
	}
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, cause)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

func locate(text []byte, err error) *Error {
	f, ok := errors.AsType[*rfc8785.Fault](err)
	if !ok {
		f = rfc8785.Syntax(err)
	}
	line, column := textfile.Position(text, f.Offset)
	return &Error{Line: line, Column: column, Pointer: f.Pointer, Err: f.Err}
}
