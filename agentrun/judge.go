package agentrun

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An action is what a call would do, as the run's own rules see it.
type action struct {
	targets []intent.Target
	ask     *toolgate.Refusal // why a person must agree first
	path    string            // the file or folder, from the run's folder

	change func() string                         // changes the graph, under the run's lock
	work   func(context.Context) (string, error) // does anything else, outside it
}

// A refusal is a run's own reason to block a call.
type refusal struct {
	reason gate.Reason
	detail string
}

func (r *refusal) Error() string { return r.detail }

func refuse(reason gate.Reason, format string, args ...any) error {
	return &refusal{reason, fmt.Sprintf(format, args...)}
}

func askFor(reason gate.Reason, detail string) *toolgate.Refusal {
	return &toolgate.Refusal{Reason: reason, Detail: detail, Approvable: true}
}

// A judgement is how one pass of a call through the Guard ended.
type judgement struct {
	output   string
	err      error
	decision *ToolDecision

	pending bool            // a person must be asked
	why     string          // about this
	args    json.RawMessage // and about these arguments
}

// runCalls takes the reply's calls in order, until one must wait for a person.
func (t *turn) runCalls() (suspended bool, err error) {
	r := t.r
	for !suspended && err == nil {
		var call openCall
		if err := t.update(func() error {
			if calls := r.state.work[t.node].Turn.Calls; len(calls) > 0 {
				call = calls[0]
			}
			return nil
		}); err != nil || call.Tool.ID == "" {
			return false, err
		}
		j := t.judge(t.ctx, call)
		suspended, err = j.pending, t.update(func() error { t.conclude(call, j); return nil })
	}
	return suspended, err
}

func (t *turn) conclude(call openCall, j judgement) {
	r := t.r
	if j.pending {
		r.requestApproval(t.node, call.Tool, j)
		r.detach(t.node, errTurnOver)
		return
	}
	done := ToolCompleted{ToolID: call.Tool.ID, Result: ToolResult{j.err == nil, r.e.redact(j.output)}, Decision: j.decision}
	if j.err != nil {
		done.Error = &ToolFailure{clip(r.e.redact(j.err.Error()), maxLogLine)}
	}
	t.emit(done)
	if slices.ContainsFunc(call.Answers, func(a Resolution) bool { return a.Status == Denied }) {
		r.dropCalls(t.node, "an earlier call of the reply was denied")
	}
}

// judge is the one way by which a call gets to run. The run's rules reach the
// Guard as a check beside the policy, so the stricter of the two stands.
func (t *turn) judge(ctx context.Context, call openCall) (j judgement) {
	guard, err := t.r.openGuard()
	if err != nil {
		return judgement{err: err}
	}
	var objection *toolgate.Refusal
	describe := func(req *intent.Request) {
		t.r.mu.Lock()
		defer t.r.mu.Unlock()
		c := t.caller()
		a, err := c.plan(call, req.Args)
		objection, j.args = c.object(call, a, err), req.Args
		req.Targets = append(req.Targets, a.targets...)
		c.sign(req)
	}
	tool := func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
		output, err := t.execute(ctx, call, args)
		return json.RawMessage(jsonText(output)), err
	}
	checked, err := guard.Do(ctx, toolgate.Call{Tool: call.Tool.Name, Args: call.Tool.Args}, tool,
		toolgate.WithIdentity(string(t.node)), toolgate.WithSession(string(t.r.id)), toolgate.WithCorrelationID(string(call.Tool.ID)),
		toolgate.WithIntent(describe),
		toolgate.WithCheck(func(*intent.Normalized) *toolgate.Refusal { return objection }),
		toolgate.WithApprover(replay(call.Answers)),
		toolgate.WithCallID(string(call.Tool.ID)),
		toolgate.OnDecision(j.note),
		outputOf(call),
	)
	j.err = err
	if checked != nil {
		j.err = cmp.Or(err, json.Unmarshal(checked, &j.output))
	}
	return j
}

