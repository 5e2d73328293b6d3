package session

import "github.com/toolgate/toolgate/gate"

// A CallStatus is what a log knows of a call's fate.
type CallStatus string

// The statuses of a call.
const (
	// StatusRefused means that the tool did not run.
	StatusRefused CallStatus = "refused"
	// StatusOK means that it ran and returned no error.
	StatusOK CallStatus = "ok"
	// StatusError means that it ran and failed.
	StatusError CallStatus = "error"
	// StatusSkipped means that it was allowed and never started.
	StatusSkipped CallStatus = "skipped"
	// StatusUnknown means that the call was allowed, or left to the host's user,
	// and that no ending was reported. It may have had its effect.
	StatusUnknown CallStatus = "unknown"
)

// Status says what became of a call that has been read from a log.
func (c *Call) Status() CallStatus {
	if c.Result != nil {
		return CallStatus(c.Result.Status)
	}
	allowed := c.Trace != nil && c.Trace.Verdict == gate.Allow
	if allowed || c.Runs || c.LeftToHost || c.maybeLeftToUser {
		return StatusUnknown
	}
	return StatusRefused
}
