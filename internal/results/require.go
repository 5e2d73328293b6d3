package results

import (
	"cmp"
	"slices"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
)

// A Requirement must be true of a result, or the result is withheld.
type Requirement struct {
	// Expr is the expression, and Message what the model is told in its place.
	Expr    string `json:"expr"`
	Message string `json:"message,omitempty"`
	// Program is nil in rules that were stored, until [Rules.Compile].
	Program condition.Program `json:"-"`
}

// Compile prepares the requirements of rules that were stored. One that stays
// without a program, as all do under the zero engine, withholds every result.
func (r *Rules) Compile(engine condition.Engine) {
	compiler := condition.CompilerOf(engine)
	if r == nil || compiler == nil {
		return
	}
	for i := range r.Require {
		program, err := compiler.Compile(r.Require[i].Expr, condition.Scope{Result: true})
		if err == nil {
			r.Require[i].Program = program
		}
	}
}

// unmet returns the messages of the requirements that are not true of a value.
func (r *Rules) unmet(args, value []byte) (messages []string) {
	var input condition.Input
	if r.Input != nil {
		input = *r.Input // a copy, since End may be called from several goroutines
	}
	input.Args = args
	input.Result = value
	for _, q := range r.Require {
		message := cmp.Or(q.Message, q.Expr)
		if q.Program == nil {
			message = "the policy of the Guard that ended the call was not read with package gate/cel, so the result could not be checked"
		} else if q.Program.Eval(&input) == kleene.True {
			continue
		}
		if !slices.Contains(messages, message) {
			messages = append(messages, message)
		}
	}
	return messages
}

// needsCheck reports whether there is a result for requirements to judge. A failure
// that brought none has only its error to show, and under MCP the result is that error.
func (f Form) needsCheck(result []byte, failed bool) bool {
	switch {
	case !failed:
		return true
	case f == MCP:
		return !isMCPFailure(result) && f.Value(result) != nil
	}
	return len(result) > 0 && string(result) != `""`
}

func isMCPFailure(result []byte) bool {
	isError, _ := find(result, "isError")
	return string(isError) == "true"
}
