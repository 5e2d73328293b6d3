package toolgate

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

// obtainCredential asks the broker, for a call that nothing else stands in the way of.
func (g *Guard) obtainCredential(ctx context.Context, a *arrival, j judgement) judgement {
	needs := j.outcome.Needs
	if !needs.Broker || j.outcome.Verdict != gate.Allow {
		return j
	}
	if g.opts.Broker == nil {
		j.outcome.Add(gate.Block, gate.Finding{
			Check:     gate.CheckBroker,
			Reason:    gate.ReasonBrokerCredentialRequired,
			Violation: "broker_credential_missing",
			Detail:    "the rule requires a brokered credential, and no broker is set up",
		})
		return j
	}

	reference := cmp.Or(tidy.Trim(a.opts.credentialRef), needs.BrokerReference)
	scopes := slices.Concat(needs.BrokerScopes, a.opts.credentialScopes)
	request := broker.NewRequest(j.bound, reference, scopes)
	receipt, err := broker.Obtain(ctx, g.opts.Broker, request, j.now)
	if err != nil {
		j.fault = cmp.Or(j.fault, err)
		j.refuse(gate.CheckBroker, gate.ReasonBrokerCredentialMissing, "the broker issued no credential")
		return j
	}

	j.credential = &credential{request: request, receipt: receipt}
	findings := receipt.Check(request, j.bound, &needs, g.opts.Now())
	for _, finding := range findings {
		j.outcome.Add(gate.Block, finding)
	}
	if findings == nil {
		j.note(gate.CheckBroker, gate.ReasonBrokerCredentialPresent)
	}
	return j
}
