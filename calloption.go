package toolgate

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
)

// A CallOption gives the Guard something that the host vouches for about one
// call. An intent is only a claim, so these never travel inside it.
type CallOption func(*callOptions)

type callOptions struct {
	judge.Options
	approver   Approver
	callID     string
	onDecision []func(*Decision)
}

// optionsKey is where a context keeps its options.
type optionsKey struct{}

// ContextWith returns a context that carries options, such as a request's identity
// and session, through a framework to the Guard. They apply to every call that is
// made with it or with a context derived from it, a tool's own calls included.
// They follow those that ctx has already, and come before a call's own.
func ContextWith(ctx context.Context, opts ...CallOption) context.Context {
	return context.WithValue(ctx, optionsKey{}, slices.Concat(carriedBy(ctx), opts))
}

func carriedBy(ctx context.Context) []CallOption {
	opts, _ := ctx.Value(optionsKey{}).([]CallOption)
	return opts
}

// noOptions is shared by the calls that have none, and is never written.
var noOptions = new(callOptions)

func optionsOf(ctx context.Context, own []CallOption) *callOptions {
	carried := carriedBy(ctx)
	if len(carried) == 0 && len(own) == 0 {
		return noOptions
	}
	o := new(callOptions)
	o.apply(carried...)
	o.apply(own...)
	return o
}

func (o *callOptions) apply(opts ...CallOption) {
	for _, opt := range opts {
		if opt != nil {
			opt(o)
		}
	}
}

// WithIdentity says who makes the call, whatever an intent claims.
func WithIdentity(identity string) CallOption { return func(o *callOptions) { o.Identity = identity } }

// WithWorkspace says where the call works, whatever an intent claims.
func WithWorkspace(dir string) CallOption { return func(o *callOptions) { o.Workspace = dir } }

// WithWorkingDir says where the relative paths in a Call's arguments start, if not
// at the workspace. The policy's relative patterns still start at the workspace.
func WithWorkingDir(dir string) CallOption { return func(o *callOptions) { o.WorkingDir = dir } }

// WithSession names the call's session, whatever an intent claims.
func WithSession(id string) CallOption { return func(o *callOptions) { o.Session = id } }

// WithRisk gives the call's risk class, whatever an intent or the policy's tools
// section says.
func WithRisk(risk intent.RiskClass) CallOption { return func(o *callOptions) { o.Risk = risk } }

// WithTargets adds to the call's targets. An approver can then not change the
// arguments, since the targets would not follow.
func WithTargets(targets ...intent.Target) CallOption {
	return func(o *callOptions) { o.Targets = append(o.Targets, targets...) }
}

// WithIntent lets the host fill in any part of the intent that the Guard builds
// for a bare [Call], except its tool and arguments: provenance, a delegation, a
// sandbox, targets read from r.Args. edit must not keep r, and runs each time the
// call is judged, as after an approver's answer. [Guard.Decide] ignores it.
func WithIntent(edit func(r *intent.Request)) CallOption {
	return func(o *callOptions) { o.Edits = append(o.Edits, edit) }
}

// WithTime evaluates the policy as at another time: freeze windows, agents'
// expiry, the kill switch and the age of context. Tokens and limits keep to the clock.
func WithTime(at time.Time) CallOption { return func(o *callOptions) { o.At = at } }

// WithFacts gives the JSON object that expressions see as facts, in place of asking
// Options.Facts. They stand even if an approver changes the arguments.
func WithFacts(facts json.RawMessage) CallOption {
	facts = bytes.Clone(facts)
	return func(o *callOptions) { o.Facts = facts }
}

// WithEnvelope binds context evidence to the call. The Guard verifies it.
func WithEnvelope(e *contextspec.Envelope) CallOption { return func(o *callOptions) { o.Envelope = e } }

// WithServer names the MCP server that the call is for, and so puts it under the
// policy's mcp_trust.
func WithServer(s intent.Server) CallOption {
	return func(o *callOptions) {
		o.Server = &s
		o.ServerAdvisory = false
	}
}

// WithoutServer is for a format of call that cannot name a server: mcp_trust
// then reports that none is named, and refuses nothing.
func WithoutServer() CallOption {
	return func(o *callOptions) {
		o.Server = &intent.Server{}
		o.ServerAdvisory = true
	}
}

// WithCapabilities gives the capabilities that the tool's definition declares,
// for a rule's match.capabilities.
func WithCapabilities(capabilities ...string) CallOption {
	return func(o *callOptions) { o.Capabilities = append(o.Capabilities, capabilities...) }
}

// WithHints gives the annotations of the tool's definition, for a rule's
// match.tool_annotations.
func WithHints(h gate.Hints) CallOption { return func(o *callOptions) { o.Hints = &h } }

// WithCounted is for a protocol in which one call arrives several times. If the
// call falls under a limit, counted is asked whether an earlier arrival was
// charged for it and did not complete; then this one is not charged. With this
// option even an arrival that only waits for a person is charged, so a host whose
// calls come again only for that should leave it out.
func WithCounted(counted func() bool) CallOption { return func(o *callOptions) { o.Counted = counted } }

// WithApprovals offers approval tokens, each as grant.Approval's Sign returned it.
func WithApprovals(tokens ...[]byte) CallOption {
	return func(o *callOptions) { o.Approvals = append(o.Approvals, tokens...) }
}

// WithDelegations offers delegation tokens, each as grant.Delegation's Sign returned it.
func WithDelegations(tokens ...[]byte) CallOption {
	return func(o *callOptions) { o.Delegations = append(o.Delegations, tokens...) }
}

// WithApprover asks a, in place of Options.Approver, about this call.
func WithApprover(a Approver) CallOption { return func(o *callOptions) { o.approver = a } }

// WithoutApproval leaves a verdict of require_approval as it is, for a host that
// settles it by other means. No token is read and nobody is asked. The call may
// run, so it is charged to its limits and joins its session's history.
func WithoutApproval() CallOption { return func(o *callOptions) { o.LeaveApproval = true } }

// WithApprovalRef puts a label, such as a ticket's id, in the trace of a call
// that uses no approval. It grants nothing.
func WithApprovalRef(label string) CallOption { return func(o *callOptions) { o.ApprovalRef = label } }

// WithCredential asks the broker for this reference, unless it is empty, in place
// of the rules', and for these scopes beside theirs. Give scopes in lower case.
func WithCredential(reference string, scopes ...string) CallOption {
	return func(o *callOptions) {
		o.CredentialRef = reference
		o.CredentialScopes = scopes
	}
}

// WithSimulation is Gait's simulation: a refusal is signed as a plain allow, and
// [Decision.Enforced] tells what it would have been. It spends no approval.
// [Guard.Do] and [Guard.Begin] refuse it; to try a policy on live calls, use Options.Shadow.
func WithSimulation() CallOption { return func(o *callOptions) { o.Simulate = true } }

// WithCorrelationID puts an id of the host's own in the trace.
func WithCorrelationID(id string) CallOption { return func(o *callOptions) { o.CorrelationID = id } }

// WithCallID ties the records of a call that arrives several times together, by an
// id that no other call has. Without it, one that an [Inbox] parks goes by its request's.
func WithCallID(id string) CallOption { return func(o *callOptions) { o.callID = id } }

// OnDecision calls fn with the decision, once it is recorded and before any tool
// runs. It is how a caller of [Guard.Do] gets the trace of an allowed call.
func OnDecision(fn func(*Decision)) CallOption {
	return func(o *callOptions) { o.onDecision = append(o.onDecision, fn) }
}
