package judge

import (
	"time"

	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/trace"
)

// Audits list every token and receipt of a call. Each is nil if none was needed.
type Audits struct {
	Approval   *grant.ApprovalAudit
	Delegation *grant.DelegationAudit
	Credential *broker.Record
}

// Trace builds the judgement's unsigned trace, and the audit records that refer to it.
func (j *Judgement) Trace(builder *trace.Builder, a *Arrival, observed time.Time) (*trace.Record, Audits) {
	t := builder.Build(j.Bound, j.Policy.Digest(), j.Outcome, observed)
	audits := j.audits(t.TraceID)

	t.CorrelationID = a.Options.CorrelationID
	t.LatencyMS = float64(max(observed.Sub(a.Started), 0).Microseconds()) / 1000
	t.ApprovalTokenRef = a.Options.ApprovalRef
	if j.approval.granted {
		t.ApprovalTokenRef = j.approval.reference()
	}
	if j.delegation.granted {
		t.DelegationRef.DelegationTokenRef = audits.Delegation.DelegationRef
	}
	if j.Shadow && j.IfEnforced != nil {
		t.ShadowMode = true
		t.ShadowVerdict = j.IfEnforced.Verdict
	}
	if j.Unreadable != nil {
		t.ArgsDigest = j.argsDigest
	}
	t.RegistryReason = j.script.reason
	if j.script.approved() {
		t.PreApproved = true
		t.PatternID = j.script.patternID
		t.CreatedAt = j.now.UTC()
	}
	if c := audits.Credential; c != nil {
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
	return t, audits
}

func (j *Judgement) audits(traceID string) Audits {
	var audits Audits
	needs := &j.Outcome.Needs
	at := j.Bound.CreatedAt()
	subject := grant.Subject{TraceID: traceID, ToolName: j.Bound.ToolName(), IntentDigest: j.Bound.Digest(), PolicyDigest: j.Policy.Digest()}
	if needs.Approvals > 0 {
		audits.Approval = grant.NewApprovalAudit(subject, at, needs.Approvals, j.approval.entries)
	}
	if needs.Delegation {
		audits.Delegation = grant.NewDelegationAudit(subject, at, j.delegation.hops, j.delegation.granted)
	}
	if j.credential != nil {
		audits.Credential = j.credential.record(traceID, at)
	}
	return audits
}
