package toolgate

import "strings"

// Withheld is the error of [Guard.Do] and [Permit.End] when the tool ran, and the
// policy's rules on results keep what it returned from the model. The call's
// verdict stays allow, and [Refused] does not take it for a refusal.
type Withheld struct {
	// Messages say which rules the result did not meet. They never quote it.
	Messages []string

	toolErr error // if the tool also failed
}

// Error says that the tool did run, so that a model does not call it again.
func (e *Withheld) Error() string {
	text := "toolgate: the tool did run, but the policy withholds its result"
	if len(e.Messages) > 0 {
		text += ": " + strings.Join(e.Messages, "; ")
	}
	if e.toolErr != nil {
		text += "; the tool also failed: " + e.toolErr.Error()
	}
	return text
}

// Unwrap returns the tool's own error, if it gave one beside its result.
func (e *Withheld) Unwrap() error { return e.toolErr }

func (e *Withheld) aboutCall() {}
