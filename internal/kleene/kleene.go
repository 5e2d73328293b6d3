// Package kleene is three-valued logic, for questions that input may leave open.
package kleene

// A Truth is False, Unknown or True, in that order.
type Truth int8

// The truth values.
const (
	False Truth = iota
	Unknown
	True
)

// Of returns the truth value of a plain condition.
func Of(b bool) Truth {
	if b {
		return True
	}
	return False
}

// And is False if either is, and otherwise Unknown if either is.
func (t Truth) And(other Truth) Truth { return min(t, other) }

// Or is True if either is, and otherwise Unknown if either is.
func (t Truth) Or(other Truth) Truth { return max(t, other) }

// Not leaves Unknown as it is.
func (t Truth) Not() Truth { return True - t }
