package toolgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/trace"
)

// maxConflicts is how often a call is judged again because others changed the state under it.
const maxConflicts = 16

// An arrival is a call as the host handed it in, with all its options.
type arrival struct {
	judge.Arrival
	opts *callOptions
}

// An admission is what the pipeline made of a call. The host's hooks can edit
// the decision, so the Guard acts on the other fields alone.
type admission struct {
	decision *Decision
	verdict  gate.Verdict
	held     holdings
	// permitted says that the call may run, and so has an ending to report.
	permitted bool
}

// admit is the pipeline, which every way into the Guard takes. Nothing changes
// in the store before the commit, and an error after it gives all of that back.
func (g *Guard) admit(ctx context.Context, a *arrival) (result admission, err error) {
	var j judge.Judgement
	var heard answers
	var held holdings
	announced := false
	defer func() {
		if err == nil {
			return
		}
		g.end(ctx, held, ending{status: session.Skipped})
		if !announced {
			err = g.announceFailure(ctx, a, &j, err)
		}
	}()
	defer catch(&err, "a hook")

	a.Options = &a.opts.Options
	a.Started = g.opts.Now()
	a.HasApprover = g.approverOf(a) != nil
	if a.opts.Simulate && g.opts.Profile == Production {
		return admission{}, errors.New("the oss-prod profile forbids simulation")
	}

	var prepaid []ledger.Counter
	for round, conflicts := 0, 0; ; round++ {
		// Judge. This reads the policy, the facts and the state, and writes nothing.
		j = g.judge.Evaluate(ctx, g.policy.Load(), &a.Arrival)
		if round == 0 {
			prepaid = a.Prepaid(j.Counters)
		}
		heard = heard.keptFor(a, &j)
		j = g.judge.Authorize(ctx, &a.Arrival, j.WithPrepaid(prepaid), heard.people())

		// Ask a person. After an approval the call is judged again, since the
		// arguments, the policy, the time or the kill switch may have moved on.
		if g.mustAsk(a, &j) {
			heard = g.ask(ctx, a, &j, heard)
			held.answer = heard.last
			j = withAnswer(ctx, j, heard)
			if heard.last.State == ApprovalModified {
				// The call as it was made never runs, and gets a record that says so.
				if _, _, err := g.conclude(ctx, a, &j, heard); err != nil {
					return admission{}, err
				}
				a.Request.Args = heard.last.Args
				a.Options.Repeat = a.Options.Repeat.Edited()
			}
			if heard.accepted {
				continue
			}
		}

		// Commit: limits, budgets, tokens and history, in one update of the store.
		wasAdmitted := j.Admits(&a.Arrival)
		var stale bool
		j, held.call.Receipt, stale = g.judge.Commit(ctx, &a.Arrival, j, heard.people())
		if stale && conflicts < maxConflicts {
			conflicts++
			continue
		}
		if stale {
			j.Refuse(gate.CheckRule, gate.ReasonStateContended, "other calls of the session kept changing its state; try again")
		}

		// Only a call that holds all that it needs is worth a credential.
		j = g.judge.ObtainCredential(ctx, &a.Arrival, j)
		if !j.Admits(&a.Arrival) && (wasAdmitted || heard.last.outlives(&j)) {
			held = g.release(ctx, held)
		}
		break
	}

	// Sign and record.
	j = j.WithMode(&a.Arrival)
	d, number, err := g.conclude(ctx, a, &j, heard)
	if err != nil {
		return admission{}, err
	}
	if j.Unreadable != nil && (!j.Shadow || a.opts.Simulate) {
		return admission{}, &unreadableError{j.Unreadable}
	}
	verdict := d.Verdict
	permitted := j.Permits(&a.Arrival)
	held.call.Rules = j.ResultRules(&a.Arrival)
	if !a.opts.AgentRuns || held.call.Rules != nil {
		held.call.Args = a.Request.Args
	}
	held.call.Form = a.opts.Form
	held.call.Shadow = j.Shadow
	if a.Reported && permitted {
		held.call.Number = number
		held.call.EventID = d.EventID
	}
	if held.call.Number != 0 {
		held.call.LogID = g.recorder.ID()
	}

	// Tell the host.
	announced = true
	if err := g.announce(ctx, a, &j, d); err != nil {
		return admission{}, err
	}
	for _, onDecision := range a.opts.onDecision {
		onDecision(d)
	}
	return admission{decision: d, verdict: verdict, held: held, permitted: permitted}, nil
}

// conclude signs a judgement, and returns once it is on record under its number.
func (g *Guard) conclude(ctx context.Context, a *arrival, j *judge.Judgement, heard answers) (*Decision, int64, error) {
	builder := builders.Get().(*trace.Builder)
	defer builders.Put(builder)
	t, audits := j.Trace(builder, &a.Arrival, g.observe())
	signed, err := builder.Sign(g.signerFor(ctx))
	if err != nil {
		return nil, 0, err
	}
	number, err := g.record(ctx, a, j, heard, t, signed)
	if err != nil {
		return nil, 0, fmt.Errorf("the decision could not be recorded: %w", err)
	}
	d := newDecision(j, heard.last, audits)
	d.TraceID = t.TraceID
	d.EventID = t.EventID
	d.CallID = cmp.Or(a.callID(heard), t.EventID)
	d.signed = j.Keep(t, signed)
	return d, number, nil
}
