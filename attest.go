package toolgate

import (
	"encoding/json"
	"sync"
	"time"

	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// An attestation is what a decision's trace holds beyond the decision's own
// fields. Few hosts read the trace, so a decision keeps this in its place.
type attestation struct {
	observed, started          time.Time
	correlationID, approvalRef string
	// amendments come from the stages that few calls reach.
	amendments []func(*trace.Record)
	signature  *sign.Signature
}

var builders = sync.Pool{New: func() any { return new(trace.Builder) }}

// conclude signs and records the decision of this round.
func (r *run) conclude() error {
	d := r.d
	r.verdict = d.Outcome.Verdict
	d.Verdict, d.Result, d.PolicyDigest = r.verdict, d.Outcome.Result(d.Intent.CreatedAt()), r.policy.Digest()
	d.attested = attestation{observed: r.g.observe(), started: r.started, correlationID: r.opts.correlationID, approvalRef: r.opts.approvalRef}

	b := builders.Get().(*trace.Builder)
	defer builders.Put(b)
	t := d.build(b)
	d.TraceID, d.EventID = t.TraceID, t.EventID
	if d.Enforced != nil && r.g.opts.Shadow {
		verdict := d.Enforced.Verdict
		d.amend(func(t *trace.Record) { t.ShadowMode, t.ShadowVerdict = true, verdict })
	}
	r.script.report(d, r.now)
	r.grants.report(d)
	r.issued.report(d)
	d.attested.apply(t)

	signed, err := b.Sign(r.g.opts.Signer)
	if err != nil {
		return err
	}
	d.attested.signature = t.Signature
	return r.record(signed)
}

func (d *Decision) build(b *trace.Builder) *trace.Record {
	return b.Build(d.Intent, d.PolicyDigest, d.Outcome, d.attested.observed)
}

func (d *Decision) amend(change func(*trace.Record)) {
	d.attested.amendments = append(d.attested.amendments, change)
}

func (a *attestation) apply(t *trace.Record) {
	t.CorrelationID, t.ApprovalTokenRef = a.correlationID, a.approvalRef
	t.LatencyMS = float64(max(a.observed.Sub(a.started), 0).Microseconds()) / 1000
	for _, change := range a.amendments {
		change(t)
	}
}

// Trace returns the signed record of the decision. It is put together again from
// d's fields, so it verifies only as long as nobody has changed them. It is nil
// for a Decision that no Guard made.
func (d *Decision) Trace() *trace.Record {
	if d.attested.signature == nil {
		return nil
	}
	t := d.build(new(trace.Builder))
	d.attested.apply(t)
	t.Signature = new(*d.attested.signature)
	return t
}

// TraceJSON returns [Decision.Trace] as a document, for [trace.Verify].
func (d *Decision) TraceJSON() json.RawMessage {
	t := d.Trace()
	if t == nil {
		return nil
	}
	document, _ := t.Marshal() // it was encoded once already, to be signed
	return document
}
