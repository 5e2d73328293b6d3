package toolgate

import (
	"cmp"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/trace"
)

// issued is a broker's receipt with the request that it answers.
type issued struct {
	request broker.Request
	receipt *broker.Receipt
}

// obtainCredential asks the broker, for a call that nothing else stands in the way of.
func (r *run) obtainCredential() {
	d, out := r.d, &r.d.Outcome
	if !out.Needs.Broker || out.Verdict != gate.Allow {
		return
	}
	if r.g.opts.Broker == nil {
		out.Add(gate.Block, gate.Finding{
			Check: gate.CheckBroker, Reason: "broker_credential_required", Violation: "broker_credential_missing",
			Detail: "the rule requires a brokered credential, and no broker is set up",
		})
		return
	}
	req := broker.NewRequest(d.Intent, cmp.Or(tidy.Trim(r.opts.credentialRef), out.Needs.BrokerReference),
		slices.Concat(out.Needs.BrokerScopes, r.opts.credentialScopes))
	receipt, err := broker.Obtain(r.ctx, r.g.opts.Broker, req, r.now)
	if err != nil {
		d.Fault = cmp.Or(d.Fault, err)
		r.refuse(gate.CheckBroker, "broker_credential_missing", "the broker issued no credential")
		return
	}
	r.issued = &issued{req, receipt}
	findings := receipt.Check(req, d.Intent, &out.Needs, r.g.opts.Now())
	for _, f := range findings {
		out.Add(gate.Block, f)
	}
	if findings == nil {
		out.Add(gate.Allow, gate.Finding{Check: gate.CheckBroker, Reason: "broker_credential_present"})
	}
}

func (i *issued) report(d *Decision) {
	if i == nil {
		return
	}
	c := i.receipt.Record(i.request, d.TraceID, d.Result.CreatedAt)
	brokered := trace.Brokered{
		BrokerCredentialRef: c.CredentialRef, BrokerCredentialSource: c.CredentialSource,
		BrokerCredentialAccessType: c.CredentialAccessType, BrokerCredentialIssuer: c.CredentialIssuer,
		BrokerRequestDigest: c.RequestDigest, BrokerTargetBinding: c.TargetBinding,
		BrokerRunBinding: c.RunBinding, BrokerJobBinding: c.JobBinding,
	}
	d.Credential = c
	d.amend(func(t *trace.Record) { t.Brokered = brokered })
}
