package hook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
)

// before judges a call, unless another delivery of it has just been admitted.
func (d delivery) before(ctx context.Context) (json.RawMessage, error) {
	claim, err := d.book.claim(ctx, d.grounds())
	if err != nil {
		return nil, err
	}
	if claim.isRepeat {
		return d.event.Answer(claim.entry.Reply)
	}
	entry, err := d.judge(ctx, claim.entry)
	err = errors.Join(err, d.book.settle(ctx, entry))
	if err != nil {
		return nil, err
	}
	return d.event.Answer(entry.Reply)
}

// grounds sums up what a verdict rests on. Two deliveries of one call can differ in
// it: they may come to hooks with different policies, or name the tool differently.
func (d delivery) grounds() canon.Digest {
	e := d.event
	parts := []string{
		string(d.guard.Policy().Digest()), d.opts.Identity, d.opts.Project, e.WorkingDir(d.opts.Project),
		e.Subagent, strings.ToLower(e.Tool), string(e.ArgsDigest()),
	}
	return canon.Sum(fmt.Appendf(nil, "%q", parts))
}

// judge puts the call to the Guard, and returns its entry with what came of that.
func (d delivery) judge(ctx context.Context, e entry) (entry, error) {
	permit, decision, err := d.begin(ctx, &e, d.event.CanAsk())
	if d.event.CanAsk() && lacksApproval(err) {
		// The rule wants more than one person's consent, which only the inbox can gather.
		permit, decision, err = d.begin(ctx, &e, false)
	}
	denied, refused := toolgate.Refused(err)
	switch {
	case refused && denied.Fault != nil:
		return e, fmt.Errorf("%w: %w", denied, denied.Fault)
	case refused:
		e.Reply = hookwire.Reply{Permission: hookwire.Deny, Reason: d.refusalWords(denied)}
		return e, nil
	case err != nil:
		return e, err
	}

	e.Permit, err = permit.Detach(ctx)
	if err != nil {
		_, _ = permit.End(ctx, nil, ledger.ErrNeverStarted) // the agent is about to be denied
		e.Paid = paid{}
		return e, err
	}
	e.Shadow = decision.Enforced != nil
	switch {
	case e.Shadow:
		e.Reply = hookwire.Reply{}
	case decision.Verdict == gate.RequireApproval:
		e.Reply = hookwire.Reply{Permission: hookwire.Ask, Reason: questionWords(decision)}
	case decision.Outcome.SkipsPrompt():
		e.Reply = hookwire.Reply{Permission: hookwire.Allow, Reason: decision.String()}
	}
	return e, nil
}

// begin notes in the entry what the call has taken. With askUser, a call that one
// person can approve gets a permit, and is left to the agent's user.
func (d delivery) begin(ctx context.Context, e *entry, askUser bool) (*toolgate.Permit, *toolgate.Decision, error) {
	event := d.event
	var decision *toolgate.Decision
	var took ledger.Receipt
	opts := []toolgate.CallOption{
		toolgate.WithIdentity(d.opts.Identity),
		toolgate.WithSession(event.Session),
		toolgate.WithWorkspace(d.opts.Project),
		toolgate.WithWorkingDir(event.WorkingDir(d.opts.Project)),
		toolgate.WithCorrelationID(event.CallID),
		toolgate.WithCallID(e.CallID),
		toolgate.WithIntent(func(r *intent.Request) { r.Context.AgentID = event.Subagent }),
		toolgate.OnDecision(func(made *toolgate.Decision) { decision = made }),
		judge.Option[toolgate.CallOption](func(o *judge.Options) {
			o.AgentRuns = true
			o.LeaveApproval = askUser
			o.OneConsent = askUser
			o.Form = event.Form()
			if !event.CanReplaceResult() {
				o.Output = judge.OutputFixed
			}
			o.Repeat = judge.Repeat{Counters: e.Paid.Counters, Spent: e.Paid.Budgets, Earlier: e.Paid.Remembered}
			o.Repeat.Took = func(r ledger.Receipt) { took = r }
		}),
	}
	if d.guard.Approver() == nil {
		opts = append(opts, toolgate.WithApprover(d.guard.Inbox()))
	}
	permit, err := d.guard.Begin(ctx, toolgate.Call{Tool: event.Tool, Args: event.Args}, opts...)
	if denied, refused := toolgate.Refused(err); refused {
		e.CallID = denied.CallID
		e.Paid.add(ledger.Receipt{Counters: took.Counters}) // a refusal is counted, and keeps nothing else
	}
	if err != nil {
		return nil, nil, err
	}
	e.CallID = decision.CallID
	e.Paid.add(took)
	return permit, decision, nil
}

func lacksApproval(err error) bool {
	denied, refused := toolgate.Refused(err)
	return refused && denied.Verdict == gate.RequireApproval && denied.Fault == nil
}

// paid is what the deliveries of one call have taken so far.
type paid struct {
	Counters   []string           `json:"counters,omitempty"`
	Budgets    bool               `json:"budgets,omitzero"`
	Remembered *ledger.Remembered `json:"remembered,omitzero"`
}

func (p *paid) add(r ledger.Receipt) {
	p.Counters = append(p.Counters, r.Counters...)
	p.Budgets = p.Budgets || len(r.Payments) > 0
	if r.Remembered != nil {
		p.Remembered = r.Remembered
	}
}

// questionWords tell a person why a call needs approval. A rule's own message
// stands in place of the lists that it went by.
func questionWords(d *toolgate.Decision) string {
	hasMessage := map[string]bool{}
	for _, finding := range d.Outcome.Findings {
		if finding.Check == gate.CheckRule && finding.Detail != "" {
			hasMessage[finding.Rule] = true
		}
	}
	findings := slices.DeleteFunc(slices.Clone(d.Outcome.Findings), func(f gate.Finding) bool {
		return f.Check == gate.CheckApproval || f.Check == gate.CheckEndpoint && hasMessage[f.Rule]
	})
	words := judge.Details(findings)
	if words == nil {
		return d.String()
	}
	return "toolgate: " + strings.Join(words, "; ")
}

// refusalWords are for the model, which passes on to its user what that must do.
func (d delivery) refusalWords(denied *toolgate.Denied) string {
	advice := toolgate.Advise(denied)
	if advice.Next != toolgate.Pause || advice.RequestID == "" {
		return advice.Text
	}
	const format = "This call waits for a person, and nothing ran. Ask the user to run `%s %s` in a terminal of their own, " +
		"and then make exactly the same call again. Do not run that yourself, or try to get around it.\n%s"
	return fmt.Sprintf(format, d.opts.ApproveCommand, advice.RequestID, questionWords(denied.Decision))
}
