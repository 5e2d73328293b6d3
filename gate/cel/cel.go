// Package cel reads policies whose rules have expressions: match.when, require,
// and the require of a result. Use [ParsePolicy] or [LoadPolicy] in place of
// package gate's. It is a package of its own because CEL is large.
//
// The language is CEL, made to fail closed. An expression is true, false or
// unknown, and a value of an unexpected type, a number that would be rounded, or
// an argument with a twin in another letter case makes it unknown.
package cel

import (
	"cmp"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/textfile"
)

// Engine returns what [gate.ParseOptions] needs to read expressions.
func Engine() gate.Engine { return Options{}.Engine() }

// Options changes the limits of expressions. The zero value has the defaults.
type Options struct {
	// CostLimit is the cost at which one evaluation stops, and is unknown. Each
	// name, key and operator costs about 1. It is 1,000,000 unless given.
	CostLimit uint32
}

// Engine is the function [Engine] with these options.
func (o Options) Engine() gate.Engine {
	return condition.NewEngine(compiler{costLimit: uint64(cmp.Or(o.CostLimit, defaultCostLimit))})
}

// ParsePolicy is [gate.ParsePolicy] for a policy that may have expressions. The
// error for a wrong one has its line and column.
func ParsePolicy(data []byte) (*gate.Policy, error) {
	return gate.ParseOptions{Engine: Engine()}.Parse(data)
}

// LoadPolicy is [ParsePolicy] on a file, which its errors name.
func LoadPolicy(path string) (*gate.Policy, error) {
	data, err := textfile.Read(path, canon.DefaultMaxBytes)
	if err != nil {
		return nil, err
	}
	return gate.ParseOptions{File: path, Engine: Engine()}.Parse(data)
}
