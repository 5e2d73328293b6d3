package toolrun

import (
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/results"
)

// givesText makes a policy's /result the tool's output, and not the object around it.
var givesText = judge.Option[toolgate.CallOption](func(o *judge.Options) { o.Form = results.Text })

// takeChecked replaces the outcome with what the policy's rules on results left of it.
func (x *execution) takeChecked(checked json.RawMessage, err error) {
	x.result = ""
	if x.err != nil {
		x.err = x.err.redactedBy(results.Of(&x.decision.Outcome.Needs))
		return
	}
	if withheld, ok := errors.AsType[*toolgate.Withheld](err); ok {
		x.err = Errorf(CodeExecutionFailed, "%v", withheld).With("withheld", "true")
		return
	}
	var output struct {
		Result string `json:"result"`
	}
	if err == nil {
		err = json.Unmarshal(checked, &output)
	}
	if err != nil {
		x.err = Errorf(CodeExecutionFailed, "the call broke off: %v", err)
		return
	}
	x.result = output.Result
}

// redactedBy returns a copy of e with the rules applied to all that a tool can word.
func (e *Error) redactedBy(rules *results.Rules) *Error {
	redacted := *e
	redacted.Message = rules.Text(e.Message)
	if !e.Code.canonical() {
		redacted.Code = Code(rules.Text(string(e.Code)))
	}
	if e.Reason != e.Code.reason() {
		redacted.Reason = rules.Text(e.Reason)
	}
	redacted.Details = nil
	result := &redacted
	for key, value := range e.Details {
		result = result.With(rules.Text(key), rules.Text(value))
	}
	return result
}
