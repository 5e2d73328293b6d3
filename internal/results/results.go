// Package results applies a policy's result sections to what a tool returned.
package results

import (
	"encoding/json"

	"github.com/toolgate/toolgate/internal/redact"
)

// Rules are all the result sections that apply to one call.
type Rules struct {
	// Redactor is nil if nothing is redacted.
	Redactor *redact.Redactor `json:"redact,omitzero"`
	// Specific says that a rule or a tool gave some, and not only the policy's top.
	Specific bool `json:"specific,omitzero"`
}

// A Review is what the rules made of a tool's ending.
type Review struct {
	// Result and Err are what the model may see.
	Result json.RawMessage
	Err    error
	// Redactions counts what was taken out of both.
	Redactions int
	// Withheld says why there is no Result. It is nil if the result may be seen.
	Withheld []string
}

// Review applies the rules. It changes neither of its arguments.
func (r *Rules) Review(form Form, result json.RawMessage, toolErr error) Review {
	review := Review{Result: result, Err: toolErr}
	if r.Specific && form.isPromise(result) {
		return Review{Withheld: []string{"the server made the call a task, whose result could not be checked"}}
	}
	if r.Redactor == nil {
		return review
	}
	if toolErr != nil {
		text, count := r.Redactor.Text([]byte(toolErr.Error()))
		if count > 0 {
			review.Err = &redactedError{text: string(text), cause: toolErr}
			review.Redactions = count
		}
	}
	redacted, count, err := form.redact(r.Redactor, result)
	if err != nil {
		review.Withheld = []string{err.Error()}
	}
	review.Result = redacted
	review.Redactions += count
	return review
}

// Text applies the patterns and the secrets to a part of a tool's error.
func (r *Rules) Text(text string) string {
	if r.Redactor == nil {
		return text
	}
	redacted, _ := r.Redactor.Text([]byte(text))
	return string(redacted)
}

// A redactedError is a tool's error in the words that the model may see. The host
// can still ask what kind it is.
type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.cause }
