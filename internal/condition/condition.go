// Package condition is the seam between a policy and the language of its
// expressions. Package gate/cel is the one engine, and only those who import it
// link it.
package condition

import (
	"encoding/json"
	"time"

	"github.com/toolgate/toolgate/internal/kleene"
)

// An Engine carries a Compiler through the public API without showing it. Its zero value has none.
type Engine struct{ compiler Compiler }

// NewEngine wraps a compiler.
func NewEngine(c Compiler) Engine { return Engine{c} }

// CompilerOf returns an engine's compiler, or nil.
func CompilerOf(e Engine) Compiler { return e.compiler }

// A Compiler compiles expressions. It is safe for concurrent use.
type Compiler interface {
	// Compile checks an expression. A fault in the text is an *[Error].
	Compile(source string, scope Scope) (Program, error)
}

// A Scope says what an expression may name, beside the usual variables.
type Scope struct {
	// Result lets it name result.
	Result bool
	// CheckTool, if set, refuses a name that may not follow succeeded or started.
	CheckTool func(name string) error
}

// A Program is a compiled expression. It is immutable and safe to share.
type Program interface {
	// Eval is pure, never panics, and stops at a cost limit. Any error is Unknown.
	Eval(in *Input) kleene.Truth
	// Reads says what the expression names that must be fetched for it.
	Reads() Reads
	// Warnings say what in the expression is probably a mistake.
	Warnings() []Warning
}

// Reads is what expressions name of the arguments, the host's facts and the session's state.
type Reads struct {
	Args, Facts, Labels bool
	// Succeeded and Started are keys under tools, in lower case.
	Succeeded, Started []string
}

// A Warning is something in a valid expression that its author may not have meant.
type Warning struct {
	Code, Summary, Remediation string
}

// An Error is a fault in an expression's text.
type Error struct {
	// Offset counts the characters before the fault.
	Offset  int
	Message string
}

// Error gives the cause.
func (e *Error) Error() string { return e.Message }

// An Input holds the values of the variables. It can be stored as JSON. It is for
// one goroutine, and only Result may change once an expression has seen it.
type Input struct {
	Args     []byte    `json:"args,omitempty"`
	Tool     string    `json:"tool"`
	Identity string    `json:"identity"`
	Session  string    `json:"session,omitempty"`
	Server   string    `json:"server,omitempty"`
	Now      time.Time `json:"now,omitzero"`
	// Facts is an error unless it is a JSON object.
	Facts []byte `json:"facts,omitempty"`
	// Labels are sorted.
	Labels []string `json:"labels,omitempty"`
	// Calls holds the admitted calls of each tool, oldest first, by its key under
	// tools in lower case. A tool that is absent is an error.
	Calls map[string][]Item `json:"calls,omitempty"`
	// Result is an error unless it is JSON.
	Result []byte `json:"-"`

	// Parsed is the engine's own, so that it reads each value once for all expressions.
	Parsed any `json:"-"`
}

// A Status says how far a remembered call has got.
type Status string

// The statuses.
const (
	Running Status = "running"
	OK      Status = "ok"
	Failed  Status = "error"
)

// An Item is what a session remembers of one call.
type Item struct {
	// At is when the call was admitted.
	At time.Time `json:"at"`
	// Status is running, ok or error.
	Status Status `json:"status"`
	// Fields are the values that the tool's remember found.
	Fields map[string]json.RawMessage `json:"fields,omitempty"`
}
