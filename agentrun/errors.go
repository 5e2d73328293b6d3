package agentrun

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
)

var (
	// ErrNotFound is in the chain of the error for an unknown run, node, edge,
	// artifact or approval.
	ErrNotFound = errors.New("not found")
	// ErrClosed is the error of an Engine that has been closed.
	ErrClosed = errors.New("the engine is closed")
)

// An InputError is a value that cannot be used. Nothing has changed. One for a
// value past a limit matches [canon.ErrLimit].
type InputError struct {
	// Field names the value, as in JSON.
	Field string
	// Err is the cause.
	Err error
}

// Error gives the field and the cause.
func (e *InputError) Error() string { return e.Field + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *InputError) Unwrap() error { return e.Err }

func invalid(field, format string, args ...any) error {
	return &InputError{field, fmt.Errorf(format, args...)}
}

func overLimit(field, format string, args ...any) error {
	return &InputError{field, fmt.Errorf("%w: %s", canon.ErrLimit, fmt.Sprintf(format, args...))}
}

// checkText bounds what a person gives an agent to read, as an agent's reply is bounded.
func checkText(field, text string) error {
	if len(text) > maxReplyBytes {
		return overLimit(field, "it is over %d MiB", maxReplyBytes>>20)
	}
	return nil
}

func notFound(kind string, id ID) error { return fmt.Errorf("%s %.64q: %w", kind, id, ErrNotFound) }

// oneOf accepts one of the choices, or no value.
func oneOf[S ~string](field string, value S, choices ...S) error {
	if err := wire.OneOf(value, choices...); err != nil && value != "" {
		return &InputError{field, err}
	}
	return nil
}

func checkID(field string, id ID) error {
	if !id.valid() {
		return invalid(field, "%.64q is not a UUID", id)
	}
	return nil
}
