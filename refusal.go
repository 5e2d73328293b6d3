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
	// Detail goes into [Denied]'s message, and not into the trace.
	Detail string
	// Approvable lets a person lift it. Otherwise the call is blocked.
	Approvable bool
}

// WithCheck adds a rule of the host's own, which returns nil to let the policy's
// verdict stand. It can only make that stricter, and it runs again after each
// answer of an approver, on the arguments as they then are.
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

// checkHost applies the host's rules, and keeps their answers for a replay.
func (r *run) checkHost() {
	for _, check := range r.opts.checks {
		refusal := check(r.claimed)
		if refusal == nil {
			continue
		}
		switch refusal.raise(&r.d.Outcome); {
		case r.raw == nil:
		case refusal.Approvable:
			r.raw.ApprovableRefusals = append(r.raw.ApprovableRefusals, refusal.Reason)
		default:
			r.raw.Refusals = append(r.raw.Refusals, refusal.Reason)
		}
	}
}

func (r *Refusal) raise(out *gate.Outcome) {
	f := gate.Finding{Check: gate.CheckHost, Reason: r.Reason, Detail: r.Detail}
	if !r.Approvable {
		f.Violation = gate.Violation(r.Reason)
		out.Add(gate.Block, f)
		return
	}
	// Approval must earn no more than the policy alone would have given.
	out.Needs.DryRun = out.Needs.DryRun || out.Verdict == gate.DryRun
	out.Needs.Approvals = max(out.Needs.Approvals, 1)
	out.Add(gate.RequireApproval, f)
}
