package judge

import (
	"cmp"
	"context"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A credential is a broker's receipt with the request that it answers.
type credential struct {
	request broker.Request
	receipt *broker.Receipt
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

	reference := cmp.Or(tidy.Trim(a.Options.CredentialRef), needs.BrokerReference)
	scopes := slices.Concat(needs.BrokerScopes, a.Options.CredentialScopes)
	request := broker.NewRequest(j.Bound, reference, scopes)
	receipt, err := broker.Obtain(ctx, jd.Broker, request, j.now)
	if err != nil {
		j.Fault = cmp.Or(j.Fault, err)
		j.Refuse(gate.CheckBroker, gate.ReasonBrokerCredentialMissing, "the broker issued no credential")
		return j
	}

	j.credential = &credential{request: request, receipt: receipt}
	findings := receipt.Check(request, j.Bound, &needs, jd.Now())
	for _, finding := range findings {
		j.Outcome.Add(gate.Block, finding)
	}
	if findings == nil {
		j.note(gate.CheckBroker, gate.ReasonBrokerCredentialPresent)
	}
	return j
}
