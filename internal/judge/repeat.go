package judge

import "github.com/toolgate/toolgate/internal/ledger"

// A Repeat ties together the arrivals of a call that can come more than once.
type Repeat struct {
	// Spent says that an earlier arrival was charged to the call's budgets.
	Spent bool
	// Earlier is what one left in the session.
	Earlier *ledger.Remembered
	// Left, if set, is told what the call has in its session after the commit.
	Left func(*ledger.Remembered)
}

// Edited returns the Repeat of a call whose arguments have changed, and that is thus another.
func (r Repeat) Edited() Repeat { return Repeat{Left: r.Left} }
