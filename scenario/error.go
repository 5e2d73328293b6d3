package scenario

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// The kinds of [Error]. A failure of the store comes back as it is.
var (
	// ErrInvalid means that a request, a spec or an option is malformed.
	ErrInvalid = errors.New("invalid request")
	// ErrDenied means that a namespace or a scenario is closed to the tenant.
	ErrDenied = errors.New("not authorized")
	// ErrNotFound means that something named does not exist.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that an id is taken, or that a state forbids the change.
	ErrConflict = errors.New("conflict")
	// ErrControl means that a well-formed call cannot be carried out: the spec's
	// parts do not fit together, a run is missing or exists, no branch matches.
	// It comes together with one of the kinds above where that applies too.
	ErrControl = errors.New("scenario cannot proceed")
	// ErrRunpack means that a runpack cannot be written or its manifest read.
	ErrRunpack = errors.New("runpack unusable")
)

var (
	errStructure = errors.Join(ErrControl, ErrInvalid)
	errNoRun     = errors.Join(ErrControl, ErrNotFound)
)

// An Error is a refusal. The call changed nothing, except that a conflicting
// submission is logged.
type Error struct {
	// Kind matches, with errors.Is, the variables above, and [canon.ErrLimit] too
	// for input past a limit.
	Kind error
	// Code names a breach of a provider's contract, such as "params_invalid".
	Code string
	// Path is the JSON Pointer of the fault within the spec or the request.
	Path string
	// Message is the cause.
	Message string
}

// Error gives the code, the path and the cause.
func (e *Error) Error() string {
	text := e.Message
	if e.Path != "" {
		text = rfc8785.Shorten(e.Path) + ": " + text
	}
	if e.Code != "" {
		text = e.Code + ": " + text
	}
	return text
}

// Unwrap returns the kind.
func (e *Error) Unwrap() error { return e.Kind }

func refuse(kind error, path, format string, args ...any) *Error {
	return &Error{Kind: kind, Path: path, Message: fmt.Sprintf(format, args...)}
}

// because is a refusal that also matches its cause.
func because(kind error, path string, cause error) *Error {
	return refuse(errors.Join(kind, cause), path, "%v", cause)
}

func pastLimit(kind error) error { return errors.Join(kind, canon.ErrLimit) }

// invalidAt turns an error about the value at path into an [ErrInvalid].
func invalidAt(path string, err error) *Error {
	e, ok := errors.AsType[*canon.Error](err)
	if !ok {
		return because(ErrInvalid, path, err)
	}
	fault := refuse(errors.Join(ErrInvalid, e), path+e.Pointer, "%v", e.Err)
	if e.Line > 0 {
		fault.Message += fmt.Sprintf(" (line %d, column %d)", e.Line, e.Column)
	}
	return fault
}

func (e *Error) coded(code string) *Error {
	e.Code = code
	return e
}

// wellFormed refuses a request that JSON could not have carried.
func wellFormed(request any) error {
	if err := document.Check(request); err != nil {
		return invalidAt("", err)
	}
	return nil
}
