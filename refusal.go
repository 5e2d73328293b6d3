package toolgate

import (
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// A Refusal is a host's own reason not to run a call as it is. It is signed and
// recorded like a policy's.
type Refusal struct {
	// Reason is its code, which goes into the trace.
	Reason gate.Reason
	// Detail goes into [Denied]'s message, and into the evidence only under raw capture.
	Detail string
	// Approvable lets a person lift it. Otherwise the call is blocked.
	Approvable bool
}

// WithCheck adds a rule of the host's own, which returns nil to let the policy's
// verdict stand. It can only make that stricter, and it runs again after each
// answer of an approver, on the arguments as they then are. For a bare call,
// in.Request().Args is exactly what the tool would get. A check must change
// nothing, since a call may be judged more than once.
func WithCheck(check func(in *intent.Normalized) *Refusal) CallOption {
	return func(o *callOptions) { o.checks = append(o.checks, check) }
}

// WithRefusal is [WithCheck] for a host that has already decided to block the call.
func WithRefusal(reason gate.Reason, detail string) CallOption {
	return always(Refusal{Reason: reason, Detail: detail})
}

func always(refusal Refusal) CallOption {
	return WithCheck(func(*intent.Normalized) *Refusal { return &refusal })
}

// withRefusal applies the answer of one of the host's checks, and keeps it for a replay.
func (j judgement) withRefusal(r *Refusal) judgement {
	if r == nil {
		return j
	}
	if !r.Approvable {
		j.refuse(gate.CheckHost, r.Reason, r.Detail)
		if j.raw != nil {
			j.raw.Refusals = append(j.raw.Refusals, r.Reason)
		}
		return j
	}

	// Approval must earn no more than the policy alone would have given.
	if j.outcome.Verdict == gate.DryRun {
		j.outcome.Needs.DryRun = true
	}
	j.outcome.Needs.Approvals = j.approvalsNeeded()
	j.outcome.Add(gate.RequireApproval, gate.Finding{Check: gate.CheckHost, Reason: r.Reason, Detail: r.Detail})
	if j.raw != nil {
		j.raw.ApprovableRefusals = append(j.raw.ApprovableRefusals, r.Reason)
	}
	return j
}
