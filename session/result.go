package session

import (
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
)

// maxIDBytes bounds the ids in a result, so that its line is always short.
const maxIDBytes = 256

// An Ending is how an allowed tool ended.
type Ending string

// The endings.
const (
	// Succeeded means that the tool returned no error.
	Succeeded Ending = "ok"
	// Failed means that it returned an error, or panicked.
	Failed Ending = "error"
	// Skipped means that it never started.
	Skipped Ending = "skipped"
)

// Values lists every ending.
func (Ending) Values() []Ending { return []Ending{Succeeded, Failed, Skipped} }

// A Result is the end of a call whose tool was to run.
type Result struct {
	// Call is the number of the call.
	Call int64 `json:"call"`
	// Status is how it ended.
	Status Ending `json:"status"`
	// EndedAt is when.
	EndedAt time.Time `json:"ended_at"`
	// Digest is the SHA-256 of the output's RFC 8785 form, with integers kept digit for digit.
	Digest canon.Digest `json:"digest"`
	// NotJSON says that the output was empty or not strict JSON, and that Digest is of its bytes.
	NotJSON bool `json:"not_json,omitzero"`
	// RedactedDigest is Digest for what the model got, if the policy's rules on
	// results applied and did not withhold it.
	RedactedDigest canon.Digest `json:"redacted_digest,omitempty"`
	// Redactions counts what they took out of the output and of the tool's error.
	Redactions int `json:"redactions,omitzero"`
	// Withheld says that they kept the output from the model.
	Withheld bool `json:"withheld,omitzero"`
	// Shadow says that those three tell only what would have been.
	Shadow bool `json:"shadow,omitzero"`
	// LogID names the log that holds the call. Empty means the log that holds the result.
	LogID string `json:"log_id,omitempty"`
	// EventID is that of the call's trace. If it is set, the result ends no other call.
	EventID string `json:"event_id,omitempty"`
}

// NewResult digests a tool's output, which need not be JSON.
func NewResult(call int64, status Ending, output []byte, endedAt time.Time) Result {
	r := Result{Call: call, Status: status, EndedAt: endedAt.UTC()}
	w := rfc8785.NewWriter()
	defer w.Release()
	form, _, err := rfc8785.Append(w.Buf, output, rfc8785.Options{ExactIntegers: true})
	if err == nil {
		output = form
	} else {
		r.NotJSON = true
	}
	r.Digest = canon.Sum(output)
	return r
}

// foreign reports whether the result ends a call in a log other than that one.
func (r *Result) foreign(logID string) bool {
	return r.LogID != "" && r.LogID != logID
}

func (r *Result) check() error {
	if r.Call < 1 || !r.Digest.Valid() {
		return errors.New("a result needs its call's number and a digest")
	}
	if r.Redactions < 0 || r.RedactedDigest != "" && !r.RedactedDigest.Valid() {
		return errors.New("a redacted result needs a digest, and a count that is not negative")
	}
	if len(r.LogID) > maxIDBytes || len(r.EventID) > maxIDBytes {
		return fmt.Errorf("a result's log id and event id may have up to %d bytes", maxIDBytes)
	}
	return wire.OneOf(r.Status, Succeeded, Failed, Skipped)
}

func (r *Result) encode(w *rfc8785.Writer) error {
	if err := r.check(); err != nil {
		return err
	}
	w.Object("result")
	w.Int("call", r.Call)
	w.String("status", string(r.Status))
	w.Time("ended_at", r.EndedAt)
	w.String("digest", string(r.Digest))
	w.OptBool("not_json", r.NotJSON)
	w.OptString("redacted_digest", string(r.RedactedDigest))
	if r.Redactions > 0 {
		w.Int("redactions", int64(r.Redactions))
	}
	w.OptBool("withheld", r.Withheld)
	w.OptBool("shadow", r.Shadow)
	w.OptString("log_id", r.LogID)
	w.OptString("event_id", r.EventID)
	w.EndObject()
	return w.Err
}
