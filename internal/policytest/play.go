package policytest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// An Outcome is what became of one call.
type Outcome struct {
	File string `json:"file"`
	Line int    `json:"line"`
	Tool string `json:"tool"`
	Note string `json:"note,omitempty"`

	Verdict gate.Verdict  `json:"verdict"`
	Reasons []gate.Reason `json:"reason_codes"`
	// Rules names the rules that matched.
	Rules string `json:"matched_rules"`
	// Message is all that the model is told of a refusal, an error or a withheld result.
	Message string `json:"message"`
	// Result is what the model gets, or nil.
	Result   json.RawMessage `json:"result"`
	Withheld bool            `json:"withheld"`

	// Failures has one line for each expectation that does not hold.
	Failures []string `json:"failures,omitempty"`
}

// Portable fills in the options that would otherwise depend on the machine.
func Portable(opts toolgate.Options) toolgate.Options {
	opts.Workspace = cmp.Or(opts.Workspace, "/workspace")
	opts.Home = cmp.Or(opts.Home, "/home/agent")
	return opts
}

// Play makes the file's calls, in order, through a new Guard with these options.
// The file's clock replaces theirs. The error is for a Guard that does not work;
// an expectation that fails is in its call's outcome.
func (f File) Play(ctx context.Context, policy *gate.Policy, opts toolgate.Options) ([]Outcome, error) {
	start := time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
	var clock atomic.Pointer[time.Time] // a Guard that records reads it from other goroutines
	clock.Store(&start)
	opts.Now = func() time.Time { return *clock.Load() }
	guard, err := toolgate.New(policy, Portable(opts))
	if err != nil {
		return nil, err
	}

	outcomes := make([]Outcome, len(f.Calls))
	for i, call := range f.Calls {
		if !call.At.IsZero() {
			clock.Store(&call.At)
		}
		outcome, err := call.play(ctx, guard)
		if err != nil {
			err = fmt.Errorf("%s: line %d: the call cannot be judged: %w", f.Path, call.Line, err)
			return nil, errors.Join(err, guard.Close())
		}
		outcome.File = f.Path
		outcome.Failures = call.failures(outcome)
		outcomes[i] = outcome
	}
	return outcomes, guard.Close()
}

// play returns an error only if the Guard came to no decision.
func (c Call) play(ctx context.Context, guard *toolgate.Guard) (Outcome, error) {
	var decision *toolgate.Decision
	keepDecision := toolgate.OnDecision(func(d *toolgate.Decision) { decision = d })
	call := toolgate.Call{Tool: c.Tool, Args: json.RawMessage(c.Args)}
	result, err := guard.Do(ctx, call, c.run, append(c.options(), keepDecision)...)
	if decision == nil {
		return Outcome{}, err
	}

	outcome := Outcome{
		Line:    c.Line,
		Tool:    c.Tool,
		Note:    c.Note,
		Verdict: decision.Verdict,
		Reasons: decision.Result.ReasonCodes,
		Rules:   decision.Outcome.MatchedRule(),
	}
	if err == nil {
		outcome.Result = result
		return outcome, nil
	}
	outcome.Message = err.Error()
	outcome.Withheld = decision.Verdict == gate.Allow && c.Error == ""
	return outcome, nil
}

func (c Call) options() []toolgate.CallOption {
	opts := []toolgate.CallOption{toolgate.WithIdentity(c.Identity), toolgate.WithSession(c.Session)}
	if c.Facts != nil {
		opts = append(opts, toolgate.WithFacts(json.RawMessage(c.Facts)))
	}
	if c.Server != "" {
		opts = append(opts, toolgate.WithServer(intent.Server{Name: c.Server}))
	}
	if c.Approve {
		opts = append(opts, toolgate.WithApprover(toolgate.ApproverFunc(sayYes)))
	}
	return opts
}

// sayYes answers under a new name each time, for a rule that needs several people.
func sayYes(_ context.Context, q toolgate.Question) (toolgate.Answer, error) {
	name := fmt.Sprintf("approver-%d", len(q.Approved)+1)
	return toolgate.Answer{State: toolgate.ApprovalGranted, By: name}, nil
}

// run stands for the tool.
func (c Call) run(context.Context, json.RawMessage) (json.RawMessage, error) {
	if c.Error != "" {
		return nil, errors.New(c.Error)
	}
	if c.Result == nil {
		return json.RawMessage("{}"), nil
	}
	return json.RawMessage(c.Result), nil
}
