package condition

import "github.com/toolgate/toolgate/intent"

// An Adder says what calls add to their sessions. Package gate embeds it in Policy
// under a private name. Its zero value adds nothing.
type Adder struct {
	add func(in *intent.Normalized, server string) *Additions
}

// NewAdder returns an Adder that asks add.
func NewAdder(add func(in *intent.Normalized, server string) *Additions) Adder { return Adder{add} }

func (a *Adder) adder() *Adder { return a }

// AdditionsOf returns the labels and the items that an intent adds to its session
// once a gate.Policy admits it. It is nil if the policy makes no use of either.
func AdditionsOf(policy interface{ adder() *Adder }, in *intent.Normalized, server string) *Additions {
	add := policy.adder().add
	if add == nil {
		return nil
	}
	return add(in, server)
}
