package toolgate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/session"
)

// openLog returns the call log of Options.Dir, or nil when there is none.
func openLog(o *Options) (*session.Log, error) {
	if o.Dir == "" {
		return nil, nil
	}
	log, err := session.OpenLog(o.Dir, session.LogOptions{SegmentBytes: o.SegmentBytes, NoSync: o.NoSync, Signer: o.Signer, Now: o.Now})
	if err != nil {
		return nil, fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return log, nil
}

func (g *Guard) closeLog() error {
	if g.log == nil {
		return nil
	}
	if err := g.log.Close(); err != nil {
		return fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return nil
}

// record returns once the decision of this round is durable.
func (r *run) record(signedTrace json.RawMessage) (err error) {
	if r.g.log == nil {
		return nil
	}
	d := r.d
	c := session.Call{TraceJSON: signedTrace, ReasonCodes: d.Result.ReasonCodes, Runs: r.runs && r.verdict == gate.Allow, Raw: r.raw}
	for _, rule := range d.Outcome.Rules {
		if !slices.Contains(c.MatchedRules, rule.Name) {
			c.MatchedRules = append(c.MatchedRules, rule.Name)
		}
	}
	if c.Raw != nil {
		c.Raw.At = r.facts.Now
	}
	if r.number, err = r.g.log.Append(&c); err != nil {
		return fmt.Errorf("the decision could not be recorded: %w", err)
	}
	r.due = c.Runs
	return nil
}

// finish records how an allowed tool ended. A failure is not the caller's, who
// must still get the result: the log tries again, and Close reports what is left.
func (r *run) finish(status session.Ending, output json.RawMessage) {
	if r.due {
		r.due = false // a second result would spoil the log
		_ = r.g.log.Finish(session.NewResult(r.number, status, output, r.g.opts.Now()))
	}
}

// capture keeps an intent as it was before normalising, if raw capture is on.
// mapped is what the policy gave a bare call, which another policy would not.
func (r *run) capture(req *intent.Request, mapped *gate.Mapping) {
	if !r.g.opts.RawCapture || r.g.log == nil {
		return
	}
	o := &r.opts
	r.raw = &session.Raw{
		Args: string(req.Args), Bare: mapped != nil, Intent: *req,
		Server: o.server, ServerAdvisory: o.advisory, Capabilities: o.declared, Hints: o.hints, Envelope: o.envelope,
	}
	kept := &r.raw.Intent
	if kept.Args, kept.Targets = nil, slices.Clone(req.Targets); mapped == nil {
		return
	}
	byPolicy := make(map[intent.Target]int, len(mapped.Targets))
	for _, t := range mapped.Targets {
		byPolicy[t]++
	}
	kept.Targets = slices.DeleteFunc(kept.Targets, func(t intent.Target) bool {
		byPolicy[t]--
		return byPolicy[t] >= 0
	})
	if o.risk == "" && kept.Context.RiskClass == riskOf(mapped) {
		kept.Context.RiskClass = ""
	}
}

// DecideRecorded judges a call again that was recorded under Options.RawCapture,
// as at its own time and with what its host vouched for, tokens aside. To try a
// policy on past calls, give a Guard with no Dir the calls of [RecordedCalls].
func (g *Guard) DecideRecorded(ctx context.Context, c *session.Call, opts ...CallOption) (*Decision, error) {
	if c == nil || c.Raw == nil {
		return nil, errors.New("toolgate: the call was recorded without raw capture, so its arguments are not known")
	}
	raw, req := c.Raw, c.Raw.Intent
	req.Args = json.RawMessage(raw.Args)
	vouched := func(o *callOptions) {
		o.at, o.server, o.advisory, o.declared, o.envelope = raw.At, raw.Server, raw.ServerAdvisory, slices.Clip(raw.Capabilities), raw.Envelope
		o.hints = raw.Hints
		for _, reason := range raw.Refusals {
			always(Refusal{Reason: reason})(o)
		}
		for _, reason := range raw.ApprovableRefusals {
			always(Refusal{Reason: reason, Approvable: true})(o)
		}
	}
	if !raw.Bare {
		return g.Decide(ctx, req, append([]CallOption{vouched}, opts...)...)
	}
	restore := WithIntent(func(built *intent.Request) {
		targets, risk := built.Targets, built.Context.RiskClass
		*built = req
		if built.Targets = slices.Concat(targets, req.Targets); req.Context.RiskClass == "" {
			built.Context.RiskClass = risk
		}
	})
	return g.DecideCall(ctx, Call{req.ToolName, req.Args}, append([]CallOption{vouched, restore}, opts...)...)
}
