// Package results applies a policy's result sections to what a tool returned.
package results

import (
	"encoding/json"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/redact"
)

// Rules are all the result sections that apply to one call.
type Rules struct {
	// Redactor is nil if nothing is redacted.
	Redactor *redact.Redactor `json:"redact,omitzero"`
	// Require are the conditions, and Input all that they see but the arguments and
	// the result, as it was when the call was judged.
	Require []Requirement    `json:"require,omitempty"`
	Input   *condition.Input `json:"input,omitzero"`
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

// Review applies the rules to the ending of a call with these arguments. It changes nothing that it is given.
func (r *Rules) Review(form Form, args, result json.RawMessage, toolErr error) Review {
	var review Review
	if toolErr != nil {
		review.Redactions, review.Err = r.redactError(toolErr)
	}
	review.Withheld = r.objections(form, args, result, toolErr != nil)
	if review.Withheld != nil {
		return review
	}
	if r.Redactor == nil {
		review.Result = result
		return review
	}
	redacted, count, err := form.redact(r.Redactor, result)
	if err != nil {
		review.Withheld = []string{err.Error()}
		return review
	}
	review.Result = redacted
	review.Redactions += count
	return review
}

// objections says why the result may not be seen at all, or returns nil.
func (r *Rules) objections(form Form, args, result []byte, failed bool) []string {
	if r.Specific && form.IsPromise(result) {
		return []string{"the server made the call a task, whose result could not be checked"}
	}
	if r.Require == nil || !form.needsCheck(result, failed) {
		return nil
	}
	if !json.Valid(result) {
		return []string{"the result is not JSON, so it could not be checked"}
	}
	return r.unmet(args, form.Value(result))
}

// Text applies the patterns and the secrets to a part of a tool's error.
func (r *Rules) Text(text string) string {
	if r.Redactor == nil {
		return text
	}
	redacted, _ := r.Redactor.Text([]byte(text))
	return string(redacted)
}

func (r *Rules) redactError(toolErr error) (redactions int, _ error) {
	if r.Redactor == nil {
		return 0, toolErr
	}
	text, count := r.Redactor.Text([]byte(toolErr.Error()))
	if count == 0 {
		return 0, toolErr
	}
	return count, &redactedError{text: string(text), cause: toolErr}
}

// A redactedError is a tool's error in the words that the model may see. The host
// can still ask what kind it is.
type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.cause }
