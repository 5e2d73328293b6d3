package session

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/trace"
)

// A Call is one decision in a [Log].
type Call struct {
	// TraceJSON is the signed trace, as trace.Record's Sign returned it.
	TraceJSON json.RawMessage `json:"trace"`
	// ReasonCodes are the reasons for its verdict.
	ReasonCodes []gate.Reason `json:"reason_codes,omitempty"`
	// MatchedRules names the rules that decided.
	MatchedRules []string `json:"matched_rules,omitempty"`
	// Runs says that the recorder went on to run the tool, so a result is due.
	Runs bool `json:"runs,omitzero"`
	// Raw is set only under raw capture.
	Raw *Raw `json:"raw,omitzero"`

	// Number is the call's place in the log, from 1. Reading sets it.
	Number int64 `json:"-"`
	// Trace is TraceJSON, parsed. Reading sets it.
	Trace *trace.Record `json:"-"`
	// Result is how the tool ended. Reading sets it. If it is nil and Runs is set,
	// the tool was still running or the process died: it may have had its effect.
	Result *Result `json:"-"`
}

// Raw is what it takes to judge a call again under another policy. It may hold
// secrets. Approval and delegation tokens are never kept.
type Raw struct {
	// Args is the text of the arguments, byte for byte.
	Args string `json:"args"`
	// Bare says that the intent was built for a bare call, and was not handed in.
	Bare bool `json:"bare,omitzero"`
	// Intent is the intent before it was normalised, without its arguments. A bare
	// call's also lacks the targets and the risk class that came from the policy.
	Intent intent.Request `json:"intent"`
	// At is the time that the policy was evaluated at.
	At time.Time `json:"at"`
	// Server is the MCP server that the host vouched for.
	Server *intent.Server `json:"server,omitzero"`
	// ServerAdvisory says that the call's format could not name a server.
	ServerAdvisory bool `json:"server_advisory,omitzero"`
	// Capabilities are those that the tool's definition declared.
	Capabilities []string `json:"capabilities,omitempty"`
	// Hints are the annotations of the tool's definition.
	Hints *gate.Hints `json:"hints,omitzero"`
	// Refusals are the reasons for which the host itself refused the call.
	Refusals []gate.Reason `json:"refusals,omitempty"`
	// ApprovableRefusals are those for which it wanted a person's approval.
	ApprovableRefusals []gate.Reason `json:"approvable_refusals,omitempty"`
	// Envelope is the context evidence that the host bound to the call.
	Envelope *contextspec.Envelope `json:"envelope,omitzero"`
}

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
}

// NewResult digests a tool's output, which need not be JSON.
func NewResult(call int64, status Ending, output []byte, endedAt time.Time) Result {
	r := Result{Call: call, Status: status, EndedAt: endedAt.UTC()}
	w := rfc8785.NewWriter()
	defer w.Release()
	if form, _, err := rfc8785.Append(w.Buf, output, rfc8785.Options{ExactIntegers: true}); err == nil {
		output = form
	} else {
		r.NotJSON = true
	}
	r.Digest = canon.Sum(output)
	return r
}

// encode refuses what no reader would accept, since one such line would spoil the log.
func (c *Call) encode(w *rfc8785.Writer) error {
	if len(c.TraceJSON) > canon.DefaultMaxBytes {
		return fmt.Errorf("the trace: %w", rfc8785.TooLarge(canon.DefaultMaxBytes))
	}
	if t := c.TraceJSON; !bytes.HasPrefix(t, []byte("{")) || !bytes.HasSuffix(t, []byte("}")) || bytes.IndexByte(t, '\n') >= 0 {
		return errors.New("the trace must be a signed document on one line")
	}
	w.Object("call")
	rfc8785.OptStrings(w, "reason_codes", c.ReasonCodes)
	rfc8785.OptStrings(w, "matched_rules", c.MatchedRules)
	w.OptBool("runs", c.Runs)
	w.Raw("trace", c.TraceJSON)
	if c.Raw != nil {
		raw, err := jsonv2.Marshal(c.Raw, jsonv2.Deterministic(true))
		if err != nil {
			return fmt.Errorf("raw capture: %w", err)
		}
		w.Raw("raw", raw)
	}
	w.EndObject()
	if len(w.Buf) > maxLogLine-maxLinePrefix {
		return fmt.Errorf("the call's record: %w", rfc8785.TooLarge(maxLogLine))
	}
	return w.Err
}

func (r *Result) check() error {
	if r.Call < 1 || !r.Digest.Valid() {
		return errors.New("a result needs its call's number and a digest")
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
	w.EndObject()
	return w.Err
}
