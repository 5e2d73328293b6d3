package condition

import "github.com/toolgate/toolgate/internal/kleene"

// Unevaluated returns an engine that takes any expression, and knows the value of
// none. It gives a policy's digest, which covers the expressions' text, without
// linking their language.
func Unevaluated() Engine { return NewEngine(unevaluated{}) }

type unevaluated struct{}

func (u unevaluated) Compile(string, Scope) (Program, error) { return u, nil }
func (unevaluated) Eval(*Input) kleene.Truth                 { return kleene.Unknown }
func (unevaluated) Reads() Reads                             { return Reads{} }
func (unevaluated) Warnings() []Warning                      { return nil }
