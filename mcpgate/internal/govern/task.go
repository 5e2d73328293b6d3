package govern

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/results"
)

// A Task is a call that its server goes on with after it has answered. Until it
// ends, the evidence has no ending for it. It is safe for concurrent use.
type Task struct {
	permit *toolgate.Permit
	rules  *results.Rules // nil if there are none to apply
	rounds bool
}

// doTask is Guard.Do, except that a call which is answered with a task stays open.
func (x *exchange) doTask(ctx context.Context, call toolgate.Call, opts []toolgate.CallOption) (json.RawMessage, error) {
	permit, err := x.Guard.Begin(ctx, call, opts...)
	if err != nil {
		return nil, err
	}
	result, err := x.tool(ctx, permit.Args())
	rules := x.resultRules()
	// A rule's or a tool's section must hold for certain, and another proxy may fetch the result.
	mayGoOn := rules == nil || !rules.Specific
	if mayGoOn && x.unfinished.Load() && results.MCP.IsPromise(result) {
		x.task = &Task{permit: permit, rules: rules, rounds: x.Rounds}
		return result, nil
	}
	return permit.End(ctx, result, err)
}

// End records how the task ended, unless it has ended before. result is the
// tool's, or a JSON-RPC error, or nil if only the task's status is known.
func (t *Task) End(ctx context.Context, result json.RawMessage, failed bool) error {
	_, err := t.permit.End(ctx, result, failureIf(failed))
	_, withheld := errors.AsType[*toolgate.Withheld](err)
	if withheld || errors.Is(err, ErrToolFailed) || errors.Is(err, toolgate.ErrEnded) {
		return nil
	}
	return err
}

// Show returns what the client may see of the task's result, each time that it fetches it.
func (t *Task) Show(result json.RawMessage, failed bool) Reply {
	if t.rules == nil {
		return Reply{Checked: result}
	}
	review := t.rules.Review(results.MCP, t.permit.Args(), result, failureIf(failed))
	if review.Withheld != nil {
		return Reply{Own: withholding(&toolgate.Withheld{Messages: review.Withheld}, t.rounds)}
	}
	return Reply{Checked: review.Result}
}

func failureIf(failed bool) error {
	if failed {
		return ErrToolFailed
	}
	return nil
}
