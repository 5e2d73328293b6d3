package toolgate

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"fmt"
	"iter"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/gaitdoc"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// SealSchemaID is the schema_id of a [SealPart].
//
// Deprecated: Use [evidence.SealSchemaID].
const SealSchemaID = evidence.SealSchemaID

// ErrNotSealed is the error for a sound pack that holds no call log.
//
// Deprecated: Use [evidence.ErrNotSealed], which is the same error.
var ErrNotSealed = evidence.ErrNotSealed

// A Seal describes a call log that was sealed.
//
// Deprecated: Use [evidence.Seal].
type Seal = evidence.Seal

// A SealedPack is one file of a seal.
//
// Deprecated: Use [evidence.SealedPack].
type SealedPack = evidence.SealedPack

// A SealPart says what one pack of a seal holds.
//
// Deprecated: Use [evidence.SealPart].
type SealPart = evidence.SealPart

// SealOptions varies a seal.
//
// Deprecated: Use [evidence.SealOptions].
type SealOptions = evidence.SealOptions

// An AuditPage is one HTML page about a pack.
//
// Deprecated: Use [evidence.AuditPage].
type AuditPage = evidence.AuditPage

// SealDir seals an evidence folder.
//
// Deprecated: Use [evidence.SealDir].
func SealDir(ctx context.Context, dir, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	return evidence.SealDir(ctx, dir, path, signer, opts)
}

// VerifySeal checks a seal whole.
//
// Deprecated: Use [evidence.VerifySeal].
func VerifySeal(ctx context.Context, path string, opts pack.Options) (*Seal, error) {
	return evidence.VerifySeal(ctx, path, opts)
}

// VerifyPack checks a pack that may or may not be sealed.
//
// Deprecated: Use [evidence.VerifyPack].
func VerifyPack(ctx context.Context, path string, opts pack.Options) (*pack.Report, *Seal, error) {
	return evidence.VerifyPack(ctx, path, opts)
}

// RecordedCalls yields the calls of an evidence folder or of a seal.
//
// Deprecated: Use [evidence.RecordedCalls].
func RecordedCalls(path string, opts pack.Options) iter.Seq2[*session.Call, error] {
	return evidence.RecordedCalls(path, opts)
}

// NewAuditPage verifies a pack, and returns the page about it.
//
// Deprecated: Use [evidence.NewAuditPage].
func NewAuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	return evidence.NewAuditPage(ctx, path, opts)
}

// An Explanation is Gait's document on why a policy answered as it did.
//
// Deprecated: Read [Decision.Outcome], which says more.
type Explanation = gaitdoc.Explanation

// An ExplainedRule is a rule as the policy declares it.
//
// Deprecated: Read [Decision.Outcome], which says more.
type ExplainedRule = gaitdoc.ExplainedRule

// A CredentialPosture is what an intent says of its credential.
//
// Deprecated: Read the context of [Decision.Intent].
type CredentialPosture = gaitdoc.CredentialPosture

// Explain returns the decision as Gait's explanation.
//
// Deprecated: Read [Decision.Outcome], which says more. The document is what
// "gait gate eval --explain" prints.
func (d *Decision) Explain() Explanation {
	out := d.Outcome
	out.Verdict = d.explained.Verdict
	out.Findings = d.explained.Findings
	validApprovals := 0
	if d.ApprovalAudit != nil {
		validApprovals = d.ApprovalAudit.ValidApprovals
	}
	return gaitdoc.Explain(d.Intent, out, validApprovals)
}

// JournalStop appends a line to kill_switch_journal.jsonl, beside the kill
// switch's state file, if the switch stopped this call. source names the host.
//
// Deprecated: The call log of Options.Dir records every stop. The journal is what
// the gait command writes.
func (d *Decision) JournalStop(statePath, source string) error {
	return gaitdoc.JournalStop(statePath, source, d.TraceID, d.Intent, d.Outcome.KillSwitch)
}

// Hook answers a coding agent's event before a tool: input is what the hook reads on
// standard input, and the result is what it prints. allow becomes "allow",
// require_approval "ask" if one person's consent is all that it needs and the agent
// would ask, and the rest "deny". Plan mode and shadow mode never get "allow", and
// any other event gets no opinion. Set Options.SharedFileSystem, and a Store that
// outlives the process.
//
// The workspace is the project's root as the agent names it, or else
// Options.Workspace if the agent works inside that, or else the agent's folder.
// On an error the hook must exit with 2, since any other code lets the call through.
//
// Deprecated: Use package hook, which leaves the agent's own prompts in place, parks
// calls for approval, and records how they end.
func (g *Guard) Hook(ctx context.Context, input []byte, opts ...CallOption) (json.RawMessage, error) {
	event, err := hookwire.Parse(input, "", g.opts.Limits)
	if err != nil {
		return nil, fmt.Errorf("toolgate: hook input: %w", err)
	}
	if event.Phase != hookwire.Before {
		return hookwire.NoOpinion(), nil
	}
	project := cmp.Or(event.Project, event.Cwd)
	if event.Project == "" && g.givenWorkspace && hookwire.IsInside(event.Cwd, g.opts.Workspace) {
		project = g.opts.Workspace
	}
	own := func(o *callOptions) {
		o.Session = event.Session
		o.Workspace = project
		o.WorkingDir = event.WorkingDir(project)
		o.LeaveApproval = event.CanAsk()
		o.OneConsent = true
		o.Edits = append(o.Edits, func(r *intent.Request) { r.Context.AgentID = cmp.Or(event.Subagent, r.Context.AgentID) })
	}
	d, err := g.DecideCall(ctx, Call{Tool: event.Tool, Args: event.Args}, append([]CallOption{own}, opts...)...)
	if err != nil {
		return nil, err
	}

	reply := hookwire.Reply{Permission: hookwire.Deny, Reason: d.String()}
	switch {
	case d.Verdict == gate.Allow && d.Enforced != nil:
		reply.Permission = hookwire.Silent
	case d.Verdict == gate.Allow:
		reply.Permission = hookwire.Allow
	case d.Fault != nil:
		return nil, fmt.Errorf("%w: %w", &Denied{d}, d.Fault)
	case d.Verdict != gate.RequireApproval:
	case !event.CanAsk():
		reply.Reason += "; this agent cannot ask its user, so tell them that the call needs approval"
	case judge.OneConsentIsEnough(&d.Outcome.Needs):
		reply.Permission = hookwire.Ask
	default:
		reply.Reason += "; the rule wants more than one person's consent can give"
	}
	return event.Answer(reply)
}
