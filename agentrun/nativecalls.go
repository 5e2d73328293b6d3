package agentrun

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// A NativeCaller is a [Provider] whose model has tool calls of its own, which its
// sessions run with [Turn.CallTools]. Its prompts do not teach the [CallLine], and
// its nodes always get a turn to read a result that they have not seen.
type NativeCaller interface {
	Provider
	// CallsNatively marks the provider, and is never called.
	CallsNatively()
}

func (r *liveRun) callsNatively(node ID) bool {
	_, native := r.e.opts.Providers[r.state.Nodes[node].Provider].(NativeCaller)
	return native
}

// CallTools runs host tools in order, each through the Guard, and returns a report
// for each call. It waits for a person where the Guard wants one. A call that is
// refused or fails has its cause in its report.
//
// An error means that the turn is over. What came of the calls is then told in the
// node's next prompt, and an approval that waits outlives a restart.
func (t *Turn) CallTools(calls []ProviderCall) ([]ToolReport, error) {
	if len(calls) > maxReplyCalls {
		return nil, tooManyCalls(len(calls))
	}
	select {
	case t.asking <- struct{}{}:
		defer func() { <-t.asking }()
	case <-t.t.ctx.Done():
		return nil, errTurnOver
	}
	unreadable := t.proposeHostCalls(calls)
	for {
		call, found := t.nextHostCall()
		if !found {
			return t.takeReports()
		}
		j := judgement{err: unreadable[call.Tool.ID]}
		if j.err == nil {
			j = t.t.judge(t.t.ctx, call)
		}
		if !j.pending {
			t.report(func(*liveRun) { t.t.conclude(call, j) })
			continue
		}
		if _, err := t.wait(t.t.ctx, call.Tool, j); err != nil {
			return nil, err
		}
	}
}

func tooManyCalls(count int) error {
	return fmt.Errorf("the reply has %d tool calls, and the limit is %d", count, maxReplyCalls)
}

// proposeHostCalls logs the calls, and returns the faults of those that cannot be judged.
func (t *Turn) proposeHostCalls(calls []ProviderCall) map[ID]error {
	unreadable := map[ID]error{}
	t.report(func(r *liveRun) {
		r.dropCalls(t.t.node, "the provider went on without a result for this call")
		t.t.called = true
		t.t.emit(TurnProgress{Status: TurnToolPending})
		for _, c := range calls {
			call := ToolCall{newID(), cmp.Or(summarize(r.e.redact(c.Name)), "unnamed"), json.RawMessage(r.e.redact(string(c.Args)))}
			if !isObject(call.Args) {
				unreadable[call.ID] = errors.New("not run: the arguments of " + call.Name + " are not one whole JSON object")
				call.Name = unreadableCall
				call.Args = json.RawMessage("{}")
			}
			t.t.emit(ToolProposed{Tool: call, Host: true})
		}
	})
	return unreadable
}

func (t *Turn) nextHostCall() (call openCall, found bool) {
	t.report(func(r *liveRun) {
		open := r.state.work[t.t.node].Turn.Calls
		if len(open) > 0 && open[0].Host {
			call = open[0]
			found = true
		}
	})
	return call, found
}

// takeReports hands the results over. Going back to the model takes them out of the
// state, so that the next prompt does not repeat them.
func (t *Turn) takeReports() ([]ToolReport, error) {
	var reports []ToolReport
	err := errTurnOver
	t.report(func(r *liveRun) {
		reports = slices.Clone(r.state.work[t.t.node].Reports)
		err = nil
		t.t.emit(TurnProgress{Status: TurnWaitingForModel})
	})
	return reports, err
}
