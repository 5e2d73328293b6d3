package toolrun

import "github.com/toolgate/toolgate"

// MaxOutputBytes bounds what a tool may answer. More is a failure, never cut short.
const MaxOutputBytes = 4 << 20

// A Status says how a call ended.
type Status string

// The ways for a call to end.
const (
	StatusOK     Status = "ok"
	StatusError  Status = "error"
	StatusDenied Status = "denied"
)

// A Response is the outcome of a [Request].
type Response struct {
	// Version is always v1.
	Version string `json:"tool_contract_version"`
	// RequestID is the request's, whatever the tool sent back.
	RequestID string `json:"request_id"`
	// Status is ok, error if the call failed, or denied if it was refused.
	Status Status `json:"status"`
	// Output is the tool's answer.
	Output Output `json:"output"`
	// Usage is what the call took.
	Usage Usage `json:"usage"`
	// Trace is the request's.
	Trace Trace `json:"trace"`
	// Error is set unless the status is ok.
	Error *Error `json:"error,omitzero"`

	// Replayed says that the outcome is that of an earlier delivery of the same key.
	Replayed bool `json:"-"`
	// Decision is the Guard's, with its signed trace. It is nil for a request that
	// was refused before it could be judged.
	Decision *toolgate.Decision `json:"-"`
}

// Err returns the response's Error as a Go error, which is nil for a success.
func (r Response) Err() error {
	if r.Error == nil {
		return nil
	}
	e := *r.Error
	e.Denied = r.Status == StatusDenied // a response that was read from JSON has only the status
	return &e
}

// An Output is a tool's answer.
type Output struct {
	// Result is trimmed text. A structured result is JSON inside it.
	Result string `json:"result,omitempty"`
}

// A Usage is what a call took.
type Usage struct {
	// DurationMS is the whole call in milliseconds, waits included.
	DurationMS int64 `json:"duration_ms"`
	// Attempt is the request's attempt plus the retries that were made for it.
	Attempt int `json:"attempt"`
}