// outputOf tells the Guard that a tool gives text, which it never sees if the provider runs the tool.
func outputOf(call openCall) toolgate.CallOption {
	return judge.Option[toolgate.CallOption](func(o *judge.Options) {
		o.Form = results.Text
		if !call.Host {
			o.Form = results.Elsewhere
			o.Output = judge.OutputFixed
		}
	})
}

func (j *judgement) note(d *toolgate.Decision) {
	j.decision = &ToolDecision{d.Verdict, d.Result.ReasonCodes, d.TraceID}
	if j.pending = d.Verdict == gate.RequireApproval && d.Approval.State == toolgate.ApprovalPending; !j.pending {
		return
	}
	var causes []string
	for _, f := range d.Outcome.Findings {
		if f.Check == gate.CheckHost {
			causes = append(causes, f.Detail)
		} else if f.Rule != "" {
			causes = append(causes, "policy rule "+f.Rule, f.Detail)
		}
	}
	if needed := d.Outcome.Needs.Approvals; needed > 1 {
		causes = append(causes, fmt.Sprintf("%d different people must approve", needed))
	}
	j.why = cmp.Or(strings.Join(tidy.Set(causes), "; "), "the policy asks for approval")
}

// execute runs a call that the Guard has allowed, if the run's rules still do.
func (t *turn) execute(ctx context.Context, call openCall, args json.RawMessage) (output string, err error) {
	var a action
	err = t.update(func() (err error) {
		if a, err = t.caller().plan(call, args); err != nil {
			return err
		}
		if !call.Host && !call.Asked {
			t.answeredByRule(call.Tool, Resolution{Status: Approved})
		}
		t.emit(ToolStarted{ToolCall{call.Tool.ID, call.Tool.Name, args}})
		if call.Host && a.change != nil {
			output = a.change()
		}
		return nil
	})
	switch {
	case err != nil:
		return "", err
	case !call.Host: // the provider runs it
		return string(args), nil
	case a.work != nil:
		return a.work(ctx)
	}
	return output, nil
}

// A caller is a node as it is at the moment of a call.
type caller struct {
	r    *liveRun
	node Node
	cwd  string
}

func (t *turn) caller() caller { return caller{t.r, t.r.state.Nodes[t.node], t.cwd} }

// object gives the run's own answer to a call.
func (c caller) object(call openCall, a action, err error) *toolgate.Refusal {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return &toolgate.Refusal{Reason: refused.reason, Detail: refused.detail}
	}
	switch {
	case err != nil:
		return &toolgate.Refusal{Reason: "invalid_arguments", Detail: err.Error()}
	case a.ask != nil:
		return a.ask
	case c.node.Permissions.CLIPermissionsMode == Gated:
		return askFor("node_gated", "the node is gated")
	case call.Asked: // an answer stands, even if the cause for asking has gone
		return askFor("approval_requested", "")
	}
	return nil
}

// sign says who calls, where, and by whose authority.
func (c caller) sign(req *intent.Request) {
	req.Context.RunID, req.Context.AgentID, req.Context.Workspace = string(c.r.id), string(c.node.ID), c.cwd
	if len(c.node.SpawnedBy) == 0 {
		return
	}
	req.Delegation = &intent.Delegation{RequesterIdentity: string(c.node.ID)}
	line := append(slices.Clone(c.node.SpawnedBy), c.node.ID)
	for i, delegate := range line[1:] {
		req.Delegation.Chain = append(req.Delegation.Chain, intent.Link{DelegatorIdentity: string(line[i]), DelegateIdentity: string(delegate)})
	}
}

// openGuard returns the run's Guard, which it opens on first use. It takes the lock itself.
func (r *liveRun) openGuard() (_ *toolgate.Guard, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if o := &r.e.opts; r.guard == nil && r.err == nil {
		r.guard, err = toolgate.New(r.e.policy, toolgate.Options{
			Signer: o.Signer, Dir: filepath.Join(r.dir, evidenceFolder), RawCapture: o.RawCapture,
			Workspace: r.state.Cwd, SharedFileSystem: true, Store: o.Store, KillSwitch: o.KillSwitch, Observers: o.Observers,
		})
	}
	return r.guard, cmp.Or(r.err, err)
}
