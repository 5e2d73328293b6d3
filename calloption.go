package toolgate

import (
	"cmp"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// A CallOption gives the Guard something that the host vouches for about one
// call. An intent is only a claim, so these never travel inside it.
type CallOption func(*callOptions)

type callOptions struct {
	identity, workspace, session string
	risk                         intent.RiskClass
	targets                      []intent.Target
	edits                        []func(*intent.Request)

	at       time.Time
	envelope *contextspec.Envelope
	server   *intent.Server
	advisory bool
	declared []string
	hints    *gate.Hints
	checks   []func(*intent.Normalized) *Refusal
	counted  func() bool

	approvals, delegations [][]byte
	approver               Approver
	leaveApproval          bool
	approvalRef            string
	credentialRef          string
	credentialScopes       []string

	simulate      bool
	correlationID string
	onDecision    []func(*Decision)
}

func (o *callOptions) overrule(c *intent.Context) {
	c.Identity, c.Workspace = cmp.Or(o.identity, c.Identity), cmp.Or(o.workspace, c.Workspace)
	c.SessionID, c.RiskClass = cmp.Or(o.session, c.SessionID), cmp.Or(o.risk, c.RiskClass)
}

// WithIdentity says who makes the call, whatever an intent claims.
func WithIdentity(identity string) CallOption { return func(o *callOptions) { o.identity = identity } }

// WithWorkspace says where the call works, whatever an intent claims.
func WithWorkspace(dir string) CallOption { return func(o *callOptions) { o.workspace = dir } }

// WithSession names the call's session, whatever an intent claims.
func WithSession(id string) CallOption { return func(o *callOptions) { o.session = id } }

// WithRisk gives the call's risk class, whatever an intent or the policy's tools
// section says.
func WithRisk(risk intent.RiskClass) CallOption { return func(o *callOptions) { o.risk = risk } }

// WithTargets adds to the call's targets. An approver can then not change the
// arguments, since the targets would not follow.
func WithTargets(targets ...intent.Target) CallOption {
	return func(o *callOptions) { o.targets = append(o.targets, targets...) }
}

// WithIntent lets the host fill in any part of the intent that the Guard builds
// for a bare [Call], except its tool and arguments: provenance, a delegation, a
// sandbox, targets read from r.Args. edit must not keep r, and runs again if an
// approver changes the arguments. [Guard.Decide] ignores it.
func WithIntent(edit func(r *intent.Request)) CallOption {
	return func(o *callOptions) { o.edits = append(o.edits, edit) }
}

// WithTime evaluates the policy as at another time: freeze windows, agents'
// expiry, the kill switch and the age of context. Tokens and limits keep to the clock.
func WithTime(at time.Time) CallOption { return func(o *callOptions) { o.at = at } }

// WithEnvelope binds context evidence to the call. The Guard verifies it.
func WithEnvelope(e *contextspec.Envelope) CallOption { return func(o *callOptions) { o.envelope = e } }

// WithServer names the MCP server that the call is for, and so puts it under the
// policy's mcp_trust.
func WithServer(s intent.Server) CallOption {
	return func(o *callOptions) { o.server, o.advisory = &s, false }
}

// WithoutServer is for a format of call that cannot name a server: mcp_trust
// then reports that none is named, and refuses nothing.
func WithoutServer() CallOption {
	return func(o *callOptions) { o.server, o.advisory = &intent.Server{}, true }
}

// WithCapabilities gives the capabilities that the tool's definition declares,
// for a rule's match.capabilities.
func WithCapabilities(capabilities ...string) CallOption {
	return func(o *callOptions) { o.declared = append(o.declared, capabilities...) }
}

// WithHints gives the annotations of the tool's definition, for a rule's
// match.tool_annotations.
func WithHints(h gate.Hints) CallOption { return func(o *callOptions) { o.hints = &h } }

// WithCounted is for a protocol in which one call arrives several times. If the
// call falls under a limit, counted is asked whether an earlier arrival was
// charged for it and did not complete; then this one is not charged.
func WithCounted(counted func() bool) CallOption { return func(o *callOptions) { o.counted = counted } }

// WithApprovals offers approval tokens, each as grant.Approval's Sign returned it.
func WithApprovals(tokens ...[]byte) CallOption {
	return func(o *callOptions) { o.approvals = append(o.approvals, tokens...) }
}

// WithDelegations offers delegation tokens, each as grant.Delegation's Sign returned it.
func WithDelegations(tokens ...[]byte) CallOption {
	return func(o *callOptions) { o.delegations = append(o.delegations, tokens...) }
}

// WithApprover asks a, in place of Options.Approver, about this call.
func WithApprover(a Approver) CallOption { return func(o *callOptions) { o.approver = a } }

// WithoutApproval leaves a verdict of require_approval as it is, for a host that
// settles it by other means. No token is read and nobody is asked.
func WithoutApproval() CallOption { return func(o *callOptions) { o.leaveApproval = true } }

// WithApprovalRef puts a label, such as a ticket's id, in the trace of a call
// that uses no approval. It grants nothing.
func WithApprovalRef(label string) CallOption { return func(o *callOptions) { o.approvalRef = label } }

// WithCredential asks the broker for this reference, unless it is empty, in place
// of the rules', and for these scopes beside theirs. Give scopes in lower case.
func WithCredential(reference string, scopes ...string) CallOption {
	return func(o *callOptions) { o.credentialRef, o.credentialScopes = reference, scopes }
}

// WithSimulation is Gait's simulation: a refusal is signed as a plain allow, and
// [Decision.Enforced] tells what it would have been. It spends no approval.
// [Guard.Do] refuses it; to try a policy on live calls, use Options.Shadow.
func WithSimulation() CallOption { return func(o *callOptions) { o.simulate = true } }

// WithCorrelationID puts an id of the host's own in the trace.
func WithCorrelationID(id string) CallOption { return func(o *callOptions) { o.correlationID = id } }

// OnDecision calls fn with the decision, once it is recorded and before any tool
// runs. It is how a caller of [Guard.Do] gets the trace of an allowed call.
func OnDecision(fn func(*Decision)) CallOption {
	return func(o *callOptions) { o.onDecision = append(o.onDecision, fn) }
}
