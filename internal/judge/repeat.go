package judge

import "github.com/toolgate/toolgate/internal/ledger"

// A Repeat ties together the arrivals of a call that can come more than once.
type Repeat struct {
	// Counters are the keys of those that an earlier arrival was charged to.
	Counters []string
	// Spent says that an earlier arrival was charged to the call's budgets.
	Spent bool
	// Earlier is what one left in the session.
	Earlier *ledger.Remembered
	// Took, if set, is told what this arrival's commit took.
	Took func(ledger.Receipt)
}

// Edited returns the Repeat of a call whose arguments have changed, and that is thus another.
func (r Repeat) Edited() Repeat { return Repeat{Took: r.Took} }
