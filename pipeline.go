package toolgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/session"
)

// A run is one call on its way through the pipeline, which every way into the
// Guard shares.
type run struct {
	g    *Guard
	ctx  context.Context
	opts callOptions
	call Call // the bare call, unless an intent was handed in
	runs bool // the Guard itself will run the tool

	started time.Time
	counted map[string]Usage // so that judging a call again does not count it again
	talk    conversation
	draft   intent.Request // what WithIntent edits

	round
	number  int64        // its place in the call log
	due     bool         // the log awaits its result
	verdict gate.Verdict // the final one, where no hook can reach it
}

// A round is one judgement of the call. There is another after a person has
// answered, since the policy, the time or the kill switch may have moved on.
type round struct {
	policy  *gate.Policy
	now     time.Time
	facts   gate.Facts
	mapping gate.Mapping
	claimed *intent.Normalized // before anything was bound to it
	raw     *session.Raw
	d       *Decision

	stopped bool // by the kill switch or an emergency stop
	script  scriptApproval
	grants  grants
	issued  *issued
}

// runs spares each call its largest allocation. Nothing that outlives a call points into its run.
var runs = sync.Pool{New: func() any { return new(run) }}

func (r *run) release() {
	*r = run{}
	runs.Put(r)
}

func (g *Guard) newRun(ctx context.Context, opts []CallOption) *run {
	r := runs.Get().(*run)
	r.g, r.ctx = g, ctx
	for _, opt := range opts {
		if opt != nil {
			opt(&r.opts)
		}
	}
	return r
}

// decide is the order of the stages. req is nil for a bare call.
func (r *run) decide(req *intent.Request) (*Decision, error) {
	if err := r.stages(req); err != nil {
		return nil, r.failed(err)
	}
	if err := r.tell(); err != nil {
		r.finish(session.Skipped, nil)
		return nil, err
	}
	return r.d, nil
}

// failed reports a call that could not be decided.
func (r *run) failed(err error) error {
	if _, named := errors.AsType[*PanicError](err); !named {
		err = fmt.Errorf("toolgate: %w", err)
	}
	if observerErr := r.announce(err); observerErr != nil {
		return errors.Join(err, observerErr)
	}
	return err
}

func (r *run) stages(req *intent.Request) (err error) {
	defer catch(&err, "a hook")
	if r.opts.simulate && r.g.opts.Profile == Production {
		return errors.New("the oss-prod profile forbids simulation")
	}
	for again := true; again; {
		if err := r.evaluate(req); err != nil {
			return err
		}
		r.count()
		if err := r.checkDelegation(); err != nil {
			return err
		}
		if err := r.checkApprovals(); err != nil {
			return err
		}
		if again, err = r.ask(); err != nil {
			return err
		}
	}
	r.obtainCredential()
	r.spendApprovals()
	r.remember()
	r.relax()
	return r.conclude()
}

// tell hands a recorded decision to the host's hooks.
func (r *run) tell() (err error) {
	defer catch(&err, "a hook")
	if err := r.announce(nil); err != nil {
		return err
	}
	for _, fn := range r.opts.onDecision {
		fn(r.d)
	}
	return nil
}

// evaluate starts a round: it gathers the facts and applies the policy.
func (r *run) evaluate(req *intent.Request) (err error) {
	r.round = round{policy: r.g.policy.Load(), now: r.g.opts.Now(), d: &Decision{Approval: r.talk.last}}
	if r.started.IsZero() {
		r.started = r.now
	}
	if req != nil {
		r.claimed, err = r.normalize(*req)
	} else {
		r.claimed, err = r.normalizeCall()
	}
	if err != nil {
		return err
	}
	if err := r.gatherFacts(); err != nil {
		return err
	}
	d := r.d
	historyErr := r.loadHistory()
	d.Outcome = r.policy.Evaluate(r.claimed, r.facts)
	r.checkScenarios()
	r.checkKillSwitch()
	if r.preApprove() {
		d.Intent = r.claimed
	} else if d.Intent, err = r.policy.Bind(r.claimed, r.facts); err != nil {
		return err
	}
	if historyErr != nil {
		r.storeFailed(gate.CheckRule, historyErr)
	}
	r.checkJob()
	r.checkHost()
	d.byPolicy = stage{d.Outcome.Verdict, d.Outcome.Findings}
	return nil
}

func (r *run) gatherFacts() (err error) {
	f := &r.facts
	if f.Now, f.Inventory, f.Capabilities = r.opts.at, r.g.opts.Inventory, r.opts.declared; f.Now.IsZero() {
		f.Now = r.now
	}
	f.Hints = r.opts.hints
	if r.opts.envelope != nil {
		if f.Envelope, err = contextspec.Normalize(*r.opts.envelope); err != nil {
			return fmt.Errorf("context envelope: %w", err)
		}
	}
	if r.opts.server != nil && r.policy.TrustSnapshotPath() != "" {
		f.Trust = r.g.trustFacts(r.policy, *r.opts.server)
		f.Trust.Advisory = r.opts.advisory
	}
	r.loadKillSwitch()
	return nil
}

func (g *Guard) trustFacts(p *gate.Policy, server intent.Server) *gate.TrustFacts {
	snapshot, err := g.trust.Load(p.TrustSnapshotPath(), gate.ParseTrustSnapshot)
	_, unreadable := errors.AsType[*fs.PathError](err)
	return &gate.TrustFacts{Server: server, Snapshot: snapshot, SnapshotInvalid: err != nil && !unreadable}
}

// CheckServer applies the policy's mcp_trust alone to a server, as a host might
// before it connects. An empty risk stands for one that needs trust. It decides
// no call, so nothing is signed.
func (g *Guard) CheckServer(server intent.Server, risk intent.RiskClass) gate.Outcome {
	p := g.policy.Load()
	return p.CheckServer(*g.trustFacts(p, server), risk, g.opts.Now())
}

// refuse blocks the call for a reason that is also its violation.
func (r *run) refuse(check gate.Check, code gate.Reason, detail string) {
	r.d.Outcome.Add(gate.Block, gate.Finding{Check: check, Reason: code, Violation: gate.Violation(code), Detail: detail})
}

// storeFailed blocks a call that needed the store and could not have it.
func (r *run) storeFailed(check gate.Check, err error) {
	r.d.Fault = cmp.Or(r.d.Fault, r.ctx.Err(), err)
	r.refuse(check, "store_unavailable", "the store that keeps shared state did not answer; try again later")
}

// relax lifts a refusal in a simulation or in shadow mode.
func (r *run) relax() {
	d, out := r.d, &r.d.Outcome
	if d.enforced = (stage{out.Verdict, out.Findings}); !r.opts.simulate && !r.g.opts.Shadow {
		return
	}
	d.Enforced = new(out.Result(d.Intent.CreatedAt()))
	note := func(reason gate.Reason) { out.Add(gate.Allow, gate.Finding{Check: gate.CheckMode, Reason: reason}) }
	if r.g.opts.Shadow {
		if out.Verdict != gate.Allow && !r.stopped {
			note("shadow_" + gate.Reason(out.Verdict))
			out.Verdict = gate.Allow
		}
		return
	}
	note("simulate_mode_non_enforcing")
	if out.Verdict.Stricter(gate.DryRun) {
		note("simulated_" + gate.Reason(out.Verdict))
		out.Verdict, out.Findings = gate.Allow, slices.Clone(out.Findings)
		for i := range out.Findings {
			out.Findings[i].Violation = ""
		}
	}
}
