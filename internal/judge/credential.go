package judge

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A credential is a broker's receipt with the request that it answers.
type credential struct {
	request broker.Request
	receipt *broker.Receipt
	further []credential // those of a script's later steps
}

func (c *credential) record(traceID string, at time.Time) *broker.Record {
	record := c.receipt.Record(c.request, traceID, at)
	for _, further := range c.further {
		record.FurtherCredentials = append(record.FurtherCredentials, broker.Further{
			Reference:     further.request.Reference,
			RequestDigest: further.request.Digest(),
			Receipt:       *further.receipt,
		})
	}
	return record
}

// ObtainCredential asks the broker, for a call that nothing else stands in the way of.
func (jd *Judge) ObtainCredential(ctx context.Context, a *Arrival, j Judgement) Judgement {
	needs := j.Outcome.Needs
	if !needs.Broker || j.Outcome.Verdict != gate.Allow {
		return j
	}
	if jd.Broker == nil {
		j.Outcome.Add(gate.Block, gate.Finding{
			Check:     gate.CheckBroker,
			Reason:    gate.ReasonBrokerCredentialRequired,
			Violation: "broker_credential_missing",
			Detail:    "the rule requires a brokered credential, and no broker is set up",
		})
		return j
	}

	wanted := needs.Credentials()
	if reference := tidy.Trim(a.Options.CredentialRef); reference != "" {
		needs.BrokerReference = reference
		wanted = []gate.Needs{needs}
	}
	var findings []gate.Finding
	claimIsIssued := false
	for _, one := range wanted {
		request := broker.NewRequest(j.Bound, one.BrokerReference, slices.Concat(one.BrokerScopes, a.Options.CredentialScopes))
		receipt, err := broker.Obtain(ctx, jd.Broker, request, j.now)
		if err != nil {
			j.Fault = cmp.Or(j.Fault, err)
			j.Refuse(gate.CheckBroker, gate.ReasonBrokerCredentialMissing, "the broker issued no credential")
			break
		}
		issued := credential{request: request, receipt: receipt}
		if j.credential == nil {
			j.credential = &issued
		} else {
			j.credential.further = append(j.credential.further, issued)
		}
		findings = append(findings, receipt.Check(request, j.Bound, &one, jd.Now())...)
		claimIsIssued = claimIsIssued || receipt.CredentialRef == j.Bound.Context().CredentialRef
	}

	for _, finding := range findings {
		// An intent can name only one credential, so any of those issued may be it.
		if finding.Reason != gate.ReasonBrokerCredentialRefMismatch || !claimIsIssued {
			j.Outcome.Add(gate.Block, finding)
		}
	}
	if j.Outcome.Verdict == gate.Allow {
		j.note(gate.CheckBroker, gate.ReasonBrokerCredentialPresent)
	}
	return j
}
