// Package reply reads what a tool answers, for every backend alike.
package reply

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/version"
)

// Decode reads one JSON object, as laxly as the tools that exist are used to.
func Decode(body []byte, v any) bool {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	return bytes.HasPrefix(body, []byte("{")) && json.Unmarshal(body, v) == nil
}

// An Envelope is the part of a v1 response that a tool has a say in.
type Envelope struct {
	Version string         `json:"tool_contract_version"`
	Status  toolrun.Status `json:"status"`
	Output  toolrun.Output `json:"output"`
	Error   *toolrun.Error `json:"error"`
}

// Parse returns nil for a body that is not shaped as a v1 response. One that names
// another version is an Envelope whatever its shape, so that it is refused.
func Parse(body []byte) *Envelope {
	var e Envelope
	if !Decode(body, &e) && version.Supported(e.Version) {
		return nil
	}
	e.Status = tidy.Lower(e.Status)
	return &e
}

// Known reports whether the envelope has one of the contract's statuses, or else
// belongs to another version of it.
func (e *Envelope) Known() bool {
	return e.Status == toolrun.StatusOK || e.Status == toolrun.StatusError || e.Status == toolrun.StatusDenied || !version.Supported(e.Version)
}

// Outcome returns the result or the failure. No status is a success.
func (e *Envelope) Outcome() (string, error) {
	switch {
	case !version.Supported(e.Version):
		return "", Broken("the tool answered in another version of the contract").
			With("field", "tool_contract_version").With("expected", version.Current)
	case e.Status == toolrun.StatusOK || e.Status == "":
		return e.Output.Result, nil
	case e.Error == nil:
		e.Error = &toolrun.Error{Message: "the tool gave the status " + strconv.Quote(string(e.Status)) + " and no error"}
	}
	e.Error.Denied = e.Status == toolrun.StatusDenied
	return "", e.Error
}

// OfHTTPTool reads the body of a tool that need not know the contract. Many such
// tools have a status of their own, beside the rest of their answer.
func OfHTTPTool(call *toolrun.Call, body []byte) (string, error) {
	var loose struct {
		Status toolrun.Status  `json:"status"`
		Output json.RawMessage `json:"output"`
	}
	if !Decode(body, &loose) {
		loose.Status = ""
	}
	status := tidy.Lower(loose.Status)
	e := Parse(body)
	switch {
	case status == toolrun.StatusError || status == toolrun.StatusDenied:
		if e == nil || e.Error == nil && e.Version == "" {
			e = &Envelope{Status: status, Error: &toolrun.Error{Message: "the tool answered " + call.Quote(body)}}
		}
	case e == nil || !e.Known():
		return string(body), nil
	case e.Version == "" && !isResult(loose.Output):
		return string(body), nil
	}
	return e.Outcome()
}

// isResult reports whether an output is the contract's: it has a result, or nothing.
func isResult(output json.RawMessage) bool {
	var members map[string]json.RawMessage
	if !Decode(output, &members) {
		return false
	}
	return len(members) == 0 || members["result"] != nil
}

// Broken is the failure of a tool that ran, and did not keep to the contract.
func Broken(message string) *toolrun.Error {
	e := toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, "%s", message)
	e.NotRun = false
	return e
}

// TooLarge is the failure of a tool that answered too much.
func TooLarge() *toolrun.Error {
	return toolrun.Errorf(toolrun.CodeExecutionFailed, "the tool's output is over %d bytes", toolrun.MaxOutputBytes).With("limit", "output")
}

// HTTPFailure classifies a status of 300 or more.
func HTTPFailure(call *toolrun.Call, status int, body []byte) *toolrun.Error {
	code, text := toolrun.CodeExecutionFailed, call.Quote(body)
	switch {
	case status == http.StatusUnauthorized:
		code = toolrun.CodeAuthInvalid
	case status == http.StatusForbidden:
		code = toolrun.CodeAuthForbidden
	case status < http.StatusBadRequest:
		text = "redirects are not followed"
	}
	if text == "" {
		text = http.StatusText(status)
	}
	e := toolrun.Errorf(code, "the tool answered %d: %s", status, text).With("http_status", strconv.Itoa(status))
	e.Retryable = status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
	return e
}
