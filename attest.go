package toolgate

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/trace"
)

// builders spares each call the memory of a trace.Record, which few hosts read.
var builders = sync.Pool{New: func() any { return new(trace.Builder) }}

// sign gives a decision its signed trace, and the audit records that refer to it.
func (g *Guard) sign(ctx context.Context, a *arrival, j judgement, d *Decision) error {
	builder := builders.Get().(*trace.Builder)
	defer builders.Put(builder)

	observed := g.observe()
	t := builder.Build(j.bound, d.PolicyDigest, j.outcome, observed)
	d.TraceID = t.TraceID
	d.EventID = t.EventID
	j.audit(d)

	t.CorrelationID = a.opts.correlationID
	t.LatencyMS = float64(max(observed.Sub(a.started), 0).Microseconds()) / 1000
	t.ApprovalTokenRef = a.opts.approvalRef
	if j.approval.granted {
		t.ApprovalTokenRef = j.approval.reference()
	}
	if j.delegation.granted {
		t.DelegationRef.DelegationTokenRef = d.DelegationAudit.DelegationRef
	}
	if j.shadow && d.Enforced != nil {
		t.ShadowMode = true
		t.ShadowVerdict = d.Enforced.Verdict
	}
	if j.unreadable != nil {
		t.ArgsDigest = j.argsDigest
	}
	t.RegistryReason = j.script.reason
	if j.script.approved() {
		t.PreApproved = true
		t.PatternID = j.script.patternID
		t.CreatedAt = j.now.UTC()
	}
	if c := d.Credential; c != nil {
		t.Brokered = trace.Brokered{
			BrokerCredentialRef:        c.CredentialRef,
			BrokerCredentialSource:     c.CredentialSource,
			BrokerCredentialAccessType: c.CredentialAccessType,
			BrokerCredentialIssuer:     c.CredentialIssuer,
			BrokerRequestDigest:        c.RequestDigest,
			BrokerTargetBinding:        c.TargetBinding,
			BrokerRunBinding:           c.RunBinding,
			BrokerJobBinding:           c.JobBinding,
		}
	}

	signed, err := builder.Sign(g.signerFor(ctx))
	if err != nil {
		return err
	}
	d.signed = bytes.Clone(signed)
	return nil
}

// audit lists, in a decision that has its trace's id, every token and receipt.
func (j *judgement) audit(d *Decision) {
	needs := &j.outcome.Needs
	subject := grant.Subject{TraceID: d.TraceID, ToolName: j.bound.ToolName(), IntentDigest: j.bound.Digest(), PolicyDigest: d.PolicyDigest}
	if needs.Approvals > 0 {
		d.ApprovalAudit = grant.NewApprovalAudit(subject, d.Result.CreatedAt, needs.Approvals, j.approval.entries)
	}
	if needs.Delegation {
		d.DelegationAudit = grant.NewDelegationAudit(subject, d.Result.CreatedAt, j.delegation.hops, j.delegation.granted)
	}
	if j.credential != nil {
		d.Credential = j.credential.receipt.Record(j.credential.request, d.TraceID, d.Result.CreatedAt)
	}
}

// observe reads the clock for a trace. A coarse clock would give two equal calls
// one event id, so it never returns the same instant twice in a row.
func (g *Guard) observe() time.Time {
	now := g.opts.Now()
	at := now.UnixNano()
	for {
		last := g.lastObserved.Load()
		behind := last - at
		var nudge int64
		if behind >= 0 && behind < int64(time.Second) {
			nudge = behind + 1
		}
		if g.lastObserved.CompareAndSwap(last, at+nudge) {
			return now.Add(time.Duration(nudge))
		}
	}
}
