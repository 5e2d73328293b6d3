package judge

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// A SignedTrace keeps a trace as it was signed, where no host can change it.
//
// Keeping the document costs a call 4%, and few hosts read it. So the trace of a
// plain allow is kept as the few immutable values that it is built from.
type SignedTrace struct {
	document []byte

	intent                     *intent.Normalized
	policy                     canon.Digest
	observed                   time.Time
	latencyMS                  float64
	correlationID, approvalRef string
	signature                  *sign.Signature
}

// Keep returns the judgement's trace t, which was signed as document.
func (j *Judgement) Keep(t *trace.Record, document []byte) SignedTrace {
	if !j.isPlainAllow() {
		return SignedTrace{document: bytes.Clone(document)}
	}
	return SignedTrace{
		intent:        j.Bound,
		policy:        t.PolicyDigest,
		observed:      t.ObservedAt,
		latencyMS:     t.LatencyMS,
		correlationID: t.CorrelationID,
		approvalRef:   t.ApprovalTokenRef,
		signature:     t.Signature,
	}
}

// isPlainAllow reports whether the trace takes nothing from the judgement but the verdict.
func (j *Judgement) isPlainAllow() bool {
	out := &j.Outcome
	switch {
	case out.Verdict != gate.Allow, j.IfEnforced != nil, len(out.Violations()) > 0, out.ContextSource != "":
		return false
	case out.Script != nil, out.FreezeWindow != nil, out.Sandbox != nil, out.KillSwitch != nil, out.Trust != nil:
		return false
	}
	return j.Bound.Delegation() == nil && j.credential == nil && j.script == scriptApproval{}
}

// Document returns a copy of the signed document, or nil for the zero SignedTrace.
func (s SignedTrace) Document() json.RawMessage {
	if s.intent == nil {
		return bytes.Clone(s.document)
	}
	t := trace.New(s.intent, s.policy, gate.Outcome{Verdict: gate.Allow}, s.observed)
	t.LatencyMS = s.latencyMS
	t.CorrelationID = s.correlationID
	t.ApprovalTokenRef = s.approvalRef
	t.Signature = s.signature
	document, _ := t.Marshal() // it was encoded once already, to be signed
	return document
}
