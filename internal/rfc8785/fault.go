package rfc8785

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// The kinds of fault that callers tell apart; package canon exports them.
var (
	ErrLimit     = errors.New("limit exceeded")
	ErrAmbiguous = errors.New("ambiguous JSON")
)

// ErrCut is the cause of a Fault for text that ends too soon.
var ErrCut = errors.New("unexpected end of JSON")

// A Fault is a place in a JSON text and what is wrong there. It never quotes a
// value, which might be a secret.
type Fault struct {
	Offset  int64
	Pointer string
	Err     error
}

// Error gives the place and the cause.
func (f *Fault) Error() string {
	if f.Pointer == "" {
		return f.Err.Error()
	}
	return fmt.Sprintf("at %s: %v", Shorten(f.Pointer), f.Err)
}

// Unwrap returns the cause.
func (f *Fault) Unwrap() error { return f.Err }

// Shorten makes a key or a pointer from the input fit for one line of a message.
func Shorten(s string) string {
	const most = 120
	if len(s) > most {
		s = strings.ToValidUTF8(s[:most], "") + "…"
	}
	quoted := fmt.Sprintf("%q", s)
	return quoted[1 : len(quoted)-1]
}

// Syntax turns an error of the tokenizer into a Fault.
func Syntax(err error) *Fault {
	f := &Fault{Err: err}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		f = &Fault{Offset: e.ByteOffset, Pointer: string(e.JSONPointer), Err: e.Err}
	}
	switch {
	case errors.Is(f.Err, jsontext.ErrDuplicateName):
		f.Err = repeated(jsontext.Pointer(f.Pointer).LastToken())
	case errors.Is(f.Err, io.EOF), errors.Is(f.Err, io.ErrUnexpectedEOF):
		f.Err = ErrCut
	}
	return f
}

// TooDeep is the cause of a Fault for nesting past the limit.
func TooDeep(limit int) error {
	return fmt.Errorf("%w: nesting is deeper than %d levels", ErrLimit, limit)
}

// TooLarge is the error for input of more than limit bytes.
func TooLarge(limit int64) error {
	if limit%(1<<20) == 0 {
		return fmt.Errorf("%w: input is larger than %d MiB", ErrLimit, limit>>20)
	}
	return fmt.Errorf("%w: input is larger than %d bytes", ErrLimit, limit)
}

func repeated(name string) error {
	return fmt.Errorf("%w: repeated (duplicate) key \"%s\"", ErrAmbiguous, Shorten(name))
}
