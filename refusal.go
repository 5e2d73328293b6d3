package toolgate

import (
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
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
	converted := func(in *intent.Normalized) *judge.Refusal { return (*judge.Refusal)(check(in)) }
	return func(o *callOptions) { o.Checks = append(o.Checks, converted) }
}

// WithRefusal is [WithCheck] for a host that has already decided to block the call.
func WithRefusal(reason gate.Reason, detail string) CallOption {
	return always(Refusal{Reason: reason, Detail: detail})
}

func always(refusal Refusal) CallOption {
	return WithCheck(func(*intent.Normalized) *Refusal { return &refusal })
}
